"""A recorded market: its orders, its quotes, and when it was observed."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from sigmm_utils._support import checks
from sigmm_utils._support.views import html_view
from sigmm_utils.market import Floats
from sigmm_utils.ticks.files.grid import Grid, find_grid
from sigmm_utils.ticks.files.sessions import within


@dataclass(frozen=True, eq=False, repr=False)
class Ticks:
    """A recorded market, as `read_ticks` returns it. Print it for a report of the reading.

    All times are seconds since `origin`, and all prices are in the files' own unit.

    Attributes
    ----------
    orders
        One row for each market order: `time`, `side` (+1 buys, −1 sells), `price` (the farthest
        it reached), `size`, the `mid` and `spread` strictly before it, and its `depth`, which is
        the distance from that mid to that price.
    prints
        The single trades that make up the orders: `time`, `side`, `price` and `size`. A size is
        NaN where the files have none.
    quotes
        The best quotes: `time`, `bid` and `ask`, then `bid_size` and `ask_size` if the files have
        them, then one column for each name in `signals`.
    sessions
        The start and the end of each stretch of time that was observed, one stretch a row.
    origin
        The moment at which the first session starts.
    recognised, dropped, warnings
        How the files were understood, how many rows were left out for each reason, and what may
        make a fit wrong.
    doubts
        Those of the `warnings` that could explain a profit in a replay, such as a late clock.
    settings, instruments
        The options with which they were read, and the `signals` that came from files of their own.
    """

    orders: pd.DataFrame
    quotes: pd.DataFrame
    sessions: Floats
    origin: pd.Timestamp
    name: str
    prints: pd.DataFrame
    recognised: tuple[str, ...] = ()
    dropped: dict[str, int] = field(default_factory=dict)
    signals: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    settings: dict[str, object] = field(default_factory=dict)
    instruments: tuple[str, ...] = ()

    @property
    def duration(self) -> float:
        """Seconds observed, without gaps and closed hours."""
        return float(self._elapsed[-1])

    @property
    def tick(self) -> float:
        """The step of the grid that quotes lie on, whatever the odd quote between its marks."""
        return self._grid.tick

    def tick_at(self, times: ArrayLike) -> Floats:
        """The step of the grid at `times`, which may be wider than `tick`, or 0 if it is unclear.

        A step counts once 50 changes of price in a row have all kept to it.
        """
        starts = self.quotes["time"].to_numpy()[self._grid.rows[1:]]
        return self._grid.steps[np.searchsorted(starts, times, "right")]

    @cached_property
    def _grid(self) -> Grid:
        return find_grid(self.quotes["bid"].to_numpy(float), self.quotes["ask"].to_numpy(float))

    @cached_property
    def _elapsed(self) -> Floats:
        return np.r_[0.0, np.cumsum(self.sessions[:, 1] - self.sessions[:, 0])]

    def locate(self, observed: float | Floats) -> tuple[Floats, NDArray[np.intp]]:
        """The time, and the session, at which so many seconds have been `observed`."""
        session = np.searchsorted(self._elapsed[:-1], observed, "right") - 1
        return self.sessions[session, 0] + (observed - self._elapsed[session]), session

    def mid(self, times: ArrayLike) -> Floats:
        """The mid of the last quote at or before `times`, or else of the first."""
        rows = np.maximum(np.searchsorted(self.quotes["time"].to_numpy(), times, "right") - 1, 0)
        return (self.quotes["bid"].to_numpy()[rows] + self.quotes["ask"].to_numpy()[rows]) / 2

    def split(self, share: float = 0.5) -> tuple["Ticks", "Ticks"]:
        """The first `share` of the time observed, to fit on, and the rest, to replay."""
        cut = float(self.locate(checks.between("share", share, 0.01, 0.99) * self.duration)[0])
        return self.between(-np.inf, cut), self.between(np.nextafter(cut, np.inf), np.inf)

    def follows(self, earlier: "Ticks") -> bool:
        """Whether all of this was observed after `earlier`, by their time stamps."""
        shift = (self.origin.value - earlier.origin.value) / 1e9
        return bool(shift + self.sessions[0, 0] > earlier.sessions[-1, 1])

    def between(self, start: float, end: float) -> "Ticks":
        """What was observed from `start` to `end`, in seconds since `origin`, which is kept.

        The quotes begin with the one that stood at `start`.
        """
        sessions = np.clip(self.sessions, start, end)
        sessions = sessions[sessions[:, 1] > sessions[:, 0]]
        if len(sessions) == 0:
            raise ValueError(f"{self.name}: nothing was observed from {start:g} s to {end:g} s")
        orders, prints = (
            trades[within(trades["time"].to_numpy(), sessions)].reset_index(drop=True)
            for trades in (self.orders, self.prints)
        )
        first, last = np.searchsorted(self.quotes["time"].to_numpy(), [start, end])
        quotes = self.quotes.iloc[max(first - 1, 0) : last]
        return replace(
            self,
            orders=orders,
            prints=prints,
            quotes=quotes.reset_index(drop=True),
            sessions=sessions,
        )

    def __repr__(self) -> str:
        gaps = self.sessions[1:, 0] - self.sessions[:-1, 1]
        left_out = f", without {gaps.sum():,.0f} s in {len(gaps):,} gap(s)" if len(gaps) else ""
        return "\n".join(
            [
                *self.recognised,
                *(f"dropped {reason}: {count:,}" for reason, count in self.dropped.items()),
                f"{len(self.orders):,} market orders and {len(self.quotes):,} quotes "
                f"in {self.duration:,.0f} s{left_out}",
                *(f"warning: {warning}" for warning in self.warnings),
            ]
        )

    def _repr_html_(self) -> str:
        facts = [
            ("orders", len(self.orders), "market orders"),
            ("quotes", len(self.quotes), "records of the best bid and ask"),
            ("duration", self.duration, "seconds observed, without gaps and closed hours"),
            ("sessions", len(self.sessions), "unbroken stretches of time"),
            ("origin", self.origin, "the moment from which times are counted"),
            ("tick", self.tick, "the step of the grid that the quotes lie on"),
            ("signals", self.signals, "further columns that a policy may watch"),
        ]
        details = {
            "How the files were read": {"finding": self.recognised},
            "Rows left out": {"reason": list(self.dropped), "rows": list(self.dropped.values())},
        }
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return html_view(f"Ticks of {self.name}", facts, warnings, details)
