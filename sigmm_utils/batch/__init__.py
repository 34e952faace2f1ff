"""Running notebooks in batch: their reports, the command line, and sweeps."""

from importlib import import_module
from typing import Any

from sigmm_utils._support.showing import escaped

__all__ = ["Report", "escaped"]


def __getattr__(name: str) -> Any:
    """`Report` loads the learners, for which a command such as `sigmm redraw` should not wait."""
    if name != "Report":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.report").Report
