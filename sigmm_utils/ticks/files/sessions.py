"""When the market was observed: the stretches in which both trades and quotes were recorded."""

from collections.abc import Iterable
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support.compiled import kernel
from sigmm_utils.ticks.files.arrays import NEVER, Arrays, Flags, Spans, even_sample, take
from sigmm_utils.ticks.files.book import quote_met
from sigmm_utils.ticks.files.clock import DAY, SECOND, Nanoseconds, show_span
from sigmm_utils.ticks.files.faults import Fault
from sigmm_utils.ticks.files.options import Notes
from sigmm_utils.ticks.files.streams import Stream
from sigmm_utils.ticks.files.zones import open_hours

SHORTEST_GAP = 120 * SECOND
GAP_IN_LONG_WAITS = 30  # a Poisson stream falls silent for so long once in 10^30 waits
SHORTEST_OUTAGE = 2 * SECOND
LINGER = 3  # long waits for which a last quote stands, as many feeds write only changes
OUTAGE_SHARE = 0.02  # of the time, from which outages are worth leaving out
MOSTLY_SILENT = 0.95  # past this share of the time, the silences are the stream's usual waits
_INT64 = np.iinfo(np.int64)


def find_sessions(
    traded: Stream,
    quoted: Stream,
    signals: Iterable[Stream],
    max_gap: float | None,
    hours: tuple[int, int] | None,
    zone: ZoneInfo | None,
    notes: Notes,
) -> Spans:
    """The time in which neither stream has a gap, the quotes no outage, and the market no pause.

    Outages are looked for within the `hours`, for a market may be much quieter outside them.
    """
    trades, quotes = traded.rows["time"], quoted.rows["time"]
    if trades[0] == trades[-1]:
        raise Fault("too few orders: all the trades have one time stamp")
    pauses = [traded.pauses, quoted.pauses, _gaps(trades, max_gap), _gaps(quotes, max_gap, LINGER)]
    for rows, rolls in signals:
        pauses += [rolls, np.array([_INT64.min, rows["time"][0]])]
    if hours:
        opened = open_hours(min(trades[0], quotes[0]), max(trades[-1], quotes[-1]), hours, zone)
        pauses, quotes = [*pauses, _outside(opened)], quotes[within(quotes, opened)]
    pauses += [_outages(quotes, notes)] if max_gap is None else []
    if not len(sessions := _outside(np.vstack(pauses))):
        raise Fault(
            f"the trades ({show_span(trades)}), the quotes ({show_span(quoted.rows['time'])}) and "
            "any signals or hours do not overlap in time; if only some are in UTC, set time_zone"
        )
    return sessions


def observed_prints(
    prints: Arrays, quotes: Arrays, first_quote: int, sessions: Spans, notes: Notes
) -> Arrays:
    """Those in the sessions, but for any that would meet no quote, or one of the session before."""
    times, met = quotes["time"], quote_met(quotes, sessions[1:, 0])
    following = times[np.minimum(met + 1, len(times) - 1)]
    later = sessions.copy()
    later[1:, 0] += (times[met] <= sessions[:-1, 1]) & (following == sessions[1:, 0])
    observed = within(prints["time"], np.maximum(later, [first_quote + 1, _INT64.min]))
    notes.count("prints outside the time observed", ~observed)
    return take(prints, observed)


def standing_quotes(quotes: Arrays, sessions: Spans) -> Arrays:
    """The quotes within the sessions, and the one that stood as each began."""
    kept = within(quotes["time"], sessions)
    kept[quote_met(quotes, sessions[:, 0])] = True
    return take(quotes, kept)


def _usual_waits(times: Nanoseconds) -> tuple[float, float]:
    """A long wait, which one in ten exceeds, and the silence that ends a session by default."""
    waits = even_sample(times[1:]) - even_sample(times[:-1])
    long_wait = float(np.quantile(waits[waits > 0], 0.9, method="lower")) if waits.any() else DAY
    return long_wait, max(SHORTEST_GAP, GAP_IN_LONG_WAITS * long_wait)


def _silences(times: Nanoseconds, longer_than: float) -> NDArray[np.intp]:
    """The rows after which nothing comes for so long."""
    _mark_waits(times, int(min(longer_than, _INT64.max)), marks := np.empty(len(times) - 1, bool))
    return np.flatnonzero(marks)


@kernel
def _mark_waits(times: Nanoseconds, longer_than: int, marks: Flags) -> None:
    """A column of all the waits would take longer to allocate than this takes to run."""
    for row in range(len(marks)):
        marks[row] = times[row + 1] - times[row] > longer_than


def _gaps(times: Nanoseconds, max_gap: float | None, linger: int = 0) -> Spans:
    """The time before a stream's first row, in its long silences, and after its last row."""
    long_wait, gap = _usual_waits(times)
    gap = gap if max_gap is None else max_gap * SECOND
    rows, stands = _silences(times, gap), int(min(linger * long_wait, gap, DAY))
    starts = np.r_[_INT64.min, times[np.r_[rows, -1]] + stands]
    return np.column_stack([starts, np.r_[times[0], times[rows + 1], _INT64.max]])


def _outages(times: Nanoseconds, notes: Notes) -> Spans:
    """The silences too short for gaps, if a clear length parts them from the market's own lulls.

    Lulls come in all lengths, each rarer than the last. Outages stand apart: they take up much
    more time than the silences that are a little shorter, and the stream is busy between them.
    """
    long_wait, gap = _usual_waits(times)
    shortest = max(4 * long_wait, SHORTEST_OUTAGE)
    if len(np.unique(even_sample(times, 2000))) <= 200:
        return NEVER
    rows = _silences(times, shortest / 2.5)
    waits = times[rows + 1] - times[rows]
    shares = waits * (waits <= gap) / max(times[-1] - times[0] - waits[waits > gap].sum(), 1)
    while (beyond := shares[waits > shortest].sum()) > OUTAGE_SHARE:
        out = rows[(waits > shortest) & (waits <= gap)]
        is_busy = np.median(np.diff(out, prepend=0, append=len(times))) >= 10
        stand_apart = shares[waits > shortest / 2.5].sum() < 1.2 * beyond
        if is_busy and stand_apart and beyond < MOSTLY_SILENT:
            notes.remarks.append(
                f"{len(out):,} silence(s) of the quotes longer than {shortest / SECOND:.3g} s are "
                "taken for outages; max_gap overrides that"
            )
            return np.column_stack([times[out], times[out + 1]])
        shortest *= 1.25
    return NEVER


def within(times: NDArray, sessions: NDArray) -> Flags:
    """Which of the sorted `times` lie in a session, its ends included."""
    inside = np.zeros(len(times), bool)
    firsts = np.searchsorted(times, sessions[:, 0])
    for start, end in zip(firsts, np.searchsorted(times, sessions[:, 1], "right"), strict=True):
        inside[start:end] = True
    return inside


def _outside(pauses: Spans) -> Spans:
    pauses = pauses[pauses[:, 1] > pauses[:, 0]]
    pauses = pauses[np.argsort(pauses[:, 0])]
    starts = np.r_[_INT64.min, np.maximum.accumulate(pauses[:, 1])]
    spans = np.column_stack([starts, np.r_[pauses[:, 0], _INT64.max]])
    return spans[spans[:, 1] > spans[:, 0]]
