"""Running notebooks in batch: their reports, the command line, and sweeps."""

from sigmm_utils.batch.report import Report
from sigmm_utils.batch.showing import escaped

__all__ = ["Report", "escaped"]
