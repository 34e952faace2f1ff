"""Each setting of notebooks 02 to 04 changes a result, in the notebook's own cells."""

from dataclasses import replace
from functools import cache

import nbformat
import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.batch import Report
from sigmm_utils.batch.notebooks import find_notebook
from sigmm_utils.studies.behaviour import behaviour
from sigmm_utils.studies.settings import TITLES, chosen_learners

SMALL = {"horizon": 10.0, "level": 2, "iterations": 4, "batch_size": 64, "seeds": 1, "episodes": 64}
LEARNER_FOR = {
    ("terminal_penalty", 1.0): "reinforce_paper",
    ("initial_inventory", 3): "reinforce_paper",
    ("order_sizes", '{"1": 0.5, "2": 0.5}'): "ppo_paper",
    ("frozen_path", True): "reinforce_paper",
    ("letters", ("price",)): "ppo_paper",
    ("memory", (2.0,)): "natural",
    ("reinforce_learning_rate", 0.001): "reinforce_paper",
    ("gradient_clip", 0.001): "reinforce_paper",
    ("baseline_weight", 0.9): "reinforce_tuned",
    ("tolerance", 100.0): "reinforce_paper",
    ("ppo_learning_rate", 0.001): "ppo_tuned",
    ("clip_range", 0.001): "ppo_paper",
    ("epochs", 1): "ppo_paper",
    ("gae_lambda", 0.1): "ppo_paper",
    ("natural_learning_rate", 0.1): "natural",
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Runs a notebook's imports, its market, and the cells that hold any of the `texts`."""
    folder = str(tmp_path_factory.mktemp("settings"))

    @cache
    def variables(notebook, *texts, **given):
        cells = nbformat.reads(find_notebook(notebook).text, as_version=4).cells
        parameters, *sources = (cell.source for cell in cells if cell.cell_type == "code")
        found = {"In": [parameters]}
        exec(parameters, found)
        assert given.keys() <= found.keys()
        found |= given | {"output_dir": folder}
        for source in sources:
            if any(text in source for text in ("report = Report(", "def compare(", *texts)):
                exec(source, found)
        return found

    return variables


def trained(run, notebook, learner, **given):
    found = run(notebook, learners=(learner,), **SMALL | given)
    result = found["compare"](found["rivals"])
    assert list(result.scores) == [TITLES[learner]]
    return result.scores[TITLES[learner]][0]


@pytest.mark.parametrize(("name", "value"), LEARNER_FOR)
def test_a_setting_changes_what_its_learner_earns(run, name, value):
    learner = LEARNER_FOR[name, value]
    usual, changed = (trained(run, "poisson", learner, **given) for given in ({}, {name: value}))
    assert changed.mean != usual.mean


@pytest.mark.parametrize("notebook", ["hawkes", "ppo_comparison"])
def test_the_other_notebooks_pass_on_every_setting_as_that_one_does(run, notebook):
    """`train` here only notes what it is asked, and the notebook itself trains nothing."""

    def asked(name):
        found, calls = run(name, learners=("plain",), **SMALL | dict(LEARNER_FOR.keys())), []

        def train(market, **options):
            calls.append((replace(market, flow=sm.Poisson()), options))
            return found["optimum"].policy

        learners = chosen_learners(found["report"].parameters | {"learners": ["all"]})
        found["compare"](learners, train=train)
        return calls

    assert len(asked(notebook)) == len(TITLES) and asked(notebook) == asked("poisson")


def test_a_learner_that_diverges_is_named_and_the_notebook_goes_on(run):
    given = SMALL | {"risk_aversion": 5, "learning_rate": 50, "iterations": 30}
    with pytest.warns(RuntimeWarning, match="is left out"):
        found = run("poisson", "", learners=("reinforce_paper",), **given)
    assert found["lines"][0].startswith("Sig-REINFORCE, paper recipe: **diverged**")


def test_a_cross_jump_changes_the_hawkes_market(run):
    values = (run("hawkes", learners=("plain",), cross_jump=c, **SMALL) for c in (0.0, 0.3))
    usual, crossed = (found["optimum"].value for found in values)
    assert crossed > usual


def test_on_a_frozen_path_all_test_episodes_share_one_price(run):
    score = trained(run, "poisson", "reinforce_paper", frozen_path=True)
    prices = sm.simulate(score.market, score.policy, 600, score.seed).price[:, -1]
    assert np.ptp(prices) < 1e-9 < abs(prices[0])
    assert np.isfinite(behaviour([score]).realised).all()


def test_more_seeds_serve_the_verdicts_in_the_papers_setting_alone(run):
    small = {"iterations": 2, "batch_size": 32, "seeds": 1, "episodes": 20, "more_seeds": 2}
    for horizon, seeds in (300.0, 3), (10.0, 1):
        found = run("poisson", "verdicts = judge(", horizon=horizon, **small)
        assert all(row["measure"].endswith(f"(n = {seeds})") for row in found["verdicts"])
        assert "control variate" in found["verdicts"][-1]["setup"]


def test_a_learners_own_rate_comes_before_the_shared_one():
    given = {"learners": ["all"], "learning_rate": 0.1, "ppo_learning_rate": 0.2}
    rates = [options["learning_rate"] for options in chosen_learners(given, "paper").values()]
    assert rates == [0.1, 0.2]


def test_an_unknown_learner_is_refused():
    with pytest.raises(ValueError, match="each of learners"):
        Report("own", {"In": ['learners = ["all"]; output_dir = ""'], "learners": ["ppo"]})
