"""The paper's figures, from their CSV files alone."""

import shutil
import subprocess
import sys

import matplotlib
import pandas as pd
import pytest
from matplotlib.text import Text

import sigmm_utils as sm
from sigmm_utils.batch.cli import main
from sigmm_utils.plots.style import render
from sigmm_utils.studies.levels import study_levels

# The paper's market, with prices that are 100,000 times smaller.
MARKET = sm.Market(price=sm.Bachelier(2e-5), fill_decay=2e4, risk_aversion=5e3, horizon=20)


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder, expert = tmp_path_factory.mktemp("tables"), sm.solve(MARKET).policy
    flat = sm.SignaturePolicy.for_market(MARKET, sm.Features(1), [[5e-5, 0, 0, 0]] * 2)
    found = sm.compare_learners(MARKET, {"NA": flat, "007": flat, "Exact optimum": expert}, 5, 100)
    study = study_levels(MARKET, expert, 2, [1e-6], fit_episodes=10, episodes=50, seeds=2)
    for number, table in enumerate([study.table(), *map(found.table, (2, 3, 4, 5))], start=1):
        table.to_csv(folder / f"figure_{number}.csv", index=False)
    return folder


@pytest.fixture
def one(tables, tmp_path):
    return shutil.copy(tables / "figure_4.csv", tmp_path / "figure_4.csv")


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_command_draws_all_five(tables, tmp_path):
    assert main(["redraw", str(tables), "--style", "grayscale", "--out", str(tmp_path)]) == 0
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {f"figure_{n}.{kind}" for n in range(1, 6) for kind in ("png", "pdf")}


def test_the_default_is_fit_to_print_whatever_the_users_settings(tables):
    with matplotlib.rc_context({"font.size": 20}):
        figures = sm.redraw(tables)
    for figure in figures.values():
        assert figure.get_figwidth() == 5.5
        assert {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()} == {8}
    assert legend(figures[1])[0] == "Ridge 0.000001"
    lines = figures[2].axes[0].lines
    assert len({line.get_linestyle() for line in lines}) == 3
    assert len({line.get_marker() for line in lines}) == 3


def test_the_curves_names_and_digits_are_those_of_the_table(one):
    table = pd.read_csv(one, dtype={"series": str}, keep_default_na=False, na_values=[""])
    figure = sm.redraw(one.parent)[4]
    own = table[table.series == "NA"].set_index("quantity").value
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx(own["reward_density"].to_numpy())
    assert len(set(figure.axes[1].lines[0].get_xdata())) == 5  # no seed hides another
    names, rewards = zip(*(label.split("\n") for label in legend(figure)), strict=True)
    assert names == ("NA", "007", "Exact optimum")
    assert float(rewards[0].split()[0]) == pytest.approx(own["reward"], rel=0.01)


def test_a_style_reaches_the_file_that_is_saved_later(one):
    style = one.with_name("journal.mplstyle")
    style.write_text("font.family: serif\nfont.serif: STIXGeneral\nfont.size: 9\n", "utf-8")
    before = dict(matplotlib.rcParams)
    figure = sm.redraw(one.parent, style, width=6.5)[4]
    assert (figure.get_figwidth(), figure.axes[0].yaxis.label.get_fontsize()) == (6.5, 9)
    assert b"STIXGeneral" in render(figure, "pdf")
    assert dict(matplotlib.rcParams) == before


def refusal(capsys, folder, *flags):
    assert main(["redraw", str(folder), "--out", str(folder / "out"), *flags]) != 0
    assert not (folder / "out").exists()
    (line,) = capsys.readouterr().err.splitlines()
    return line


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("font.size: huge", "font.size"),
        ("font.sise: 9", "font.sise"),
        ("no colon", "colon"),
        ("font.family: Absent Sans", "Absent Sans"),
        (None, "bad.mplstyle"),
    ],
)
def test_a_bad_style_gets_one_line(one, capsys, text, cause):
    style = one.with_name("bad.mplstyle")
    if text:
        style.write_text(text, "utf-8")
    assert cause in refusal(capsys, one.parent, "--style", str(style))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda table: table.drop(columns="value"), 'figure_4.csv: the column "value" is missing'),
        (lambda table: table[table.quantity != "reward"], 'no row has the quantity "reward"'),
        (lambda table: table.assign(x="soon"), "soon"),
    ],
)
def test_a_bad_table_gets_one_line(one, capsys, damage, cause):
    damage(pd.read_csv(one)).to_csv(one, index=False)
    assert cause in refusal(capsys, one.parent)


def test_a_bad_width_or_folder_gets_one_line(one, capsys):
    assert "width" in refusal(capsys, one.parent, "--width", "0")
    assert "has none of figure_1.csv" in refusal(capsys, one.parent / "elsewhere")


def test_the_command_waits_for_no_simulator():
    program = "import sys, sigmm_utils.batch.cli, sigmm_utils.plots.command; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numba", "scipy", "seaborn"} & {*loaded}
