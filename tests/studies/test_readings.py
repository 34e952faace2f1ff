"""Policies whose order is known by construction must get the verdicts that follow from it."""

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.studies import readings
from sigmm_utils.studies.claims import judge
from sigmm_utils.studies.comparison import Study
from sigmm_utils.studies.levels import LevelStudy
from sigmm_utils.studies.readings.poisson import frozen_price_std
from sigmm_utils.studies.verdicts import overall_verdict, statements

MARKET = sm.Market(horizon=60.0)


@pytest.fixture(scope="module")
def results():
    """One learner is wide and steady, and the other is narrow and drifts."""
    study = Study(MARKET, seeds=3, episodes=400)

    def line(centre, skew, drift):
        rows = [[centre, drift, skew, -skew], [centre, drift, -skew, skew]]
        return study.play(sm.SignaturePolicy.for_market(MARKET, sm.Features(1), rows))

    return {"reinforce": line(8, 1, 0), "ppo": line(3, 4, -0.05), "optimum": line(6, 2, 0.005)}


def verdicts(claims, words):
    return [claim.verdict for claim in claims if words in claim.says]


def test_each_learner_is_judged_by_itself(results):
    claims = readings.poisson_claims(results, results["optimum"].reward.mean())
    assert verdicts(claims, "wider spreads") == ["holds"] * 2 + ["does not hold"] * 2
    assert verdicts(claims, "vary more") == ["does not hold", "holds"] * 2
    assert verdicts(claims, "vary slightly less") == ["holds"] * 2
    assert verdicts(claims, "earns more than") == ["holds"]
    assert verdicts(claims, "come close")[1] == "does not hold"
    assert verdicts(claims, "very similar") == ["does not hold"]
    assert verdicts(claims, "425.29") == ["does not hold"] * 4


def test_the_hawkes_rows_follow_which_learner_is_which(results):
    swapped = results | {"reinforce": results["ppo"], "ppo": results["reinforce"]}
    for methods, verdict in (results, "holds"), (swapped, "does not hold"):
        claims = readings.hawkes_claims(methods, 90.0)
        assert verdicts(claims, "varies") + verdicts(claims, "wider") == [verdict] * 3
        assert verdicts(claims, "indistinguishable") == ["does not hold"]
        assert verdicts(claims, "consistent shapes") == ["does not hold"]


def test_a_learner_that_diverged_leaves_nothing_to_judge(results):
    partial = {method: results[method] for method in ("reinforce", "optimum")}
    assert readings.poisson_claims(partial, 90.0) == readings.hawkes_claims(partial, 90.0) == []
    assert readings.cost_claims(None) == []


def test_the_cost_is_judged_for_each_critic(results):
    costs = readings.cost_claims(np.array([3.0, 3.5, 4.0]))
    costs += readings.cost_claims(np.array([9.0, 10, 11]), "network")
    found = statements(judge(costs, sm.Market(), quick=False)).values()
    assert list(map(overall_verdict, found)) == ["holds", "depends on the set-up"]
    assert readings.surrogate_reading(results["ppo"], 90.0).verdict == "our reading"


def test_the_levels_that_the_paper_describes_would_hold():
    shares = np.array([60, 80, 99.5, 99.7])[None, :, None] + [0.0, 0.01]
    study = LevelStudy((0.0,), shares / 100, shares, np.full(2, 100.0))
    assert [claim.verdict for claim in readings.level_claims(study)] == ["holds"] * 3
    assert readings.level_claims(LevelStudy((0.0,), shares[:, :2], shares[:, :2], np.ones(2))) == []


def test_a_gain_that_needs_a_heavy_penalty_depends_on_the_set_up():
    shares = np.array([[99.9] * 4, [85, 92, 97, 98.5]])[:, :, None] + [0.0, 0.01]
    study = LevelStudy((1e-6, 1.0), shares / 100, shares, np.full(2, 100.0), raw=1)
    rows = judge(readings.level_claims(study), sm.Market(), quick=False)
    found = [overall_verdict(own) for own in statements(rows).values()]
    assert found == ["depends on the set-up"] * 3


def test_the_luck_of_one_frozen_price_path_matches_a_simulation():
    random = np.random.default_rng(0)
    inventory = random.normal(size=(200, 30)).cumsum(axis=1)
    gains = inventory @ random.normal(size=(30, 40_000))
    simulated = (0.3 * gains**2).mean(axis=0).std()
    assert frozen_price_std(inventory, 0.3) == pytest.approx(simulated, rel=0.03)


def test_one_broken_identity_fails_its_statement():
    claims = readings.theory_claims({"a": 1e-15, "b": 1e-3}, {"c": 1e-14})
    assert [claim.verdict for claim in claims] == ["does not hold", "holds"]
