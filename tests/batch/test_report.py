import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.batch import Report, store
from sigmm_utils.batch.numbers import read_numbers
from sigmm_utils.plots.style import new_figure

MARKET = sm.Market(horizon=20.0)
SHORT = {"level": 1, "seed": 0, "iterations": 3, "batch_size": 16}


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def report_with_figure(**parameters):
    report = Report("toy", parameters)
    figure = new_figure()
    figure.subplots().plot([1, 3, 2])
    report.figure("line", figure)
    report.record("reward", np.float64(1.5), np.inf)
    report.attach("table", {"rows": np.arange(2)})
    return report


def test_equal_runs_give_equal_files_without_dates_or_paths(here):
    for folder in ("first", "second"):
        report_with_figure(
            seed=3, trades=str(here / "a.csv"), output_dir=str(here / folder)
        ).finish()

    files = files_in("first/figures")
    assert files == files_in("second/figures")
    assert sorted(files) == ["line.pdf", "line.png", "toy.json"]
    assert b"CreationDate" not in files["line.pdf"]
    numbers = read_numbers(Path("first/figures/toy.json"))
    assert numbers["parameters"] == {"seed": 3, "trades": "a.csv"}
    assert numbers["libraries"]["numpy"] == np.__version__
    assert numbers["results"] == {"reward": {"mean": 1.5, "stderr": None}}
    assert numbers["attachments"] == {"table": {"rows": [0, 1]}}


def test_nothing_is_written_before_the_end_and_figures_are_not_the_default(here):
    report = report_with_figure(output_dir="")
    assert not Path("output").exists()
    report.finish()
    assert Path("output/figures/line.png").exists()
    assert not Path("figures").exists()


def test_text_that_spells_a_number_becomes_one_in_the_notebook():
    cells = ['risk_aversion = 0.05\noutput_dir = ""', '# Parameters\nrisk_aversion = "1e-2"', ""]
    namespace = {"In": cells, "risk_aversion": "1e-2", "output_dir": "", "helper": 1}
    assert Report("toy", namespace).parameters == {"risk_aversion": 0.01, "output_dir": ""}
    assert namespace["risk_aversion"] == 0.01


def test_a_name_cannot_leave_its_folder(here):
    with pytest.raises(ValueError, match="name must be a plain file name"):
        Report("toy", {}).path("../policy.json")


@pytest.fixture
def trains(here, monkeypatch):
    """Whether `Report.train` really trains, with these changes to the usual arguments."""
    calls = []

    def counted(*arguments, **options):
        calls.append(arguments)
        return sm.train(*arguments, **options)

    def call(market=MARKET, method="reinforce", **changes):
        calls.clear()
        Report("toy", {}).train(market, method, **SHORT | changes)
        return bool(calls)

    monkeypatch.setattr("sigmm_utils.batch.report.train", counted)
    monkeypatch.setattr(store, "code_was_edited", lambda: False)
    assert call()
    return call


def test_a_stored_run_is_the_run(trains):
    fresh = sm.train(MARKET, "reinforce", **SHORT)
    assert not trains()
    stored = Report("another", {}).train(MARKET, "reinforce", **SHORT)
    assert np.array_equal(stored.policy.coefficients, fresh.policy.coefficients)
    assert np.array_equal(stored.history["reward"], fresh.history["reward"])
    assert (stored.converged, stored.summary) == (fresh.converged, fresh.summary)


def test_any_change_trains_again(trains, monkeypatch):
    assert trains(market=sm.Market(horizon=20.0, price=sm.Bachelier(2.0 + 1e-12)))
    assert trains(method="natural")
    assert trains(seed=1)
    assert trains(learning_rate=0.01)
    assert not trains()
    monkeypatch.setattr(store, "CODE_DIGEST", "edited")
    assert trains()


def test_a_fill_law_that_we_cannot_describe_is_never_stored(trains):
    class OwnLaw(sm.ExponentialLaw):
        pass

    market = sm.Market(horizon=20.0, fill_law=OwnLaw())
    assert trains(market)
    assert trains(market)


def test_a_learner_of_the_users_is_never_stored(trains, monkeypatch):
    reinforce = store.METHODS["reinforce"]
    monkeypatch.setitem(store.METHODS, "own", partial(reinforce, learning_rate=0.01))
    assert trains(method="own")
    assert trains(method="own")


def test_a_letter_of_the_users_is_never_stored(trains, monkeypatch):
    monkeypatch.setitem(store.LETTERS, "doubled", store.LETTERS["closing"])  # removed afterwards
    sm.add_letter("doubled", lambda event: 2.0 * event.price_move)
    assert trains(letters=["doubled"])
    assert trains(letters=["doubled"])
    assert trains(letters=["price"])
    assert not trains(letters=["price"])


def test_nan_is_not_taken_for_a_stored_default(trains):
    trains(learning_rate=None)
    with pytest.raises(ValueError, match="learning_rate"):
        trains(learning_rate=float("nan"))


def test_a_damaged_store_trains_again(trains):
    policy, record = sorted(Path("output/runs/policies").iterdir())
    policy.write_text(json.dumps(json.loads(policy.read_text()) | {"horizon": 21.0}))
    assert trains()
    record.write_text(record.read_text()[:-20])
    assert trains()
    assert not trains()
