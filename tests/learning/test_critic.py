"""The critic against a plain loop over the definition of generalised advantages."""

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.learning.critic import Critic
from sigmm_utils.learning.critic_features import CriticFeatures, Derived, Q
from sigmm_utils.simulation.simulator import Simulator


@pytest.mark.parametrize("gae_lambda", [0.0, 0.6, 1.0])
def test_traces_give_the_generalised_advantages(linear_rule, gae_lambda):
    market = sm.Market(horizon=100)
    (block,) = Simulator(market, linear_rule(market)).record(np.uint64(3), range(64))
    steps, weights = block.steps, np.array([2.0, -0.5, 3.0, 1.0])
    critic = Critic(CriticFeatures([(), (Q, Q), (Derived.LATE, Q)], [], 100), gae_lambda)
    spans = [traces for _, _, traces in critic.sweep(block, steps["reward"])]
    assert len(spans) > 1

    held, elapsed = steps["inventory"], steps["time"] / 100
    values = (2 - 0.5 * held**2 + 3 * elapsed**16 * held) * (elapsed < 1)
    values = np.vstack([values, np.zeros(64)])
    expected = np.zeros_like(values)
    for n in reversed(range(len(steps))):
        fading = gae_lambda ** steps["exposure"][n].sum(axis=-1)
        expected[n] = steps["reward"][n] + values[n + 1] - values[n] + fading * expected[n + 1]
    advantages = np.tensordot(weights, np.concatenate(spans[::-1], axis=1), 1)
    assert advantages == pytest.approx(expected[:-1], abs=1e-9)
