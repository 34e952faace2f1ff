"""Running notebooks in batch: their reports, the command line, and sweeps."""

from sigmm_utils.batch.report import Report

__all__ = ["Report"]
