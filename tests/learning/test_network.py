"""The network, Adam, and the critic that is made of them."""

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.learning.critic import advantages_of
from sigmm_utils.learning.network import Adam, Network
from sigmm_utils.simulation.simulator import Simulator


@pytest.mark.parametrize("outputs", [1, 3])
def test_the_gradient_agrees_with_finite_differences(outputs):
    random = np.random.default_rng(0)
    network = Network(random.normal(size=(5, 4)), random.normal(size=(outputs, 5)))
    inputs, upstream = random.normal(size=(4, 20)), random.normal(size=(outputs, 20))
    gradient = network.gradient(inputs, network.units(inputs), upstream)
    for name, weights in network._asdict().items():
        for place in np.ndindex(weights.shape):
            nudge = np.zeros_like(weights)
            nudge[place] = 1e-6
            up, down = (network._replace(**{name: weights + s * nudge})(inputs) for s in (1, -1))
            slope = np.sum(upstream * (up - down)) / 2e-6
            assert getattr(gradient, name)[place] == pytest.approx(slope, abs=1e-7)


def test_adam_climbs_at_one_pace_whatever_the_scale():
    scales, top = np.array([1e-8, 1.0, 1e8, 0.0]), np.array([1.0, -2.0, 0.5, 0.0])
    adam, weights = Adam(0.05), np.zeros(4)
    weights += adam.steps([scales * (top - weights)])[0]
    assert weights == pytest.approx(0.05 * np.sign(top))
    for _ in range(400):
        weights += adam.steps([scales * (top - weights)])[0]
    assert weights == pytest.approx(top, abs=1e-3)


def test_advantages_follow_their_definition_for_any_values(linear_rule):
    market = sm.Market(horizon=20)
    (block,) = Simulator(market, linear_rule(market)).record(np.uint64(3), range(8))
    steps = block.steps
    values = np.random.default_rng(0).normal(size=steps.shape)
    later_value, expected = 0.0, [0.0]
    for step, value in zip(steps[::-1], values[::-1], strict=True):
        fading = 0.7 ** step["exposure"].sum(axis=-1)
        expected.append(step["reward"] + later_value - value + fading * expected[-1])
        later_value = value
    assert advantages_of(block, values, 0.7) == pytest.approx(np.array(expected[:0:-1]))


def test_sig_ppo_learns_with_a_network_as_its_critic():
    market = sm.Market(horizon=100)
    run = sm.train(
        market, "ppo", level=2, critic="network", iterations=40, batch_size=256, audit=False
    )
    assert sm.evaluate(market, run.policy, 20_000).mean > 0.98 * sm.solve(market).value
    with pytest.raises(ValueError, match="critic must be one of 'linear', 'network'"):
        sm.train(market, "ppo", critic="deep")
