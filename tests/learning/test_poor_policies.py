"""The audit against the exact optimum, its warnings, and markets that are hard to learn."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import sigmm_utils as sm
from benchmarks.informed import PapersMarket
from sigmm_utils.learning.audit import audit
from sigmm_utils.learning.easing import eased, penalty_share
from sigmm_utils.learning.gradient import fisher
from sigmm_utils.learning.natural import natural
from sigmm_utils.learning.review import reviewed
from sigmm_utils.learning.trainer import Trainer
from sigmm_utils.learning.whitening import Basis, recentring
from sigmm_utils.simulation.randomness import TRAINING, seed_key
from sigmm_utils.simulation.simulator import Simulator

pytestmark = pytest.mark.filterwarnings("error::sigmm_utils.PoorPolicyWarning")


def share(market, policy, episodes):
    return sm.evaluate(market, policy, episodes).mean / sm.solve(market).value


def audited(market, policy, steps, seed=0):
    trainer = Trainer(market, sm.Features(1), None, seed)
    trainer.source, trainer.trial_steps = Simulator(market, policy), steps
    return audit(trainer, limit=0.01)


@pytest.mark.parametrize("flow", [sm.Poisson((0.8, 0.2)), sm.Hawkes()])
def test_the_audit_finds_nothing_to_gain_at_the_optimum(flow):
    market = sm.Market(flow, horizon=60)
    assert abs(audited(market, sm.solve(market).policy, steps=200).total) < 0.003


@pytest.mark.parametrize(("base", "skew"), [(7.5, 2.4), (4.8, 2.4), (6.2, 1.5)])
def test_the_audit_measures_a_known_shortfall(linear_rule, base, skew):
    market = sm.Market()
    policy = linear_rule(market, base, skew, level=1)
    truth, found = 1 - share(market, policy, 20_000), audited(market, policy, steps=120)
    assert truth > 0.02
    assert truth / 2 < found.total < 2 * truth
    assert found.inventory > 0.8 * found.total


@pytest.mark.parametrize("base", [6.2, 8.5])
def test_the_audit_does_not_take_a_scenarios_price_noise_for_a_shortfall(linear_rule, base):
    """Ten times the volatility and a hundredth of the risk aversion keep the mean reward."""
    papers = sm.Market(horizon=100)
    scenario = PapersMarket(volatility=20.0)
    noisy = sm.Market(scenario=scenario, horizon=100, risk_aversion=papers.risk_aversion / 100)
    truth = 1 - share(papers, linear_rule(papers, base, 2.4, level=1), 20_000)
    policy = linear_rule(noisy, base, 2.4, level=1)
    audits = [audited(noisy, policy, steps=800, seed=seed) for seed in range(8)]
    assert np.mean([found.total for found in audits]) == pytest.approx(truth, rel=0.3, abs=0.015)
    assert all(abs(found.total - truth) < 3 * found.stderr for found in audits)


def test_a_sparse_market_is_told_to_requote_and_that_helps():
    market = sm.Market(sm.Poisson(0.02))
    with pytest.warns(sm.PoorPolicyWarning, match="time left.*requote_interval") as caught:
        run = sm.train(market, "natural", level=1, batch_size=1024)
    assert caught[0].filename == __file__
    assert not run.converged
    assert "converged" not in run.summary
    assert str(caught[0].message) in run.summary

    advised = sm.train(market, "natural", batch_size=512, **caught[0].message.advice)
    assert share(market, run.policy, 200_000) < 0.95 < share(market, advised.policy, 50_000)


def test_closing_moments_that_no_fill_explores_are_counted():
    """The optimum earns a quarter of its reward in the last second, where these quotes are wide."""
    market = sm.Market(sm.Poisson((0.05, 1.0)), horizon=90, risk_aversion=3)
    held = replace(sm.solve(market).policy, requote_interval=market.horizon)
    truth = 1 - share(market, held, 200_000)
    assert truth > 0.15
    assert audited(market, held, steps=2).time_left == pytest.approx(truth, rel=0.3)


def test_a_short_training_is_told_how_to_train_better():
    with pytest.warns(sm.PoorPolicyWarning, match="each inventory") as caught:
        sm.train(sm.Market(), "reinforce", iterations=10)
    assert caught[0].message.advice == {"method": "natural"}
    with pytest.warns(sm.PoorPolicyWarning) as caught:
        sm.train(sm.Market(), "natural", iterations=3)
    assert caught[0].message.advice["iterations"] > 3


def test_a_high_risk_aversion_with_uneven_sides_does_not_stop_the_trading():
    market = sm.Market(sm.Poisson((0.82, 0.21)), horizon=1160, risk_aversion=2.76)
    assert share(market, sm.train(market, "natural", level=1).policy, 5_000) > 0.97


def test_easing_scales_the_penalty_and_spares_a_policy_that_earns(linear_rule):
    market, decay = sm.Market(risk_aversion=5), np.array([0.2, 0.2])
    (block,) = Simulator(market, linear_rule(market, 5, 0)).record(np.uint64(1), range(16))
    part = penalty_share(block.episodes, decay)
    lighter = replace(market, risk_aversion=5 * part)
    expected = Simulator(lighter, linear_rule(market, 5, 0)).totals(np.uint64(1), range(16))
    assert part < 0.05
    assert eased(block, part, 0.0).episodes["reward"] == pytest.approx(expected["reward"])

    best = Simulator(market, sm.solve(market).policy).totals(np.uint64(1), range(16))
    assert penalty_share(best, decay) == 1


def test_recentred_words_keep_the_cube_of_the_inventory_in_a_long_episode(linear_rule):
    market = sm.Market(horizon=10_000)
    policy = linear_rule(market, 6, 2.4, level=3)
    rewriting, cube = recentring(policy.features), policy.features.names.index("b b b")

    def blocks():
        return Simulator(market, policy).record(np.uint64(1), range(8))

    def along(weights):
        return np.concatenate(
            [np.tensordot(weights, b.features, 1)[b.steps["duration"] > 0] for b in blocks()]
        )

    held = np.concatenate([b.steps["inventory"][b.steps["duration"] > 0] for b in blocks()])
    assert along(rewriting[cube]) == pytest.approx(held**3 / 6, abs=1e-2)

    def length_of_the_cubes_direction(matrix):
        information = sum(fisher(block, matrix) for block in blocks())
        basis = Basis(policy.features, np.array([0.2, 0.2]), information, matrix)
        return along(0.2 * basis.coefficients(np.eye(len(rewriting))[[cube, cube]])[0]).std()

    # A direction that survives rounding has a length of the order of 1.
    assert length_of_the_cubes_direction(None) < 0.5 < length_of_the_cubes_direction(rewriting)


def test_where_fills_are_few_a_high_step_stays_short_on_other_episodes():
    market, features = sm.Market(sm.Poisson((0.9, 0.09)), horizon=1.0), sm.Features(3)

    def basis(seed, sparse):
        simulator = Trainer(market, features, None, seed).source
        blocks = simulator.record(seed_key(seed, TRAINING), range(2048))
        moments = sum(fisher(block, None) for block in blocks)
        return Basis(features, np.ones(2), moments, sparse=sparse)

    def longest(sparse):
        own, others = basis(0, sparse), [basis(seed, sparse) for seed in (1, 2, 3)]
        changes = np.array([own.coefficients(np.array([step, step]))[1] for step in np.eye(40)])
        return max(np.diag(other.products(1, changes)).max() for other in others) ** 0.5

    assert longest(sparse=False) > 30 * longest(sparse=True)


def test_memory_does_not_derail_a_maker_that_starts_stuck_at_its_cap():
    market = sm.Market(sm.Hawkes((0.05, 0.76), 0.6, 1.0), horizon=2000, risk_aversion=0.1)
    options = {"level": 2, "memory": "auto", "requote_interval": 2.0, "batch_size": 32}
    with warnings.catch_warnings(action="ignore"):
        run = sm.train(market, "natural", iterations=25, **options)
    assert share(market, run.policy, 200) > 0.9


def test_steps_that_never_settle_are_not_passed_in_silence():
    """The policy is good, and the audit content, but the learner was still far from sure."""
    market = sm.Market(horizon=60)
    trainer = Trainer(market, sm.Features(2), None, seed=0)
    run = natural(trainer)
    assert reviewed(run, trainer, "natural") is run
    trainer.gain_left = 0.3
    with pytest.warns(sm.PoorPolicyWarning, match="shortfall of 30%"):
        assert not reviewed(run, trainer, "natural").converged


@pytest.mark.parametrize(("recipe", "kept"), [(sm.Recipe(), 0.125), (sm.Recipe(pacing=False), 1.0)])
def test_a_step_that_ruins_the_reward_is_taken_back_and_its_batches_are_counted(recipe, kept):
    trainer = Trainer(
        sm.Market(horizon=60, risk_aversion=0), sm.Features(1), None, 0, False, recipe
    )
    trainer.play(256, len)
    trainer.move(np.array([[8.0, 0, 0, 0]] * 2))
    trainer.play(256, len)
    assert trainer.coefficients[:, 0] == pytest.approx(5 + 40 * kept)
    assert trainer.history.episodes == 256 * (2 - np.log2(kept))
    assert len(trainer.history.batches) == 2
