"""When the market was observed: the stretches in which both trades and quotes were recorded."""

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support.threads import in_threads
from sigmm_utils.ticks.files.arrays import Arrays, even_sample, take
from sigmm_utils.ticks.files.book import quote_met
from sigmm_utils.ticks.files.clock import DAY, SECOND, Nanoseconds, show_span
from sigmm_utils.ticks.files.faults import Fault
from sigmm_utils.ticks.files.options import Notes
from sigmm_utils.ticks.files.streams import Streams

Spans = NDArray[np.int64]  # rows of start and end

SHORTEST_GAP = 120 * SECOND
GAP_IN_LONG_WAITS = 30  # a Poisson stream falls silent for so long once in 10^30 waits
SHORTEST_OUTAGE = 2 * SECOND
LINGER = 3  # long waits for which a last quote stands, as many feeds write only changes
OUTAGE_SHARE = 0.02  # of the time, from which outages are worth leaving out
MOSTLY_SILENT = 0.95  # past this share of the time, the silences are the stream's usual waits
_ALWAYS = np.iinfo(np.int64)


def find_sessions(
    streams: Streams, max_gap: float | None, hours: Spans | None, notes: Notes
) -> Spans:
    """The time in which neither stream has a gap, the quotes no outage, and the market no pause.

    Outages are looked for within the `hours`, for a market may be much quieter outside them.
    """
    trades, quotes = streams.prints["time"], streams.quotes["time"]
    waits = [(quotes[0] - 1, signal["time"][0]) for signal in streams.signals.values()]
    pauses = np.r_[streams.pauses, np.array(waits, np.int64).reshape(-1, 2)]
    trading, quoting = in_threads(lambda times: _Silences(times, max_gap), (trades, quotes))
    busy = quoting if hours is None else _Silences(quotes[within(quotes, hours)], None)
    if max_gap is None and (shortest := busy.shortest_outage()):
        rows = busy.rows[busy.longer_than(shortest)]
        pauses = np.r_[pauses, np.column_stack([busy.times[rows], busy.times[rows + 1]])]
        notes.remarks.append(
            f"{len(rows):,} silence(s) of the quotes longer than {shortest / SECOND:.3g} s are "
            "taken for outages; max_gap overrides that"
        )
    both = intersect(trading.runs(linger=0), quoting.runs(linger=LINGER))
    observed = intersect(both, _outside(pauses[pauses[:, 1] > pauses[:, 0]]))
    if trades[0] == trades[-1]:
        raise Fault("too few orders: all the trades have one time stamp")
    if not len(observed):
        raise Fault(
            f"the trades ({show_span(trades)}), the quotes ({show_span(quotes)}) and any signals "
            "do not overlap in time; if one is in UTC and another is local, set time_zone"
        )
    if not len(sessions := observed if hours is None else intersect(observed, hours)):
        span = show_span(observed.ravel())
        raise Fault(f"nothing was observed within the hours, only from {span}; check time_zone")
    return sessions


def observed_prints(streams: Streams, sessions: Spans, notes: Notes) -> Arrays:
    """Those in the sessions, but for any that would meet a quote of the session before."""
    quotes, met = streams.quotes["time"], quote_met(streams.quotes, sessions[1:, 0])
    following = quotes[np.minimum(met + 1, len(quotes) - 1)]
    later = sessions.copy()
    later[1:, 0] += (quotes[met] <= sessions[:-1, 1]) & (following == sessions[1:, 0])
    observed = within(streams.prints["time"], later)
    notes.count("prints outside the time observed", ~observed)
    return take(streams.prints, observed)


class _Silences:
    """A stream's long waits. Those past `gap` end a session; shorter ones may be outages."""

    def __init__(self, times: Nanoseconds, max_gap: float | None) -> None:
        waits = np.diff(times)
        sample = even_sample(waits)
        sample = sample[sample > 0]
        self.times, self.count = times, len(sample)
        self.long_wait = float(np.quantile(sample, 0.9, method="lower")) if len(sample) else np.inf
        usual = max(SHORTEST_GAP, GAP_IN_LONG_WAITS * self.long_wait)
        self.gap = usual if max_gap is None else max_gap * SECOND
        self.rows = np.flatnonzero(waits > int(min(self.gap, self.long_wait, _ALWAYS.max // 2)))
        self.waits = waits[self.rows]
        self.observed = max(float(waits.sum() - self.waits[self.waits > self.gap].sum()), 1.0)

    def runs(self, linger: int) -> Spans:
        breaks = self.rows[self.waits > self.gap]
        after = int(min(linger * self.long_wait, self.gap, DAY)) if linger else 0
        return np.c_[self.times[np.r_[0, breaks + 1]], self.times[np.r_[breaks, -1]] + after]

    def longer_than(self, wait: float) -> NDArray[np.bool_]:
        return (self.waits > wait) & (self.waits <= self.gap)

    def share(self, wait: float) -> float:
        """Of the time observed, in silences longer than `wait`."""
        return float(self.waits[self.longer_than(wait)].sum()) / self.observed

    def shortest_outage(self) -> float | None:
        """A length that parts outages from the market's own lulls, if there is a clear one.

        Lulls come in all lengths, each rarer than the last. Outages stand apart: they take up much
        more time than the silences that are a little shorter, and the stream is busy between them.
        """
        wait = max(4 * self.long_wait, SHORTEST_OUTAGE)
        while self.count >= 200 and wait < self.gap and (beyond := self.share(wait)) > OUTAGE_SHARE:
            between = np.diff(self.rows[self.longer_than(wait)], prepend=0, append=len(self.times))
            stand_apart = self.share(wait / 2.5) - beyond < beyond / 5 and np.median(between) >= 10
            if stand_apart and beyond < MOSTLY_SILENT:
                return wait
            wait *= 1.25
        return None


def within(times: NDArray, sessions: NDArray) -> NDArray[np.bool_]:
    """Which of the sorted `times` lie in a session, its ends included."""
    inside = np.zeros(len(times), bool)
    firsts = np.searchsorted(times, sessions[:, 0])
    for start, end in zip(firsts, np.searchsorted(times, sessions[:, 1], "right"), strict=True):
        inside[start:end] = True
    return inside


def intersect(first: Spans, second: Spans) -> Spans:
    """The time that both cover. The spans within each must not overlap."""
    edges = np.concatenate([first, second]).ravel()
    steps = np.tile([1, -1], len(edges) // 2)
    order = np.argsort(edges, kind="stable")
    opened = np.flatnonzero(np.cumsum(steps[order]) == 2)
    spans = np.column_stack([edges[order][opened], edges[order][opened + 1]])
    return spans[spans[:, 1] > spans[:, 0]]


def _outside(pauses: Spans) -> Spans:
    pauses = pauses[np.argsort(pauses[:, 0])]
    starts = np.r_[_ALWAYS.min, np.maximum.accumulate(pauses[:, 1])]
    spans = np.column_stack([starts, np.r_[pauses[:, 0], _ALWAYS.max]])
    return spans[spans[:, 1] > spans[:, 0]]
