"""A recorded market: its orders, its quotes, and when it was observed."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from sigmm_utils._support import checks
from sigmm_utils.market import Floats
from sigmm_utils.ticks.files.sessions import within


@dataclass(frozen=True, eq=False, repr=False)
class Ticks:
    """What `read_ticks` returns. Times are seconds since `origin`. Print it for a report.

    `orders` has one row a market order: `time`, `side` (+1 buys, −1 sells), `price` (the farthest
    it reached), `size`, the `mid` and `spread` strictly before it, and its `depth` from that mid.
    `quotes` has `time`, `bid` and `ask`. `sessions` has the start and end of each stretch observed.
    """

    orders: pd.DataFrame
    quotes: pd.DataFrame
    sessions: Floats
    origin: pd.Timestamp
    name: str
    recognised: tuple[str, ...] = ()
    dropped: dict[str, int] = field(default_factory=dict)

    @property
    def duration(self) -> float:
        """Seconds observed, without gaps and closed hours."""
        return float(self._elapsed[-1])

    @property
    def tick(self) -> float:
        """The smallest step between quoted prices, but for the odd quote off the grid."""
        sample = self.quotes.iloc[:: len(self.quotes) // 50_000 + 1]
        quoted = sample[["bid", "ask"]].to_numpy()
        digits = 11 - math.ceil(math.log10(np.abs(quoted).max() or 1.0))  # the rest is float noise
        prices, counts = np.unique(quoted.round(digits), return_counts=True)
        steps = np.repeat(np.diff(prices), np.minimum(counts[1:], counts[:-1]))
        return float(f"{np.quantile(steps, 0.02, method='lower'):.6g}") if len(steps) else 0.0

    @property
    def _elapsed(self) -> Floats:
        return np.r_[0.0, np.cumsum(self.sessions[:, 1] - self.sessions[:, 0])]

    def locate(self, observed: float | Floats) -> tuple[Floats, NDArray[np.intp]]:
        """The time, and the session, at which so many seconds have been `observed`."""
        session = np.searchsorted(self._elapsed[:-1], observed, "right") - 1
        return self.sessions[session, 0] + (observed - self._elapsed[session]), session

    def touch(self, times: ArrayLike, strictly_before: bool = False) -> tuple[Floats, Floats]:
        """The best bid and ask at `times`."""
        recorded = self.quotes["time"].to_numpy()
        after = np.searchsorted(recorded, times, "left" if strictly_before else "right")
        rows = np.maximum(after - 1, 0)
        return self.quotes["bid"].to_numpy()[rows], self.quotes["ask"].to_numpy()[rows]

    def mid(self, times: ArrayLike) -> Floats:
        bid, ask = self.touch(times)
        return (bid + ask) / 2

    def split(self, share: float = 0.5) -> tuple["Ticks", "Ticks"]:
        """The first `share` of the time observed, to fit on, and the rest, to replay."""
        cut = float(self.locate(checks.between("share", share, 0.01, 0.99) * self.duration)[0])
        return self._during(-np.inf, cut), self._during(np.nextafter(cut, np.inf), np.inf)

    def follows(self, earlier: "Ticks") -> bool:
        """Whether all of this was observed after `earlier`, by their time stamps."""
        shift = (self.origin - earlier.origin).total_seconds()
        return bool(shift + self.sessions[0, 0] > earlier.sessions[-1, 1])

    def _during(self, start: float, end: float) -> "Ticks":
        sessions = np.clip(self.sessions, start, end)
        sessions = sessions[sessions[:, 1] > sessions[:, 0]]
        orders = self.orders[within(self.orders["time"].to_numpy(), sessions)]
        first, last = np.searchsorted(self.quotes["time"].to_numpy(), [start, end])
        quotes = self.quotes.iloc[max(first - 1, 0) : last]
        return replace(
            self,
            orders=orders.reset_index(drop=True),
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
            ]
        )
