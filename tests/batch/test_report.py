import json
import shutil
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import sigmm_utils as sm
from sigmm_utils.batch import Report, store
from sigmm_utils.batch.numbers import read_numbers
from sigmm_utils.plots.style import new_figure

SAMPLES = Path(__file__).parents[1] / "samples"
MARKET = sm.Market(horizon=20.0)
SHORT = {"level": 1, "seed": 0, "iterations": 3, "batch_size": 16, "audit": False}


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def report_with_figure(**parameters):
    report = Report("toy", parameters)
    figure = new_figure(9.0, 3.6)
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
    assert len(list(Path("output").glob("toy-*/figures/line.png"))) == 1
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
    (stored,) = Path("output/runs/policies").rglob("*.pkl")
    content = bytearray(stored.read_bytes())
    content[len(content) // 2] ^= 1
    stored.write_bytes(content)
    assert trains()
    assert not trains()


def test_a_store_that_cannot_be_written_costs_only_the_cache(trains):
    shutil.rmtree("output/runs/policies")
    Path("output/runs/policies").write_text("a file, where the store should be")
    assert trains() and trains()


def test_the_store_knows_a_market_that_has_been_used(trains):
    sm.solve(MARKET)
    assert not trains()


def cell_report(cell, **later):
    """A `Report` in a notebook whose parameters cell is `cell`, and the notebook's variables."""
    namespace = {"In": [cell, ""]}
    exec(cell, namespace)
    report = Report("toy", namespace)
    namespace.update(later)
    return report


def saved(report):
    report.finish()
    (path,) = Path("output").glob("*/figures/toy.json")
    return read_numbers(path)


def test_a_parameter_written_as_an_expression_is_saved(here):
    cell = """\
import math
horizon = 5 * 60
half = horizon / 2
risk_aversion = math.exp(-3)
utility = lambda revenue, gain, inventory: revenue - gain**2
output_dir = ""
"""
    assert saved(cell_report(cell))["parameters"] == {
        "horizon": 300,
        "half": 150,
        "risk_aversion": np.exp(-3),
        "utility": "lambda revenue, gain, inventory: revenue - gain ** 2",
    }


def test_a_notebook_may_name_its_utility_and_scenario_in_words(here):
    cell = 'utility = "exponential"\nscenario = "calm"\noutput_dir = ""'
    assert saved(cell_report(cell))["parameters"] == {"utility": "exponential", "scenario": "calm"}


@pytest.fixture
def poor(here, monkeypatch):
    """Makes every training warn, and counts the trainings."""
    calls = []

    def warned(market, method, **options):
        calls.append(options)
        advice = {"level": 2, "letters": ("closing",)}
        warnings.warn(
            sm.PoorPolicyWarning("poor; try level=2, letters=('closing',)", advice), stacklevel=1
        )
        with warnings.catch_warnings(action="ignore"):
            return sm.train(market, method, **options)

    monkeypatch.setattr("sigmm_utils.batch.report.train", warned)
    monkeypatch.setattr(store, "code_was_edited", lambda: False)
    return calls


def test_a_stored_run_warns_again(poor):
    with warnings.catch_warnings(action="ignore"):  # which must not keep it from the store
        Report("toy", {}).train(MARKET, "reinforce", **SHORT)
    report = Report("toy", {"level": 1})
    with pytest.warns(sm.PoorPolicyWarning) as caught:
        report.train(MARKET, "reinforce", **SHORT)
    (warning,) = (each.message for each in caught)
    assert len(poor) == 1
    assert warning.advice == {"level": 2, "letters": ("closing",)}
    assert saved(report)["warnings"] == [str(warning)]


def test_a_trial_run_says_so_at_the_top_of_everything_and_shows_no_warning(poor, capsys):
    report = report_with_figure(quick=True)
    assert capsys.readouterr().out.startswith("Trial run")
    with warnings.catch_warnings(action="error", category=sm.PoorPolicyWarning):
        report.train(MARKET, "reinforce", **SHORT)
    assert report.findings(["It earns 35%."]).data.startswith("**Trial run")
    numbers = saved(report)
    assert numbers["trial_run"] and len(numbers["warnings"]) == 1

    def red_on_top():
        red, green, blue, _ = imread(next(Path("output").glob("*/figures/line.png")))[:45].T
        return ((red > 0.8) & (green < 0.4) & (blue < 0.1)).any()

    assert red_on_top()
    shutil.rmtree("output")
    assert not saved(report_with_figure(quick=False))["trial_run"]
    assert not red_on_top()


def test_a_trial_run_saves_the_budgets_that_ran(here):
    cell = 'seeds = 5\nepisodes = 20_000\nfit_episodes = 400\nquick = True\noutput_dir = ""'
    ran = saved(cell_report(cell, seeds=2, episodes=2_000, fit_episodes=100))["parameters"]
    assert ran == {"seeds": 2, "episodes": 2_000, "fit_episodes": 100, "quick": True}


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("numbers-v*/*.json")), ids=lambda p: p.stem)
def test_numbers_of_every_version_open_whole(path):
    written, numbers = json.loads(path.read_bytes()), read_numbers(path)
    assert [*written.pop("results").values()] == [*numbers["results"].values()]  # some are renamed
    assert written.items() <= numbers.items()
    assert numbers["trial_run"] == written["parameters"]["quick"]
    assert isinstance(numbers["warnings"], list) and isinstance(numbers["files"], list)


def test_two_utilities_never_share_a_stored_run(trains):
    for weight in (0.01, 0.02):
        market = sm.Market(horizon=20.0, utility=lambda z, i, q, w=weight: z - w * i**2)
        assert trains(market) and trains(market)
    for aversion in (0.001, 0.002):
        market = sm.Market(horizon=20.0, utility=sm.ExponentialUtility(aversion))
        assert trains(market) and not trains(market)


def test_two_scenarios_never_share_a_stored_run():
    class Own(sm.InformedFlow):
        pass

    def key(scenario, **options):
        return store._key({"market": sm.Market(scenario=scenario), **options})

    assert key(Own()) is None
    keys = [key(sm.InformedFlow()), key(sm.InformedFlow(jump=8 + 1e-12))]
    keys += [key(sm.InformedFlow(), nested=True), key(sm.InformedFlow(), hidden=8)]
    assert len(set(keys) - {None}) == 4
