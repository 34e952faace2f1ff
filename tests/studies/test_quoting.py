"""The curves behind `policy.plot`, against policies whose answers are known."""

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.studies import quoting

MARKET = sm.Market(horizon=100.0, max_inventory=3)


def policy_of(features, ask, bid):
    coefficients = [[side.get(name, 0.0) for name in features.names] for side in (ask, bid)]
    return sm.SignaturePolicy.for_market(MARKET, features, coefficients)


def test_reactions_fade_at_the_half_life_and_leave_out_the_passing_of_time():
    features = sm.Features(1, price_letter=True, memory=(2,))
    policy = policy_of(features, {"1": 5, "t": 0.1, "a @2": 1.5}, {"1": 5, "s @2": -0.2})
    curves = quoting.reactions(policy)
    assert list(curves) == ["one sale", "a price rise of 5"]
    for (ages, changes), first in zip(curves.values(), ([1.5, 0], [0, -1]), strict=True):
        np.testing.assert_allclose(changes, np.outer(0.5 ** (ages / 2), first), atol=1e-3)


def test_habits_match_the_stationary_law_of_a_birth_and_death_chain(linear_rule):
    market = sm.Market(horizon=2_000.0, max_inventory=2)
    habits = quoting.habits(market, linear_rule(market, base=6.0, skew=1.0))
    inventory = np.arange(-2, 3)
    law = np.exp(-0.2 * inventory**2)  # balances e^(−k(6 + q)) up against e^(−k(5 − q)) down
    np.testing.assert_array_equal(habits.inventories, inventory)
    np.testing.assert_allclose(habits.time_shares, law / law.sum(), atol=0.01)
    np.testing.assert_allclose(habits.offsets[:, 0], [np.nan, 7, 6, 5, 4])
    assert habits.spreads == pytest.approx(12)
