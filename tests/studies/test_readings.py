"""Policies whose order is known by construction must get the verdicts that follow from it."""

from dataclasses import replace

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.studies import readings
from sigmm_utils.studies.claims import judge
from sigmm_utils.studies.levels import LevelStudy
from sigmm_utils.studies.readings import frozen_price_std
from sigmm_utils.studies.settings import EXPERT, PPO, REINFORCE
from sigmm_utils.studies.verdicts import grouped, overall_verdict

MARKET = sm.Market(horizon=60.0)


@pytest.fixture(scope="module")
def found():
    """One learner is wide and steady, and the other is narrow and drifts."""

    def line(centre, skew, drift):
        rows = [[centre, drift, skew, -skew], [centre, drift, -skew, skew]]
        return sm.SignaturePolicy.for_market(MARKET, sm.Features(1), rows)

    lines = {REINFORCE: line(8, 1, 0), PPO: line(3, 4, -0.05), EXPERT: line(6, 2, 0.005)}
    return sm.compare_learners(MARKET, lines, seeds=3, episodes=400)


def verdicts(claims, words):
    return [claim.verdict for claim in claims if words in claim.says]


def test_each_learner_is_judged_by_itself(found):
    claims = list(readings.poisson_claims(found))
    assert verdicts(claims, "wider spreads") == ["holds"] * 2 + ["does not hold"] * 2
    assert verdicts(claims, "vary more") == ["does not hold", "holds"] * 2
    assert verdicts(claims, "vary slightly less") == ["holds"] * 2
    assert verdicts(claims, "earns more than") == ["holds"]
    assert verdicts(claims, "come close")[1] == "does not hold"
    assert verdicts(claims, "very similar") == ["does not hold"]
    assert verdicts(claims, "425.29") == ["does not hold"] * 4


def test_the_hawkes_rows_follow_which_learner_is_which(found):
    swapped = replace(found, scores={REINFORCE: found.scores[PPO], PPO: found.scores[REINFORCE]})
    for methods, verdict in (found, "holds"), (swapped, "does not hold"):
        claims = list(readings.hawkes_claims(methods))
        assert verdicts(claims, "varies") + verdicts(claims, "wider") == [verdict] * 3
        assert verdicts(claims, "indistinguishable") == ["does not hold"]
        assert verdicts(claims, "consistent shapes") == ["does not hold"]


def test_a_learner_that_diverged_leaves_nothing_to_judge(found):
    partial = replace(found, scores={name: found.scores[name] for name in (REINFORCE, EXPERT)})
    assert not [*readings.poisson_claims(partial), *readings.hawkes_claims(partial)]


def test_the_cost_is_judged_for_each_critic():
    costs = [*readings.cost_claims(np.array([3.0, 3.5, 4.0]), "linear")]
    costs += readings.cost_claims(np.array([9.0, 10, 11]), "network")
    found = grouped(judge(costs, sm.Market(), quick=False)).values()
    assert list(map(overall_verdict, found)) == ["holds", "depends on the set-up"]


def test_the_levels_that_the_paper_describes_would_hold():
    shares = np.array([60, 80, 99.5, 99.7])[None, :, None] + [0.0, 0.01]
    study = LevelStudy(["0"], shares / 100, shares)
    assert [claim.verdict for claim in readings.level_claims(study)] == ["holds"] * 3
    assert not list(readings.level_claims(replace(study, shares=shares[:, :2])))


def test_a_gain_that_needs_a_heavy_penalty_depends_on_the_set_up():
    shares = np.array([[99.9] * 4, [85, 92, 97, 98.5]])[:, :, None] + [0.0, 0.01]
    study = LevelStudy(["0", "1 on raw features"], shares / 100, shares)
    rows = judge(readings.level_claims(study), sm.Market(), quick=False)
    found = [overall_verdict(own) for own in grouped(rows).values()]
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
