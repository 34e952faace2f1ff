"""The paper's recipe, and each of our additions to it."""

import json

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.learning import RECIPES
from sigmm_utils.learning.critic_features import signature_features
from sigmm_utils.simulation.simulator import Simulator

MARKET = sm.Market(horizon=40)
SHORT = {"level": 2, "iterations": 12, "batch_size": 64, "audit": False}
pytestmark = pytest.mark.filterwarnings("ignore::sigmm_utils.PoorPolicyWarning")


@pytest.mark.filterwarnings("error::sigmm_utils.PoorPolicyWarning")
def test_the_papers_recipe_learns_without_a_warning():
    """The README's example, which the tests run, does the same for Sig-REINFORCE."""
    market = sm.Market()
    policy = sm.train(market, "ppo", recipe="paper").policy
    assert sm.evaluate(market, policy, 5_000).mean > 0.98 * sm.solve(market).value
    assert (policy.bounds[1:-1] == market.offset_bounds[1:-1]).all()


@pytest.mark.parametrize("switch", sm.Recipe._fields)
def test_each_switch_changes_what_is_learned(switch):
    tuned, without = (
        sm.train(MARKET, "ppo", recipe=recipe, **SHORT).policy
        for recipe in ("tuned", sm.Recipe(**{switch: False}))
    )
    changed = "bounds" if switch == "band" else "coefficients"
    assert not np.allclose(getattr(tuned, changed), getattr(without, changed), rtol=1e-6)


@pytest.mark.parametrize(("recipe", "moved"), [("paper", True), ("tuned", False)])
def test_only_the_papers_recipe_moves_high_words_from_the_start(recipe, moved):
    policy = sm.train(MARKET, "reinforce", 2, recipe=recipe, iterations=1, audit=False).policy
    assert (abs(policy.by_word()["ask"]["a b"]) > 1e-9) == moved


def test_the_papers_recipe_returns_its_last_iterate():
    def after(rates):
        schedule = {"learning_rate": rates.__getitem__, "iterations": len(rates), "audit": False}
        return sm.train(MARKET, level=1, recipe=RECIPES["paper"], **schedule).policy.coefficients

    assert (after([0.1, 0.1, 0.1, 0.1]) == after([0.1, 0.1, 0.1, 0.1, 0, 0, 0])).all()
    assert (after([0.1, 0.1, 0.1, 0.1]) != after([0.1, 0.1, 0.1, 0])).any()


def test_the_papers_critic_sees_the_signature_until_the_episode_ends(linear_rule):
    policy = linear_rule(MARKET)
    (block,) = Simulator(MARKET, policy).record(np.uint64(1), range(8))
    seen = signature_features(policy.features, MARKET.horizon).of(block, slice(None))
    assert (seen == block.features * (block.steps["time"] < MARKET.horizon)).all()


def test_a_recipe_survives_json():
    recipe = sm.Recipe(band=False)
    assert sm.Recipe(*json.loads(json.dumps(recipe))) == recipe


@pytest.mark.parametrize(
    ("method", "recipe", "message"),
    [
        ("natural", "paper", "'natural', which is not in the paper"),
        ("natural", sm.Recipe(band=False), "'natural', which is not in the paper"),
        ("ppo", "papers", "not a Recipe, must be one of 'tuned', 'paper'"),
        ("ppo", (True,) * 4, "not a Recipe, must be"),
        ("ppo", sm.Recipe(band="no"), "band must be True or False"),
    ],
)
def test_a_recipe_that_cannot_be_followed_is_refused(method, recipe, message):
    with pytest.raises(ValueError, match=message):
        sm.train(MARKET, method, recipe=recipe)
