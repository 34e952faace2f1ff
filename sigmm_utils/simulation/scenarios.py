"""A scenario's episodes as the simulator plays them: one row at a time, the same for every policy.

Each episode is one line of numbers, in which a row is its time, the price's move, the order, and
the signals that the policy reads. A row whose time is infinite ends it.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import Lock
from typing import Any

import numpy as np

from sigmm_utils._support.compiled import inline
from sigmm_utils.market import ASK, BID, MAX_INVENTORY, NO_FILL, Floats, Market
from sigmm_utils.market.scenarios import Rows, column, draw_rows
from sigmm_utils.signature.letters import Event
from sigmm_utils.simulation.flows import toss
from sigmm_utils.simulation.prices import Draws, random_for
from sigmm_utils.simulation.records import LANES, Lanes

_TIME_COLUMN, _MOVE_COLUMN, _ORDER_COLUMN, _FIRST_SIGNAL = range(4)
_KEPT_ROWS = 8_000_000
_kept: dict[int, dict[Any, Floats]] = {}  # the episodes of each scenario that is `drawn_once`


@contextmanager
def drawn_once(market: Market) -> Iterator[None]:
    """Keep the episodes of any scenario of the market, while several policies play them."""
    _kept[id(market.scenario)] = {}
    try:
        yield
    finally:
        _kept.pop(id(market.scenario), None)


class ScenarioRows(Draws):
    """Episode n of a key always has the same rows, whoever asks for it."""

    def __init__(self, market: Market, signals: Sequence[str] = ()) -> None:
        self._market, self._signals = market, tuple(signals)
        self.width = _FIRST_SIGNAL + len(signals)
        self.block = min(self.fitting(self.width * market.typical_rows), LANES)
        # A user's code then need not be safe for threads, and threads do not fight for Python.
        self._lock = Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return ScenarioRows, (self._market, self._signals)

    def rows(self, key: np.uint64, episode: int) -> Rows:
        """What the scenario returned for one episode."""
        assert self._market.scenario is not None
        return draw_rows(self._market.scenario, self._market.horizon, random_for(key, episode))

    def paths(self, key: np.uint64, episodes: range) -> Floats:
        with self._lock:
            tables = [self._kept_table(key, episode) for episode in episodes]
        lines = np.full((len(tables), max(map(len, tables)) + 1, self.width), math.inf)
        for line, table in zip(lines, tables, strict=True):
            line[: len(table)] = table
        return lines.reshape(len(tables), -1)

    def _kept_table(self, key: np.uint64, episode: int) -> Floats:
        kept = _kept.get(id(self._market.scenario), {})
        name = key, episode, self._market.horizon, self._signals
        table = kept[name] if name in kept else self._table(self.rows(key, episode))
        if len(kept) * self._market.typical_rows < _KEPT_ROWS:
            kept[name] = table
        return table

    def _table(self, rows: Rows) -> Floats:
        """A copy, since a scenario may write its next episode into the same arrays."""
        table = np.zeros((len(rows["time"]), self.width))
        # An episode ends on reaching the horizon, so rows that stand there come just before it.
        table[:, _TIME_COLUMN] = np.minimum(rows["time"], math.nextafter(self._market.horizon, 0))
        table[1:, _MOVE_COLUMN] = rows["price"][1:] - rows["price"][:-1]
        table[:, _ORDER_COLUMN] = rows["order"]
        assert self._market.scenario is not None
        for place, name in enumerate(self._signals, start=_FIRST_SIGNAL):
            table[:, place] = column(self._market.scenario, rows, name)
        return table


@inline
def next_row(line: Floats, width: int, episodes: Lanes, steps: Lanes, lane: int) -> None:
    """Move an episode to its next row, or to its deadline if that comes first."""
    row = line[episodes.node[lane] * width :]
    side, move, order = NO_FILL, 0.0, 0.0
    steps.exposure[ASK, lane] = steps.exposure[BID, lane] = 0.0
    if row[_TIME_COLUMN] <= episodes.deadline[lane]:
        episodes.time[lane], move, order = row[_TIME_COLUMN], row[_MOVE_COLUMN], row[_ORDER_COLUMN]
        episodes.node[lane] += 1
        if order:
            side = toss(episodes, steps, lane, ASK if order > 0 else BID)
        episodes.quiet_rows[lane] += side == NO_FILL
    else:
        episodes.time[lane] = episodes.deadline[lane]
    steps.side[lane], episodes.order[lane] = side, order
    episodes.order_size[lane] = int(min(abs(order), 2 * MAX_INVENTORY))
    steps.price_move[lane], steps.variation[lane] = move, move * move


@inline
def show_row(line: Floats, width: int, episodes: Lanes, lane: int, event: Event) -> None:
    """Write the latest order and signals into `event`. Before the first row they are zero."""
    event.order, latest = episodes.order[lane], episodes.node[lane] - 1
    for place in range(width - _FIRST_SIGNAL):
        event.signals[place] = line[latest * width + _FIRST_SIGNAL + place] if latest >= 0 else 0.0
