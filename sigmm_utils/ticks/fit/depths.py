"""A and k: how many orders come, and how far from the mid they reach."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sigmm_utils._support.estimates import Estimate, jackknife_ratios
from sigmm_utils.market import Floats
from sigmm_utils.ticks.tape import Ticks

BLOCKS = 50  # equal stretches of time, of which the jackknife leaves out each in turn
MIN_ORDERS = 50
CENSORED_SHARE = 0.005  # the deepest orders count only as deep, so a bad print cannot move k
MIN_DEEPER_SHARE = 0.05
POOR_FIT = 1 / 3  # the share of orders by which the fitted law may miss before we warn
REACH_DEPTHS = 40
DIFFERENT_ERRORS = 3  # standard errors by which the two fits of k must differ before we warn
ROUNDING_SHARE = 0.25  # of k: what the spread and the tick may explain, where the law holds


class _BlockOfOrders(NamedTuple):
    """The orders of one stretch of time."""

    excess: Floats  # of each depth over `min_depth`
    spread: Floats


def fit_depths(
    ticks: Ticks, min_depth: float
) -> tuple[dict[str, Estimate], pd.DataFrame, list[str]]:
    """The `rate` and, if the orders show it, the `fill_decay`; the table of reach; any warning."""
    # Depths are differences of prices: rounding them makes equal depths equal floats.
    depths = np.maximum(ticks.orders["depth"].to_numpy(), 0, dtype=np.float32)
    ranked = np.sort(depths)
    counted = ranked[np.searchsorted(ranked, np.float32(min_depth)) :]
    if (count := len(counted)) < MIN_ORDERS:
        raise ValueError(
            f"{ticks.name}: too few orders to calibrate: {count}"
            f"{f' reach a min_depth of {min_depth:g}' if min_depth else ''}, "
            f"and {MIN_ORDERS} are needed"
        )
    blocks = _blocks(ticks, depths, min_depth)
    side_seconds = np.full(BLOCKS, 2 * ticks.duration / BLOCKS)
    rates = jackknife_ratios(np.array([len(block.excess) for block in blocks]), side_seconds)
    usual, cap = (
        float(counted[int(share * (count - 1))]) - min_depth for share in (0.5, 1 - CENSORED_SHARE)
    )
    estimates = {"rate": Estimate.of_jackknife(rates)}
    reach, warnings = _reach(ranked, cap + min_depth, ticks.duration), []
    if (deeper := _share(block.excess > usual * 1.001 for block in blocks)) < MIN_DEEPER_SHARE:
        warnings.append(
            f"no fill_decay: {1 - deeper:.1%} of the orders stop within {usual + min_depth:.4g} of "
            "the mid, so they do not show how fills fall off with distance; the queue decides "
            "here. To learn from the tape itself, which needs no fill_decay, run sigmm backtest "
            "or sm.train(sm.RecordedMarket(ticks))"
        )
    else:
        decays, warnings = _decays(blocks, cap, ticks.tick, min_depth)
        estimates["rate"] = Estimate.of_jackknife(rates * np.exp(decays * min_depth))
        estimates["fill_decay"] = Estimate.of_jackknife(decays)
        reach["fitted"] = rates[0] * np.exp(-decays[0] * (reach["depth"] - min_depth))
        warnings = warnings or _judge_law(reach[reach["depth"] >= min_depth], rates[0])
    return estimates, reach, warnings


def _blocks(ticks: Ticks, depths: np.ndarray, min_depth: float) -> list[_BlockOfOrders]:
    """The orders that count. A block at a time, their arithmetic stays in the cache."""
    starts = ticks.locate(np.arange(1, BLOCKS) * ticks.duration / BLOCKS)[0]
    edges = np.searchsorted(ticks.orders["time"].to_numpy(), starts)
    spreads = np.split(ticks.orders["spread"].to_numpy(), edges)
    blocks = []
    for depth, spread in zip(np.split(depths, edges), spreads, strict=True):
        counted = depth >= np.float32(min_depth) if min_depth else slice(None)
        blocks.append(_BlockOfOrders(depth[counted].astype(float) - min_depth, spread[counted]))
    return blocks


def _decays(
    blocks: list[_BlockOfOrders], cap: float, tick: float, min_depth: float
) -> tuple[Floats, list[str]]:
    """k, then k without each block, and a warning if the law fails near the best quote.

    Orders pile up at the best quote and print only on ticks, and both bias the mean depth. The
    whole ticks that an order goes past the best quote are geometric, however it was rounded.
    """
    sums = [(np.sum(excess < cap), np.minimum(excess, cap).sum()) for excess, _ in blocks]
    overall = jackknife_ratios(*np.transpose(sums))
    tick = max(tick, 1e-6 * cap)
    margin = max(tick / 4, 1e-4 * cap)
    if not min_depth and (
        _share(excess == 0 for excess, _ in blocks) > CENSORED_SHARE
        or _share(excess < spread / 2 - margin for excess, spread in blocks) > 0.5
    ):
        return overall, []  # hidden orders or stale quotes: the best quote is no floor here
    trials = [
        _trials(excess, 0.0 if min_depth else spread / 2 + margin, cap, tick)
        for excess, spread in blocks
    ]
    tail = np.log1p(jackknife_ratios(*np.transpose(trials))) / tick
    if not 0 < tail[0] < math.inf:
        return overall, []
    if min_depth or abs(overall[0] / tail[0] - 1) < ROUNDING_SHARE:
        return tail, []
    if abs(overall[0] - tail[0]) < DIFFERENT_ERRORS * Estimate.of_jackknife(overall - tail).stderr:
        return overall, []
    return overall, [
        f"the exponential law fits poorly: fill_decay is {overall[0]:.3g} over all orders, and "
        f"{tail[0]:.3g} past the best quote; min_depth fits the tail alone"
    ]


def _trials(excess: Floats, floor: Floats | float, cap: float, tick: float) -> tuple[float, float]:
    """How many orders stopped between `floor` and `cap`, and the whole ticks passed there."""
    # A depth has seven digits.
    steps, most = (np.floor((depth - floor) / tick + 1e-3) for depth in (excess, cap))
    stopped, passed = (steps >= 0) & (steps < most), np.maximum(np.minimum(steps, most), 0)
    return float(stopped.sum()), float(passed.sum())


def _share(flags: Iterable[np.ndarray]) -> float:
    hits, count = np.array([(np.count_nonzero(block), len(block)) for block in flags]).sum(axis=0)
    return hits / count


def _reach(ranked: np.ndarray, deepest: float, duration: float) -> pd.DataFrame:
    """Orders a second on one side that reach each of some depths, with a count's error."""
    levels = np.linspace(0, deepest or 1.0, REACH_DEPTHS, endpoint=False, dtype=np.float32)
    reaching = len(ranked) - np.searchsorted(ranked, levels)
    rate, error = reaching / (2 * duration), np.sqrt(reaching) / (2 * duration)
    return pd.DataFrame({"depth": levels.astype(float), "observed": rate, "stderr": error})


def _judge_law(reach: pd.DataFrame, rate: float) -> list[str]:
    misses = (reach["observed"] - reach["fitted"]).abs()
    if not misses.max() > POOR_FIT * rate:
        return []
    worst = reach.loc[misses.idxmax()]
    return [
        f"the exponential law fits poorly: {worst['observed']:.3g} orders a second reach "
        f"{worst['depth']:.3g}, and it gives {worst['fitted']:.3g}; min_depth fits the tail alone"
    ]
