"""What objects show in a notebook: their HTML views and their figures."""

import dataclasses
import re
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import sigmm_utils as sm
from sigmm_utils._support.views import MAX_SHOWN_ROWS, as_text, html_view
from sigmm_utils.ticks.fit.hawkes import HawkesFit

OUR_TAGS = {"div", "p", "strong", "span", "details", "summary", "table", "thead", "tbody"}
OUR_TAGS |= {"tr", "th", "td"}
MARKUP = "<b>P&L</b> in $ or $, \\(x\\)"
MARKET = sm.Market(horizon=20.0, max_inventory=3)


class Page(HTMLParser):
    """A view as a browser reads it: its pieces of text, and the cells of each row."""

    def __init__(self, thing):
        super().__init__()
        self.pieces, self.rows, self.open = [], [], []
        self.feed(thing if isinstance(thing, str) else thing._repr_html_())
        self.close()
        assert not self.open
        self.text = "".join(self.pieces)
        self.values = {row[0]: row[1] for row in self.rows if len(row) > 1}

    def handle_starttag(self, tag, attributes):
        assert tag in OUR_TAGS
        assert all(name == "style" and "color" not in value for name, value in attributes)
        self.open.append(tag)
        if tag == "tr":
            self.rows.append([])
        elif tag in ("th", "td"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, text):
        self.pieces.append(text)
        if "tr" in self.open:
            self.rows[-1][-1] += text


@pytest.fixture(scope="module")
def run():
    return sm.train(MARKET, "natural", level=2, audit=False)


@pytest.fixture(scope="module")
def ticks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tape")
    for name, table in zip(("trades", "quotes"), sm.simulate_ticks(MARKET, 2_000), strict=True):
        table.to_csv(folder / f"{name}.csv", index=False)
    return sm.read_ticks(folder / "trades.csv", folder / "quotes.csv")


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.text(st.sampled_from("<>&\"'$\\/;#ab(){} é"), min_size=1, max_size=30))
@example(MARKUP)
def test_text_stays_text_in_every_place(text):
    page = Page(html_view(text, [(text, text, text)], [text], {text: {text: [text]}}))
    assert page.text == 8 * text
    # Jupyter finds formulas within one piece of text only.
    assert all(len(piece) == 1 for piece in page.pieces if re.search(r"[$\\]", piece))


def test_a_name_that_is_not_utf8_can_be_saved():
    assert b"caf?.csv" in html_view("caf\udce9.csv").encode()


def test_a_long_table_is_cut_and_an_empty_one_is_left_out():
    page = Page(html_view("", details={"Long": pd.DataFrame({"n": range(5_000)}), "No": {"n": []}}))
    assert page.rows == [["n"], *([str(n)] for n in range(MAX_SHOWN_ROWS))]
    assert "of 5,000 rows" in page.text
    assert "No" not in page.pieces


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (np.True_, "yes"),
        (np.int64(12_000), "12,000"),
        (117_000.4, "117,000"),
        (-0.0, "0"),
        (1 / 3, "0.33333"),
        ((0.1 + 0.2, np.inf), "(0.3, inf)"),
        ((), "none"),
        (["book"], "book"),
        (23_400.0, "23,400"),
        (sm.Estimate(1.2345, 0.12), "1.23 ± 0.12"),
        (sm.Poisson((2.0, 0.1 + 0.2)), "Poisson(rate=(2, 0.3))"),
    ],
)
def test_values_are_written_for_a_reader(value, text):
    assert as_text(value) == text


def test_a_market_shows_every_field_and_a_users_own_model():
    class Mine(sm.FillLaw):
        def share(self, depth):
            return np.exp(-depth)

    values = Page(sm.Market(horizon=45, fill_law=Mine())).values
    fields = [field.name for field in dataclasses.fields(sm.Market)]
    assert {*values, "scenario", "utility"} == set(fields)  # those two show where they are given
    assert (values["horizon"], values["fill_law"]) == ("45", "Mine")


def test_a_run_shows_its_summary_and_every_coefficient(run):
    page = Page(run)
    assert run.summary in page.text
    shown = {row[0]: row[1:] for row in page.rows}
    for column, side in enumerate(("ask", "bid")):
        for word, coefficient in run.policy.by_word()[side].items():
            assert float(shown[word][column]) == pytest.approx(coefficient, rel=1e-4)


def test_an_optimum_and_its_score_show_their_numbers():
    optimum = sm.solve(MARKET)
    score = sm.evaluate(MARKET, optimum.policy, 500)
    assert float(Page(optimum).values["value"]) == pytest.approx(optimum.value, rel=1e-4)
    mean, stderr = map(float, Page(score).values["mean ± stderr"].split("±"))
    assert (mean, stderr) == pytest.approx((score.mean, score.stderr), abs=0.01)


def test_ticks_show_their_counts_and_a_users_text(ticks):
    named = dataclasses.replace(
        ticks, name=MARKUP, recognised=(MARKUP,), dropped={MARKUP: 3}, warnings=(MARKUP,)
    )
    page = Page(named)
    assert page.values["orders"] == f"{len(ticks.orders):,}"
    assert page.text.count(MARKUP) == 4


def test_a_fit_shows_its_estimates_and_warnings(ticks):
    fit = dataclasses.replace(sm.calibrate(ticks), warnings=(MARKUP,))
    page = Page(fit)
    assert page.values["fill_decay"] == str(sm.Estimate(fit.fill_decay, fit.stderr["fill_decay"]))
    assert MARKUP in page.text
    unfitted = dataclasses.replace(fit, fill_decay=None, stderr={"rate": 0.1, "volatility": 0.1})
    assert Page(unfitted).values["fill_decay"] == "none"


def test_a_hawkes_fit_shows_each_side_where_they_differ():
    flow = sm.Hawkes(baseline=(0.3, 0.5), excited_by="orders")
    errors = dict.fromkeys(("baseline", "jump", "cross_jump", "decay"), 0.1)
    waits = {"hawkes": np.ones(100), "poisson": np.ones(100)}  # far from exponential
    page = Page(HawkesFit(flow, errors, waits))
    assert page.values["baseline"] == "buys 0.30 ± 0.10, sales 0.50 ± 0.10"
    assert page.values["decay"] == "2.00 ± 0.10"
    assert "fails" in page.text


def test_a_replay_shows_its_profit(ticks, run):
    replay = sm.replay(ticks, run.policy)
    assert Page(replay).values["profit"] == str(replay.profit)


def test_a_run_plots_its_rewards(run):
    rewards, optimum = run.plot(optimum=30.0).axes[0].lines
    np.testing.assert_array_equal(rewards.get_ydata(), run.history["reward"])
    assert optimum.get_ydata()[0] == 30.0


def test_a_policy_plots_its_quotes_as_prices_around_the_mid(linear_rule):
    policy = linear_rule(MARKET, base=6.0, skew=1.0)
    ask, bid = (line.get_ydata() for line in policy.plot().axes[0].lines[:2])
    np.testing.assert_allclose(ask, [np.nan, 8, 7, 6, 5, 4, 3])
    np.testing.assert_allclose(bid, [-3, -4, -5, -6, -7, -8, np.nan])


def test_an_optimum_plots_in_every_market_that_has_one():
    for market in (MARKET, dataclasses.replace(MARKET, price=sm.HiddenTrend(reversion=0.2))):
        policy = sm.solve(market).policy
        assert len(policy.plot().axes) == 2 + ("price" in policy.needs)
        ask = policy.plot(market).axes[0].lines[0].get_ydata()
        assert (np.diff(ask[np.isfinite(ask)]) < 0).all()


def test_a_run_on_ticks_shows_and_plots_what_it_chose(ticks):
    recorded = sm.RecordedMarket(dataclasses.replace(ticks, name=MARKUP), horizon=20)
    run = sm.train(recorded, level=1)
    assert MARKUP in Page(recorded).text
    assert Page(run).values["held_out"] == str(run.held_out)
    assert {term.name for term in run.policy.terms} <= set(Page(run.policy).values)
    tried = run.plot().axes[0].lines[0].get_xdata()
    np.testing.assert_array_equal(tried, np.sort(run.history["margin"]))
    ask = run.policy.plot().axes[0].lines[0].get_ydata()
    assert (np.diff(ask[np.isfinite(ask)]) <= 0).all() and np.isfinite(ask).any()


def test_a_plot_refuses_what_is_no_market(run):
    with pytest.raises(ValueError, match="market must be a Market"):
        run.policy.plot("poisson")


def test_matplotlib_loads_only_for_a_plot_which_then_shows_in_a_bare_cell():
    script = """
import sys
import numpy as np
import sigmm_utils as sm
sm.Market()._repr_html_()
assert "matplotlib" not in sys.modules

from IPython.core.formatters import DisplayFormatter
history = dict.fromkeys(["episodes", "reward", "stderr"], np.arange(2))
shown, _ = DisplayFormatter().format(sm.Run(None, history, True, "").plot())
assert "image/png" in shown
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_pyplot_shows_a_plot_unless_the_notebook_has_shown_it_already(run):
    from IPython.core.formatters import DisplayFormatter
    from matplotlib import pyplot

    figure = run.plot()
    assert pyplot.gcf() is figure
    number = figure.number
    DisplayFormatter().format(figure)
    assert not pyplot.fignum_exists(number)
