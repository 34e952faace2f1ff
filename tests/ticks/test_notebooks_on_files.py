"""What notebooks 07 and 08 tell a user who brings files, and the errors behind their figures."""

import re

import nbformat
import numpy as np
import pandas as pd
import pytest

import sigmm_utils as sm
from sigmm_utils.batch.cli import main
from sigmm_utils.batch.notebooks import bundled_notebooks
from sigmm_utils.batch.numbers import read_numbers
from sigmm_utils.ticks import Replay
from sigmm_utils.ticks.plots.panels import PROFIT_PARTS
from sigmm_utils.ticks.plots.ticks import plot_replays

NAME = "08_learning_from_ticks"


def test_the_figure_and_the_text_agree_on_a_loss_that_came_in_spells():
    profit = np.repeat([-3.0, 1.0, -2.0, 1.5], 25)
    replay = Replay.__new__(Replay)
    replay.episodes = pd.DataFrame(dict.fromkeys(("start", *PROFIT_PARTS), profit))
    replay.markouts = pd.DataFrame({"mean": [0.0], "stderr": [0.0]})
    whisker = plot_replays({"spells": replay}).axes[0].collections[0].get_segments()[-1]
    assert sm.Estimate.of(profit).sign == -1  # a loss, if the episodes were independent
    assert whisker[:, 1] == pytest.approx(sm.Estimate.of_series(profit).interval)
    assert whisker[1, 1] > 0 and replay.profit.sign == 0


def said(cells):
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    shown = (output.get("data", {}) for output in outputs)
    texts = [output.get("text", "") for output in outputs]
    return "\n".join([*texts, *(d.get("text/markdown", d.get("text/html", "")) for d in shown)])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Notebook 08 on files in which each order moves the mid past its own price."""
    folder = tmp_path_factory.mktemp("toxic")
    trades, quotes = sm.simulate_ticks(sm.Market(), 3000, depth_impact=1.5, impact=5, book_size=5)
    trades.to_csv(folder / "t.csv", index=False)
    quotes.to_csv(folder / "q.csv", index=False)
    given = {"trades": folder / "t.csv", "quotes": folder / "q.csv", "horizon": 100, "folds": 1}
    given |= {"signal_files": folder / "t.csv", "quote_lot": 10, "order_size": 2, "fee": 0.25}
    given |= {"taker_fee": 7, "fee_unit": "bp", "clock_error": 0.001, "tape_seconds": 3000}
    given["quick"] = True
    flags = [word for name, value in given.items() for word in ("-p", name, str(value))]
    assert main(["reproduce", NAME, "--out", str(folder), *flags]) == 0
    return folder, nbformat.read(folder / "runs" / f"{NAME}.ipynb", as_version=4).cells


def test_the_users_result_comes_first_and_simulated_tapes_say_so(run):
    lines = said(run[1][-1:]).strip().splitlines()
    assert lines[0].startswith("- **Verdict: never traded")
    tapes = [line for line in lines if " tape the " in line]
    assert lines[-4:] == tapes and all("simulated" in line for line in tapes)


def test_a_study_of_ones_own_files_is_no_trial_run(run):
    assert "too short" not in said(run[1])
    assert not read_numbers(run[0] / "figures" / f"{NAME}.json")["trial_run"]


def test_it_says_where_the_policy_was_saved(run):
    assert f"runs/{NAME}/policy.json" in said(run[1]).replace("\\", "")
    assert sm.load_policy(run[0] / "runs" / NAME / "policy.json").stands_aside


def test_a_policy_that_never_quoted_is_said_to_be_so(run):
    text = said(run[1])
    assert "never quotes" in text and "no profit to vary" in text
    assert not re.search(r"± 0(?![.\d])", text)
    assert sum("image/png" in str(cell.get("outputs")) for cell in run[1]) == 2


def test_the_money_and_the_second_instrument_reach_the_study(run):
    text = said(run[1])
    assert "fee = 7" in text and "size = 2" in text and "the signal other" in text
    assert "added_by_own_signals" in read_numbers(run[0] / "figures" / f"{NAME}.json")["results"]


def test_a_wrong_path_stops_the_notebook_before_any_training(tmp_path):
    (path,) = (path for path in bundled_notebooks() if path.stem == NAME)
    code = [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    code.insert(1, f"trades, output_dir = 'absent.csv', {str(tmp_path)!r}")
    names = {}
    with pytest.raises((ValueError, FileNotFoundError), match=r"absent\.csv"):
        exec("\n".join(code), names)
    assert "report" in names and not {"study", "known"} & names.keys()
