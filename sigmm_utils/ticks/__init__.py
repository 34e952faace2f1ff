"""Your own trades and quotes: read them, calibrate a market, and replay a policy."""

from sigmm_utils.ticks.files.reading import read_ticks
from sigmm_utils.ticks.fit.calibration import Calibration, calibrate
from sigmm_utils.ticks.learn.market import RecordedMarket
from sigmm_utils.ticks.replay.replaying import replay
from sigmm_utils.ticks.replay.result import Replay
from sigmm_utils.ticks.synthetic import simulate_ticks
from sigmm_utils.ticks.tape import Ticks
