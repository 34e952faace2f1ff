"""Letters and memory, in small markets where they pay."""

import sigmm_utils as sm


def test_level_2_lets_the_skew_follow_the_variance():
    market = sm.Market(price=sm.SwitchingVolatility((1, 8), (45, 15)), horizon=60)
    seen = {"quadratic_variation": True, "memory": "auto", "requote_interval": 1.0}
    first, second = (
        sm.evaluate(
            market, sm.train(market, "natural", level, tolerance=0.005, **seen).policy, 4000
        )
        for level in (1, 2)
    )
    bound = sm.solve(market).value
    assert 0.88 * bound < second.mean < bound
    assert sm.compare(second, first).mean > 0.08 * bound


def test_the_closing_letter_follows_the_last_seconds():
    market = sm.Market(horizon=100)
    plain, closing = (
        sm.evaluate(market, sm.train(market, "natural", letters=letters).policy)
        for letters in ((), ("closing",))
    )
    gain = sm.compare(closing, plain)
    assert gain.mean > 3 * gain.stderr
    assert closing.mean > 0.998 * sm.solve(market).value
