"""Rows that the market never showed as recorded: repeated, far from the book, or out of time."""

import numpy as np
import pandas as pd

from sigmm_utils.market import Floats
from sigmm_utils.ticks.files.arrays import Arrays, Flags, even_sample, sample_runs, take
from sigmm_utils.ticks.files.book import quote_met
from sigmm_utils.ticks.files.clock import DAY, RARE_STEPS, SECOND, Nanoseconds, show_time
from sigmm_utils.ticks.files.options import Notes

DISTINCT_IDS = 0.2  # the share of a column's values that must differ, for it to number the trades
FAR_DEPTHS = 25  # upper quartiles of the depth; an exponential law passes so many once in 10^15
TAIL_STEP = 3  # the ratio between one band of depths and the next
FAR_REACH, LATE_REACH = 1.0, 0.05  # seconds, either way, in which the book may explain a print
STAND_APART = 5  # strays for each print nearer the book; an exponential law gives at most 3.4
WELL_PAST = 3  # spreads beyond the best quote
UNFOLLOWED = 0.9  # of a print's distance; after a true sweep the book has gone more of the way
FEWEST_STRAYS = 10
LATE_SHARE, FLASH_SHARE = 0.002, 0.0002  # of the prints and of the quotes, from which we warn
FLASH_LIFE = 1e-3  # of the wait before a quote: too short for a price to go and come back
LASTING_ROWS = 5  # that stay behind after a step back; fewer are only late, and sorting mends that


def without_repeats(prints: Arrays, notes: Notes) -> Arrays:
    """Drop prints whose id has come before that day."""
    ids = prints.pop("id", None)
    if ids is not None and (ids[1:] <= ids[:-1]).any():
        shared = pd.Series(ids).duplicated(keep=False).to_numpy() & (ids != 0)
        if shared.any() and len(pd.unique(ids)) > DISTINCT_IDS * len(ids):
            keys = take(prints | {"id": ids, "time": prints["time"] // DAY}, shared)
            shared[shared.copy()] = pd.DataFrame(keys).duplicated()
            notes.count("prints that repeat an earlier id", shared)
            return take(prints, ~shared)
    return prints


def _range_quoted(quotes: Arrays, times: Nanoseconds, reach: float) -> tuple[Floats, Floats]:
    """The lowest bid and highest ask from `reach` before each time to the next quote after it."""
    firsts = quote_met(quotes, times - round(reach * SECOND))
    lasts = np.searchsorted(quotes["time"][:-1], times + round(reach * SECOND))
    bid, ask, edges = quotes["bid"], quotes["ask"], np.column_stack([firsts, lasts]).ravel()
    lowest, highest = np.minimum.reduceat(bid, edges)[::2], np.maximum.reduceat(ask, edges)[::2]
    return np.minimum(lowest, bid[lasts]), np.maximum(highest, ask[lasts])


def far_prints(prints: Arrays, quotes: Arrays, orders: Arrays) -> Flags:
    """Prints far outside a book that did not move, as block trades and mistyped prices are."""
    far = np.zeros(len(prints["time"]), bool)
    if len(orders["time"]) < FEWEST_STRAYS:
        return far
    depths = orders["depth"]
    usual = np.maximum(np.abs(even_sample(depths)), even_sample(orders["spread"]) / 2)
    limit = FAR_DEPTHS * np.quantile(usual, 0.75)
    deep = np.abs(depths[(depths > limit / TAIL_STEP) | (depths < -limit / TAIL_STEP)])
    # A tail that only thins out is the market's own. Strays stand apart from it.
    while 0 < np.sum(deep > limit) <= np.sum((deep > limit / TAIL_STEP) & (deep <= limit)):
        limit *= TAIL_STEP
    if not 0 < limit < deep.max(initial=0):
        return far
    met = quote_met(quotes, prints["time"])
    rows = np.flatnonzero(np.abs(prints["price"] - quotes["bid"][met]) > limit)
    lowest, highest = _range_quoted(quotes, prints["time"][rows], FAR_REACH)
    prices, before = prints["price"][rows], quotes["bid"][met[rows]]
    beyond = np.maximum(prices - highest, lowest - prices)
    far[rows] = (beyond > limit) & (beyond > UNFOLLOWED * np.abs(prices - before))
    return far


def late_prints(prints: Arrays, quotes: Arrays) -> list[str]:
    """Prints that the book of their time cannot explain were made elsewhere, or earlier.

    They buy below every recent bid, and as many then hide above it. Or they stand in a cluster
    well past a book that ignores them.
    """
    prints = take(prints, sample_runs(len(prints["time"]), 20_000))
    met = quote_met(quotes, prints["time"])
    bid, ask = quotes["bid"][met], quotes["ask"][met]
    fewest, spread = FEWEST_STRAYS + LATE_SHARE * len(met), np.median(ask - bid)
    past = np.maximum(prints["price"] - ask, bid - prints["price"])
    times, prices, sides = (prints[role][past > 0] for role in ("time", "price", "side"))
    lowest, highest = _range_quoted(quotes, times, LATE_REACH)
    backward = np.where(sides > 0, prices < lowest, prices > highest).sum()
    lowest, highest = _range_quoted(quotes, times, FAR_REACH)
    well_past = (WELL_PAST - 0.5) * spread
    strays = np.sum(np.maximum(prices - highest, lowest - prices) > well_past)
    if strays >= fewest:
        # Under any law that falls with depth, many more prints stop well short of the usual stray.
        short = max(well_past, np.median(past[past > well_past]) / 2)
        nearer = np.sum((past > spread / 100) & (past < short))
        strays *= spread > 0 and strays >= STAND_APART * nearer
    if backward < max(FEWEST_STRAYS, LATE_SHARE * len(met)) and strays < fewest:
        return []
    return [
        f"{max(backward, strays) / len(met):.1%} of the prints lie on the wrong side of the book, "
        "or several spreads outside it, as late reports and block trades do, and they fill quotes "
        "that they never met; map time in columns to the time of execution, or remove them"
    ]


def flashing_quotes(quotes: Arrays) -> list[str]:
    """Quotes wholly apart from both neighbours, and gone at once, as resent old rows are."""
    rows = sample_runs(len(quotes["time"]) - 2) + 1
    bid, ask, time = quotes["bid"], quotes["ask"], quotes["time"]
    brief = rows[time[rows + 1] - time[rows] < FLASH_LIFE * (time[rows] - time[rows - 1])]
    above = bid[brief] - np.maximum(ask[brief - 1], ask[brief + 1])
    below = np.minimum(bid[brief - 1], bid[brief + 1]) - ask[brief]
    flashes = brief[np.maximum(above, below) > np.abs(bid[brief + 1] - bid[brief - 1]) / 2]
    if len(flashes) < max(FEWEST_STRAYS, FLASH_SHARE * len(rows)):
        return []
    return [
        f"{len(flashes) / len(rows):.2%} of the quotes, from {show_time(time[flashes[0]])} on, "
        "leap past the other side of the book and are gone at once, as stale rows do, and each "
        "fills a quote at no risk; remove them, or map venue in columns if they are another venue's"
    ]


def steps_back(arrays: Arrays) -> list[str]:
    """A clock that goes back and stays there, in rows that are otherwise in order."""
    times = arrays["time"]
    back = np.flatnonzero(times[1:] < times[:-1])
    if 2 * len(back) > len(times):  # newest first
        return steps_back(take(arrays, slice(None, None, -1)))
    if len(back) > RARE_STEPS * len(times):
        return []
    edges = np.r_[0, back + 1, len(times)]
    for start, row, end in zip(edges, back, edges[2:], strict=False):
        step = times[row] - times[row + 1]
        lasts = end - row > LASTING_ROWS < row - start and times[row + LASTING_ROWS] < times[row]
        # Blocks of one venue or one kind of row each cover the same time, and sorting merges them.
        shared = min(times[row], times[end - 1]) - max(times[start], times[row + 1])
        are_blocks = 2 * shared > max(times[row] - times[start], times[end - 1] - times[row + 1])
        one_venue = "venue" not in arrays or arrays["venue"][row] == arrays["venue"][row + 1]
        if lasts and SECOND <= step < DAY and one_venue and not are_blocks:
            return [
                f"time steps back by {step / SECOND:,.0f} s after {show_time(times[row])}, and the "
                "rows were sorted. If their order was true, as when a clock is reset or an evening "
                "has the next trading day's date, a study learns from its future: correct the "
                "stamps, or set time_zone if summer time ended. If the file was only out of order, "
                "sort it"
            ]
    return []
