"""The sliders of notebook 00."""

import re

import pytest

import sigmm_utils as sm
from sigmm_utils.batch.notebooks import bundled_notebooks
from sigmm_utils.plots import explorer
from sigmm_utils.plots.explorer import Explorer

MARKET = sm.Market(horizon=20.0, max_inventory=3)


def show(view):
    view.show(**{name: slider.value for name, slider in view.sliders.items()})


def test_a_slider_retrains_on_the_market_that_it_shows(monkeypatch, capsys):
    figures = []
    monkeypatch.setattr(explorer, "display", figures.append)
    view = Explorer(MARKET, level=1)
    view.sliders["volatility"].value = 1.0
    show(view)

    learned, best = map(float, re.findall(r"earns (\d+\.\d+)", capsys.readouterr().out))
    calmer = sm.Market(price=sm.Bachelier(1.0), horizon=20.0, max_inventory=3)
    assert best == pytest.approx(sm.solve(calmer).value, rel=1e-4)
    assert learned == pytest.approx(best, rel=0.03)
    assert len(figures[0].axes) == 3


def test_a_training_that_fails_says_why(monkeypatch, capsys):
    def diverge(*_):
        raise sm.DivergenceError("training diverged")

    monkeypatch.setattr(explorer, "train", diverge)
    show(Explorer(MARKET))
    assert capsys.readouterr().out == "No result for this market: training diverged\n"


def test_a_slider_that_starts_at_zero_can_move():
    slider = Explorer(sm.Market(risk_aversion=0)).sliders["risk_aversion"]
    assert slider.value == 0 and len(slider.options) > 5


@pytest.mark.parametrize(
    ("market", "cause"),
    [
        (sm.Market(sm.Hawkes()), "must be a Poisson"),
        (sm.Market(sm.Poisson((1, 2))), "rate"),
        (sm.Market(scenario=sm.InformedFlow()), "no scenario"),
        (sm.Market(utility=sm.ExponentialUtility(0.1)), "no utility"),
    ],
)
def test_a_market_that_the_sliders_cannot_describe_is_refused(market, cause):
    with pytest.raises(ValueError, match=cause):
        Explorer(market)


def test_without_a_reader_it_trains_nothing_and_makes_no_widget(monkeypatch, capsys):
    monkeypatch.delattr(explorer, "interactive")
    Explorer()._ipython_display_()
    assert capsys.readouterr().out.strip() == explorer.WITHOUT_READER


@pytest.mark.parametrize("path", bundled_notebooks(), ids=lambda path: path.stem)
def test_no_saved_notebook_holds_a_widget(path):
    assert "vnd.jupyter.widget" not in path.read_text("utf-8")
