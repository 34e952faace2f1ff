"""What the user has asked of a reading, and what the reading has to tell the user."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from threading import Lock
from typing import Any
from unicodedata import normalize
from zoneinfo import ZoneInfo

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils.ticks.files.clock import DAY, NS_PER, SECOND

QUOTE_COLUMNS = ("time", "bid", "ask", "bid_size", "ask_size")


@dataclass(frozen=True)
class Options:
    """How to read the files of one instrument. None leaves a choice to the files."""

    symbol: str | None
    time_unit: str | None
    day_first: bool | None
    decimal: str | None
    time_zone: Any  # becomes a ZoneInfo
    keep_off_exchange: bool
    signal_columns: Iterable[str] = ()

    def __post_init__(self) -> None:
        checks.one_of("time_unit", self.time_unit, (*NS_PER, None))
        checks.one_of("decimal", self.decimal, (".", ",", None))
        checks.flag("keep_off_exchange", self.keep_off_exchange)
        checks.settle(
            self,
            day_first=None if self.day_first is None else checks.flag("day_first", self.day_first),
            symbol=None if self.symbol is None else normalize("NFC", str(self.symbol)),
            time_zone=None if self.time_zone is None else _zone(self.time_zone),
        )


@dataclass
class Notes:
    """What goes into the report, gathered as the reading proceeds."""

    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    labels: dict[str, int] = field(default_factory=dict)  # one code a name, across all files
    _lock: Lock = field(default_factory=Lock)

    def doubt(self, *warnings: str) -> None:
        """Warn of flaws that could explain a profit."""
        self.warnings += warnings
        self.doubts += warnings

    def count(self, reason: str, rows: Any) -> None:
        with self._lock:
            self.dropped[reason] += int(np.count_nonzero(rows))

    def code(self, label: str) -> int:
        with self._lock:
            return self.labels.setdefault(label, len(self.labels))

    def names(self, codes: Iterable[int]) -> list[str]:
        labels = list(self.labels)
        return [labels[code] for code in codes]


def abridged(names: Iterable[str]) -> str:
    listed = sorted(set(names))
    return ", ".join(listed[:5]) + (", ..." if len(listed) > 5 else "")


def _zone(name: Any) -> ZoneInfo:
    try:
        return ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise ValueError(f'time_zone must be like "America/New_York", got {name!r:.80}') from None


def check_hours(hours: Any) -> tuple[int, int]:
    """The opening and the closing, in nanoseconds after midnight."""
    pair = hours if isinstance(hours, list | tuple) else str(hours).split("-")
    found = [re.fullmatch(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?", str(hour).strip()) for hour in pair]
    parts = [[int(part or 0) for part in hour.groups()] for hour in found if hour]
    times = [(3600 * hour + 60 * minute + second) * SECOND for hour, minute, second in parts]
    if len(pair) != 2 or len(times) != 2 or max(times) > DAY or times[0] == times[1]:
        raise ValueError(f'hours must be two times such as ("09:35", "16:00"), got {hours!r:.80}')
    opening, closing = times
    return opening, closing if closing > opening else closing + DAY


def check_signals(signals: Any) -> dict[str, Any]:
    """Each signal's `files` and how to read them, or None for a column of the user's own."""
    names = (signals,) if isinstance(signals, str) else () if signals is None else signals
    checked = {}
    for name in checks.instance("signals", names, list, tuple, Mapping):
        if not checks.instance("each of signals", name, str).strip() or name in QUOTE_COLUMNS:
            raise ValueError(f"signals must name columns of your own, got {name!r}")
        own = signals[name] if isinstance(signals, Mapping) else None
        checked[name] = own if own is None or isinstance(own, Mapping) else {"files": own}
    return checked
