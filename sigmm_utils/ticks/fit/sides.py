"""Estimates for the buys and for the sales, and whether the two get a value each or share one."""

from typing import Any

import numpy as np

from sigmm_utils._support.estimates import Estimate, jackknife_ratios
from sigmm_utils.market import Floats
from sigmm_utils.market.sides import PerSide
from sigmm_utils.ticks.tape import Ticks

BLOCKS = 50  # equal stretches of time, of which the jackknife leaves out each in turn
MIN_ORDERS = 50
BOTH = -1  # the row of `ratios` that pools the sides
# Two sides differ plainly if they are apart by this share of their mean, and by so many errors.
PLAIN_SHARE, PLAIN_ERRORS = 0.1, 4.5


class Blocks:
    """Some of a tape's orders, grouped by their side and by their block of time."""

    def __init__(self, ticks: Ticks, counted: Any = slice(None), blocks: int = BLOCKS) -> None:
        starts = ticks.locate(np.arange(1, blocks) * ticks.duration / blocks)[0]
        time, side = (ticks.orders[name].to_numpy()[counted] for name in ("time", "side"))
        lengths = np.diff(np.searchsorted(time, starts), prepend=0, append=len(time))
        self.side = (side < 0).astype(np.intp)  # 0 for a buy, 1 for a sale
        self._cells = np.repeat(np.arange(blocks), lengths) + blocks * self.side
        self._size = 2 * blocks
        self.counts = self.total(None)
        self.has_both_sides = self.counts.sum(axis=1).min() >= MIN_ORDERS

    def total(self, values: np.ndarray | None) -> Floats:
        """The sum of a value for each order, as [side, block]."""
        return np.bincount(self._cells, values, self._size).reshape(2, -1).astype(float)


def ratios(above: Floats, below: Floats) -> Floats:
    """The jackknife of a ratio of `Blocks.total`s for the buys, for the sales, and for BOTH."""
    pairs = zip([*above, above.sum(axis=0)], [*below, below.sum(axis=0)], strict=True)
    return np.array([jackknife_ratios(*pair) for pair in pairs])


def plainly_differ(jackknives: Floats) -> bool:
    """`jackknives[side]` is that side's value on all the blocks, and then without each in turn."""
    if not np.isfinite(jackknives).all():
        return False
    gap, error = Estimate.of_jackknife(jackknives[0] - jackknives[1])
    return abs(gap) > max(PLAIN_SHARE * jackknives[:, 0].mean(), PLAIN_ERRORS * error)


def per_side(values: Floats) -> PerSide:
    """One number if the sides have the same, and otherwise the pair, buys first."""
    buys, sales = np.broadcast_to(values, 2).tolist()
    return buys if buys == sales else (buys, sales)
