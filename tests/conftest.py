import gc

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import sigmm_utils as sm

# No test may fail because a kernel was compiling, or because another process had the core.
settings.register_profile("untimed", deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("untimed")

# numba and matplotlib make many small objects, and collecting them often takes a tenth of the time.
gc.set_threshold(100_000)

SMALL = {"horizon": 20.0, "max_inventory": 3}
MARKETS = {
    "poisson": sm.Market(**SMALL),
    "hawkes": sm.Market(sm.Hawkes(), **SMALL),
    "uneven poisson": sm.Market(sm.Poisson((0.7, 0.3)), fill_decay=(0.3, 0.15), **SMALL),
    "cross-excited": sm.Market(sm.Hawkes((0.4, 0.2), (0.8, 0.3), (2, 1), (0.2, 0.5)), **SMALL),
    "tape": sm.Market(sm.Hawkes(cross_jump=0.3, excited_by="orders"), **SMALL),
    "calm tape": sm.Market(sm.Hawkes(0.517, jump=0, excited_by="orders"), **SMALL),
    "power law": sm.Market(fill_law=sm.PowerLaw(2.5), **SMALL),
    "power law hawkes": sm.Market(sm.Hawkes(), fill_law=sm.PowerLaw(4), **SMALL),
    "trend": sm.Market(price=sm.HiddenTrend(reversion=0.2), **SMALL),
}


@pytest.fixture(params=MARKETS)
def market(request):
    """Each flow, fill law and price, on a horizon short enough for many episodes."""
    return MARKETS[request.param]


@pytest.fixture(scope="session")
def linear_rule():
    """Makes the policy ask, bid = base ∓ skew·inventory."""

    def make(market, base=6.0, skew=1.0, requote_interval=None, **features):
        seen = sm.Features(**{"level": 2, **features})
        coefficients = np.zeros((2, len(seen)))
        coefficients[:, :4] = [[base, 0, skew, -skew], [base, 0, -skew, skew]]
        return sm.SignaturePolicy.for_market(market, seen, coefficients, requote_interval)

    return make
