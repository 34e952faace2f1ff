import os
from pathlib import Path

import pytest

import sigmm_utils as sm
from sigmm_utils.ticks import simulate_ticks


@pytest.fixture(scope="session")
def tape():
    """Ten minutes of trades and quotes with whole-millisecond times, from 09:30."""
    market = sm.Market(sm.Poisson(1.0), sm.Bachelier(0.02), fill_decay=20.0, tick=0.01)
    frames = simulate_ticks(market, 600, seed=3)
    return tuple(frame.assign(time=(34_200 + frame["time"]).round(3)) for frame in frames)


@pytest.fixture
def samples():
    """Paths of the real samples that match a pattern."""
    folder = os.environ.get("SIGMM_TICKS")
    if not folder:
        pytest.skip("SIGMM_TICKS does not name a folder of real samples")
    return lambda pattern: sorted(Path(folder).glob(pattern))
