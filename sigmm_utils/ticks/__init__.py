"""Your own trades and quotes: read them, calibrate a market, and replay a policy."""

from sigmm_utils.ticks.files.reading import read_ticks as read_ticks
from sigmm_utils.ticks.fit.calibration import Calibration as Calibration
from sigmm_utils.ticks.fit.calibration import calibrate as calibrate
from sigmm_utils.ticks.learn.market import RecordedMarket as RecordedMarket
from sigmm_utils.ticks.replay.replaying import replay as replay
from sigmm_utils.ticks.replay.result import Replay as Replay
from sigmm_utils.ticks.synthetic import simulate_ticks as simulate_ticks
from sigmm_utils.ticks.tape import Ticks as Ticks
