"""The curves behind `policy.plot`, against policies whose answers are known."""

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.plots.style import render
from sigmm_utils.studies import quoting

MARKET = sm.Market(horizon=100.0, max_inventory=3)


def policy_of(features, ask, bid):
    coefficients = [[side.get(name, 0.0) for name in features.names] for side in (ask, bid)]
    return sm.SignaturePolicy.for_market(MARKET, features, coefficients)


def test_the_effect_of_each_event_fades_at_the_half_life():
    features = sm.Features(1, letters=("price", "order_flow", "signal:lead"), memory=(2,))
    ask = {"1": 5, "t": 0.1, "a @2": 1.5, "order_flow @2": 0.7}
    bid = {"1": 5, "s @2": -0.2, "signal:lead @2": 0.4}
    curves = quoting.by_age(policy_of(features, ask, bid))
    ages, calm = curves.pop(None)
    at_first = {
        "one sale": [1.5, 0],
        "a price rise of 5": [0, -1],
        "a market buy order": [0.7, 0],
        "a rise of 1 in the signal lead": [0, 0.4],
    }
    assert list(curves) == list(at_first)
    for event, change in at_first.items():
        expected = np.outer(0.5 ** (ages / 2), change)
        np.testing.assert_allclose(curves[event][1] - calm, expected, atol=1e-3)


def test_the_book_has_the_imbalance_on_the_axis():
    policy = policy_of(sm.Features(1, letters=("imbalance",)), {"1": 5, "imbalance": 2}, {"1": 5})
    imbalances, offsets = quoting.by_imbalance(policy)
    np.testing.assert_allclose(offsets[:, 0], 5 + 2 * imbalances)


def test_a_signals_name_is_drawn_as_text():
    features = sm.Features(1, letters=("signal:$\\oops$",))
    assert render(policy_of(features, {"1": 5}, {"1": 5}).plot(), "png").startswith(b"\x89PNG")


def test_means_match_the_stationary_law_of_a_birth_and_death_chain(linear_rule):
    market = sm.Market(horizon=2_000.0, max_inventory=2)
    means, spreads = quoting.mean_quotes(market, linear_rule(market, base=6.0, skew=1.0))
    inventory = np.arange(-2, 3)
    law = np.exp(-0.2 * inventory**2)  # balances e^(−k(6 + q)) up against e^(−k(5 − q)) down
    np.testing.assert_array_equal(means.index, inventory)
    np.testing.assert_allclose(means.share, law / law.sum(), atol=0.01)
    np.testing.assert_allclose(means.ask, [np.nan, 7, 6, 5, 4])
    assert spreads.to_numpy() == pytest.approx(12)


def test_the_optimum_weighs_a_price_move_as_the_kalman_filter_does():
    curves = quoting.by_age(sm.solve(sm.Market(price=sm.HiddenTrend())).policy, move=0.5)
    (ages, risen), (_, calm) = curves["a price rise of 0.5"], curves[None]
    weights, rate = (risen - calm) @ [1, -1], np.sqrt(0.05**2 + 2 * 0.05 / 2.0**2)
    assert weights[0] > 0
    assert weights / weights[0] == pytest.approx(np.exp(-rate * (ages - ages[0])), rel=0.01)
