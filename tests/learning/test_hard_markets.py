"""Markets that are hard for a linear policy to learn."""

from dataclasses import replace

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.learning.gradient import fisher
from sigmm_utils.learning.objective import Objective
from sigmm_utils.learning.task import Task
from sigmm_utils.learning.trainer import Trainer
from sigmm_utils.learning.whitening import Basis, recentring
from sigmm_utils.simulation.randomness import TRAINING, seed_key
from sigmm_utils.simulation.simulator import Simulator


def share(market, policy, episodes):
    return sm.evaluate(market, policy, episodes).mean / sm.solve(market).value


def test_a_high_risk_aversion_with_uneven_sides_does_not_stop_the_trading():
    market = sm.Market(sm.Poisson((0.82, 0.21)), horizon=1160, risk_aversion=2.76)
    assert share(market, sm.train(market, "natural", 1, audit=False).policy, 5_000) > 0.97


def test_easing_scales_the_penalty_and_spares_a_policy_that_earns(linear_rule):
    market = sm.Market(risk_aversion=5)
    objective = Objective(market, sm.Recipe())
    (block,) = Simulator(market, linear_rule(market, 5, 0)).record(np.uint64(1), range(16))
    objective.adapt(block.episodes)
    part = objective.share
    lighter = replace(market, risk_aversion=5 * part)
    expected = Simulator(lighter, linear_rule(market, 5, 0)).totals(np.uint64(1), range(16))
    assert part < 0.05
    assert objective.shown(block).episodes["reward"] == pytest.approx(expected["reward"])

    best = Simulator(market, sm.solve(market).policy).totals(np.uint64(1), range(16))
    objective.adapt(best)
    assert objective.share == 1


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
        simulator = Trainer(Task(market, features, None, seed)).source
        blocks = simulator.record(seed_key(seed, TRAINING), range(2048))
        moments = sum(fisher(block, None) for block in blocks)
        return Basis(features, np.ones(2), moments, sparse=sparse), moments[1] / moments[1, 0, 0]

    def longest(sparse):
        own, others = basis(0, sparse)[0], [basis(seed, sparse)[1] for seed in (1, 2, 3)]
        changes = np.array([own.coefficients(np.array([step, step]))[1] for step in np.eye(40)])
        return max(np.diag(changes @ other @ changes.T).max() for other in others) ** 0.5

    assert longest(sparse=False) > 30 * longest(sparse=True)


def test_memory_does_not_derail_a_maker_that_starts_stuck_at_its_cap():
    market = sm.Market(sm.Hawkes((0.05, 0.76), 0.6, 1.0), horizon=2000, risk_aversion=0.1)
    options = {"level": 2, "memory": "auto", "requote_interval": 2.0, "batch_size": 32}
    run = sm.train(market, "natural", iterations=25, audit=False, **options)
    assert share(market, run.policy, 200) > 0.9


@pytest.mark.parametrize(("recipe", "kept"), [(sm.Recipe(), 0.125), (sm.Recipe(pacing=False), 1.0)])
def test_a_step_that_ruins_the_reward_is_taken_back_and_its_batches_are_counted(recipe, kept):
    trainer = Trainer(Task(sm.Market(horizon=60, risk_aversion=0), sm.Features(1), recipe=recipe))
    trainer.play(256, len)
    trainer.move(np.array([[8.0, 0, 0, 0]] * 2))
    trainer.play(256, len)
    assert trainer.coefficients[:, 0] == pytest.approx(5 + 40 * kept)
    assert trainer.history.episodes == 256 * (2 - np.log2(kept))
    assert len(trainer.history.batches) == 2
