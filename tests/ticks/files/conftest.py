import numpy as np
import pandas as pd
import pytest

import sigmm_utils as sm


@pytest.fixture(scope="session")
def clean():
    """Fifty minutes of trades and sized quotes near 100, at whole microseconds from zero."""
    market = sm.Market(sm.Poisson(0.5), sm.Bachelier(0.02), fill_decay=20.0, tick=0.01)
    trades, quotes = sm.simulate_ticks(market, 3000, seed=5)
    sizes = np.random.default_rng(5).integers(1, 9, (2, len(quotes))) * 100.0
    quotes = quotes.assign(**(quotes[["bid", "ask"]] + 100).round(2))
    return (
        trades.assign(price=(trades["price"] + 100).round(2), side=trades["side"].astype(str)),
        quotes.assign(bid_size=sizes[0], ask_size=sizes[1]),
    )


@pytest.fixture(scope="session")
def right(clean):
    return sm.read_ticks(*clean)


@pytest.fixture(scope="session")
def assert_same(right):
    """Check that ticks have the clean tape's orders, the same book at them, and no warning."""

    def check(ticks, sizes=True):
        assert not ticks.warnings
        pd.testing.assert_frame_equal(ticks.orders, right.orders, rtol=0, atol=1e-6)
        roles = ["bid", "ask", "bid_size", "ask_size"][: 4 if sizes else 2]
        books = [
            tape.quotes[roles].iloc[np.searchsorted(tape.quotes["time"], tape.orders["time"]) - 1]
            for tape in (ticks, right)
        ]
        np.testing.assert_allclose(*books, rtol=1e-12)
        assert ticks.tick == 0.01 and ticks.duration == pytest.approx(right.duration, rel=1e-3)

    return check


@pytest.fixture
def saved(tmp_path):
    def save(frame, name, **options):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        frame.to_csv(tmp_path / name, index=False, **options)
        return tmp_path / name

    return save
