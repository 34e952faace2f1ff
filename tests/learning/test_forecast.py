from dataclasses import replace

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.learning import natural
from sigmm_utils.learning.critic import Critic, solve_critic
from sigmm_utils.learning.critic_features import price_forecast, tailored_features
from sigmm_utils.signature.features import Features
from sigmm_utils.simulation.records import LANES
from sigmm_utils.simulation.simulator import Simulator

PRICE = sm.HiddenTrend(volatility=1.0, trend_std=1.0, reversion=0.1)
MARKET = sm.Market(price=PRICE, horizon=30)
KALMAN_GAIN = PRICE.filter_variance / PRICE.volatility**2
KALMAN_HALF_LIFE = np.log(2) / (PRICE.reversion + KALMAN_GAIN)
FEATURES = Features(level=1, letters=["price"], memory=(KALMAN_HALF_LIFE,))
FADING_PRICE = FEATURES.rows_of("s")[-1]


def leaning(lean):
    """Quotes that lean against inventory, and with the recent price."""
    coefficients = np.zeros((2, len(FEATURES)))
    coefficients[:, 0] = 5.0
    coefficients[:, [2, 3, FADING_PRICE]] = [[0.8, -0.8, lean], [-0.8, 0.8, -lean]]
    return sm.SignaturePolicy.for_market(MARKET, FEATURES, coefficients, requote_interval=0.25)


@pytest.fixture(scope="module")
def blocks():
    return list(Simulator(MARKET, leaning(0.3)).record(np.uint64(7), range(100 * LANES)))


def test_the_forecast_finds_the_kalman_filter(blocks):
    plain, fading = price_forecast(FEATURES, blocks)[FEATURES.rows_of("s")]
    assert fading == pytest.approx(KALMAN_GAIN, rel=0.05)
    assert abs(plain) < 0.01 * KALMAN_GAIN


def test_a_martingale_has_nothing_to_forecast():
    market = replace(MARKET, price=sm.Bachelier(1.0))
    blocks = Simulator(market, leaning(0.3)).record(np.uint64(7), range(100 * LANES))
    assert np.abs(price_forecast(FEATURES, blocks)).max() < 0.03 * KALMAN_GAIN


def test_controls_cut_the_noise_of_the_gradient_and_keep_its_mean(blocks):
    def gradient(forecast):
        critic = Critic(tailored_features(FEATURES, MARKET.horizon, forecast), 1.0)
        sums = [natural.measure(MARKET, critic, block) for block in blocks]
        weights = solve_critic(sum(each.critic for each in sums))
        sides = np.array([each.scored_traces[:, FADING_PRICE] @ weights for each in sums])
        return sm.Estimate.of((sides[:, 0] - sides[:, 1]) / LANES)

    rise = sm.compare(*(sm.evaluate(MARKET, leaning(lean), 50_000) for lean in (0.35, 0.25)))
    truth, controlled = rise.mean / 0.1, gradient(price_forecast(FEATURES, blocks))
    assert controlled.mean == pytest.approx(truth, rel=0.1)
    assert controlled.stderr < 0.75 * gradient(None).stderr  # 0.45 to 0.70 over five keys
