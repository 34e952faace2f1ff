"""Letters and memory, in small markets where they pay."""

import numpy as np
import pytest

import sigmm_utils as sm


def test_inventory_products_let_the_skew_follow_the_variance():
    market = sm.Market(price=sm.SwitchingVolatility((1, 8), (45, 15)), horizon=60)
    seen = {"letters": ["quadratic_variation"], "memory": (1, 4), "requote_interval": 1.0}
    seen |= {"iterations": 25, "batch_size": 256, "audit": False}
    runs = (
        sm.train(market, "natural", 1, inventory_products=products, **seen)
        for products in (False, True)
    )
    first, second = (sm.evaluate(market, run.policy, 4000) for run in runs)
    bound = sm.solve(market).value
    assert 0.88 * bound < second.mean < bound
    assert sm.compare(second, first).mean > 0.08 * bound


@pytest.mark.parametrize(("longest_hold", "moved"), [(None, False), (4, True)])
def test_longest_hold_trains_the_higher_words_on_noisy_batches(longest_hold, moved):
    budget = {"iterations": 8, "batch_size": 8, "learning_rate": 0.2, "longest_hold": longest_hold}
    run = sm.train(sm.Market(horizon=20), "natural", level=2, audit=False, **budget)
    assert (np.abs(run.policy.coefficients[:, 4:]).max() > 1e-9) == moved
    assert ("held still" not in run.summary) == moved


@pytest.mark.filterwarnings("error")
def test_without_the_audit_a_poor_policy_is_the_same_and_draws_no_warning():
    market, budget = sm.Market(horizon=60), {"level": 1, "iterations": 1, "batch_size": 16}
    with pytest.warns(sm.PoorPolicyWarning):
        audited = sm.train(market, "natural", **budget)
    run = sm.train(market, "natural", audit=False, **budget)
    assert np.array_equal(run.policy.coefficients, audited.policy.coefficients)


def test_the_closing_letter_follows_the_last_seconds():
    market = sm.Market(horizon=100)
    plain, closing = (
        sm.evaluate(market, sm.train(market, "natural", letters=letters, audit=False).policy)
        for letters in ((), ("closing",))
    )
    gain = sm.compare(closing, plain)
    assert gain.mean > 3 * gain.stderr
    assert closing.mean > 0.998 * sm.solve(market).value
