"""When the market was observed: the stretches in which both trades and quotes were recorded."""

import numpy as np
from numpy.typing import NDArray

from sigmm_utils.ticks.files.clock import SECOND, UNITS, Nanoseconds
from sigmm_utils.ticks.files.streams import Streams

SHORTEST_GAP = 120 * SECOND
GAP_IN_LONG_WAITS = 30  # a Poisson stream falls silent for so long once in 10^30 waits


def find_sessions(streams: Streams, max_gap: float | None) -> NDArray[np.int64]:
    """Rows of start and end. A silence of either stream past `max_gap` seconds ends a session."""
    always = np.iinfo(np.int64)
    unhalted = np.r_[always.min, streams.halts.ravel(), always.max].reshape(-1, 2)
    trading = _runs(streams.prints["time"], max_gap, linger=0)
    # Many feeds write a quote only when it changes, so the last one stands for a while.
    quoting = _runs(streams.quotes["time"], max_gap, linger=3)
    return _intersect(_intersect(trading, quoting), unhalted)


def keep_hours(sessions: NDArray[np.int64], hours: tuple[int, int]) -> NDArray[np.int64]:
    day = UNITS["days"]
    midnights = np.arange(sessions[0, 0] // day - 1, sessions[-1, 1] // day + 1) * day
    return _intersect(sessions, midnights[:, None] + hours)


def within(times: NDArray, sessions: NDArray) -> NDArray[np.bool_]:
    """Which of the sorted `times` lie in a session, its ends included."""
    first = np.searchsorted(times, sessions[:, 0], "left")
    last = np.searchsorted(times, sessions[:, 1], "right")
    inside = np.zeros(len(times), bool)
    for start, end in zip(first, last, strict=True):
        inside[start:end] = True
    return inside


def _runs(times: Nanoseconds, max_gap: float | None, linger: int) -> NDArray[np.int64]:
    stride = (len(times) - 1) // 100_000 + 1
    sample = times[1::stride] - times[:-1:stride]
    sample = sample[sample > 0]
    long_wait = float(np.quantile(sample, 0.9, method="lower")) if len(sample) else np.inf
    usual = max(SHORTEST_GAP, GAP_IN_LONG_WAITS * long_wait)
    limit = usual if max_gap is None else max_gap * SECOND
    # A break can lie only within a stride that is itself too long.
    suspect = np.flatnonzero(np.diff(times[::stride], append=times[-1]) > limit)
    rows = (stride * suspect[:, None] + np.arange(stride)).ravel()
    rows = rows[rows < len(times) - 1]
    breaks = rows[times[rows + 1] - times[rows] > limit]
    after = int(min(linger * long_wait, limit, 86_400 * SECOND)) if linger else 0
    return np.column_stack([times[np.r_[0, breaks + 1]], times[np.r_[breaks, -1]] + after])


def _intersect(first: NDArray[np.int64], second: NDArray[np.int64]) -> NDArray[np.int64]:
    edges = np.concatenate([first, second]).ravel()
    steps = np.tile([1, -1], len(edges) // 2)
    order = np.argsort(edges, kind="stable")
    opened = np.flatnonzero(np.cumsum(steps[order]) == 2)
    spans = np.column_stack([edges[order][opened], edges[order][opened + 1]])
    return spans[spans[:, 1] > spans[:, 0]]
