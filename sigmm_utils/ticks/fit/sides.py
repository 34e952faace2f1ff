"""Estimates for the buys and for the sales, and whether the two get a value each or share one."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support.estimates import Estimate, jackknife_ratios
from sigmm_utils.market import Floats, PerSide
from sigmm_utils.ticks.tape import Ticks

BLOCKS = 50  # equal stretches of time, of which the jackknife leaves out each in turn
MIN_ORDERS = 50
BOTH = -1  # the row of `ratios` that pools the sides
# Two sides differ plainly if they are apart by this share of their mean, and by so many errors.
PLAIN_SHARE, PLAIN_ERRORS = 0.1, 4.5


def block_edges(ticks: Ticks, times: Floats, blocks: int = BLOCKS) -> NDArray[np.intp]:
    """Where among the sorted `times` each of so many equal stretches begins, and the last ends."""
    starts = ticks.locate(np.arange(1, blocks) * ticks.duration / blocks)[0]
    return np.r_[0, np.searchsorted(times, starts), len(times)]


def count_orders(ticks: Ticks, blocks: int) -> Floats:
    """The orders as [side, block], with the buys first."""
    edges = block_edges(ticks, ticks.orders["time"].to_numpy(), blocks)
    bought = ticks.orders["side"].to_numpy() > 0
    buys = [np.count_nonzero(bought[start:end]) for start, end in pairwise(edges.tolist())]
    return np.array([buys, np.diff(edges) - buys], float)


def has_both_sides(counts: NDArray) -> bool:
    return counts.sum(axis=1).min() >= MIN_ORDERS


def ratios(above: NDArray, below: NDArray) -> Floats:
    """The jackknife of a ratio of totals by [side, block], for the buys, the sales, and BOTH."""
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
