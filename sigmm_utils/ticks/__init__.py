"""Your own trades and quotes: read them, calibrate a market, and replay a policy."""

from sigmm_utils.ticks.files.reading import read_ticks
from sigmm_utils.ticks.fit.calibration import Calibration, calibrate
from sigmm_utils.ticks.learn.market import RecordedMarket
from sigmm_utils.ticks.replay.replaying import Replay, replay
from sigmm_utils.ticks.synthetic import simulate_ticks
from sigmm_utils.ticks.tape import Ticks

__all__ = [
    "Calibration",
    "RecordedMarket",
    "Replay",
    "Ticks",
    "calibrate",
    "read_ticks",
    "replay",
    "simulate_ticks",
]
