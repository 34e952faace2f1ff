"""A and k: how many orders come, and how far from the mid they reach."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import Floats
from sigmm_utils.market.sides import PerSide
from sigmm_utils.ticks.fit.sides import (
    BLOCKS,
    BOTH,
    MIN_ORDERS,
    Blocks,
    per_side,
    plainly_differ,
    ratios,
)
from sigmm_utils.ticks.tape import Ticks

CENSORED_SHARE = 0.005  # the deepest orders count only as deep, so a bad print cannot move k
MIN_DEEPER_SHARE = 0.05
POOR_FIT = 1 / 3  # the share of orders by which the fitted law may miss before we warn
REACH_DEPTHS = 40
CROWD_SHARE, CROWD_ERRORS = 0.25, 3  # by which too few orders must pass the best quote


class DepthFit(NamedTuple):
    estimates: dict[str, Estimate]  # the "rate" and, if the orders show it, the "fill_decay"
    side_rates: PerSide
    side_decays: PerSide | None
    reach: pd.DataFrame
    warnings: list[str]


def fit_depths(ticks: Ticks, min_depth: float) -> DepthFit:
    # Depths are differences of prices: rounding them makes equal depths equal floats.
    depths = np.maximum(ticks.orders["depth"].to_numpy(), 0, dtype=np.float32)
    ranked, counted = np.sort(depths), depths >= np.float32(min_depth)
    if (count := np.count_nonzero(counted)) < MIN_ORDERS:
        raise ValueError(
            f"{ticks.name}: too few orders to calibrate: {count}"
            f"{f' reach a min_depth of {min_depth:g}' if min_depth else ''}, "
            f"and {MIN_ORDERS} are needed"
        )
    blocks, excess = Blocks(ticks, counted), depths[counted].astype(float) - min_depth
    usual, cap = (
        float(ranked[-count:][int(share * (count - 1))]) - min_depth
        for share in (0.5, 1 - CENSORED_SHARE)
    )
    rates = ratios(blocks.counts, np.full((2, BLOCKS), ticks.duration / BLOCKS))
    reach, estimates, side_decays = _reach(ranked, cap + min_depth, ticks.duration), {}, None
    if (deeper := np.mean(excess > usual * 1.001)) < MIN_DEEPER_SHARE:
        warnings = [
            f"no fill_decay: {1 - deeper:.1%} of the orders stop within {usual + min_depth:.4g} of "
            "the mid, so they do not show how fills fall off with distance; the queue decides "
            "here. To learn from the tape itself, which needs no fill_decay, run sigmm backtest "
            "or sm.train(sm.RecordedMarket(ticks))"
        ]
    else:
        best_quotes = None if min_depth else ticks.orders["spread"].to_numpy() / 2
        decays, warnings = _decays(blocks, excess, best_quotes, cap, max(ticks.tick, 1e-6 * cap))
        estimates["fill_decay"] = Estimate.of_jackknife(decays[BOTH])
        apart = blocks.has_both_sides and plainly_differ(decays[:2])
        decays = decays[:2] if apart else decays[[BOTH, BOTH]]
        side_decays, counted_rate = per_side(decays[:, 0]), rates[BOTH, 0]
        rates = rates[:2] * np.exp(decays * min_depth)
        reach["fitted"] = np.exp(-np.outer(reach["depth"], decays[:, 0])) @ rates[:, 0] / 2
        warnings = warnings or _judge_law(reach[reach["depth"] >= min_depth], counted_rate)
    rate = Estimate.of_jackknife(rates[:2].mean(axis=0))
    least = 1 / (2 * ticks.duration)  # a market's rates must be positive
    sides = per_side(rates[:2, 0].clip(least)) if plainly_differ(rates[:2]) else rate.mean
    return DepthFit({"rate": rate} | estimates, sides, side_decays, reach, warnings)


def _decays(
    blocks: Blocks, depths: Floats, best_quotes: Floats | None, cap: float, tick: float
) -> tuple[Floats, list[str]]:
    """k for each side and for both, as `ratios` gives, and a warning if the law fails.

    Orders pile up at the best quote and print only on ticks, and both bias the mean depth. The
    whole ticks that an order goes past the best quote are geometric, however it was rounded. So
    the mean depth serves only where the tape shows that the law fails.
    """
    margin = max(tick / 4, 1e-4 * cap)
    floor = 0.0 if best_quotes is None else best_quotes + margin
    # A depth has seven digits.
    steps, most = (np.floor((depth - floor) / tick + 1e-3) for depth in (depths, cap))
    most = np.maximum(most, 1)  # or a coarse tick would leave nothing to count
    stopped, passed = (steps >= 0) & (steps < most), np.maximum(np.minimum(steps, most), 0)
    by_ticks = np.log1p(ratios(blocks.total(stopped), blocks.total(passed))) / tick
    by_mean = ratios(blocks.total(depths < cap), blocks.total(np.minimum(depths, cap)))
    if not 0 < by_ticks[BOTH, 0] < np.inf:
        return by_mean, []
    if best_quotes is None:
        return by_ticks, []
    past = np.mean(steps >= 0)
    if np.mean(depths < best_quotes - margin) > past:
        return by_mean, []  # hidden orders or stale quotes: the best quote is no floor here

    def fewest_past(decays: Floats) -> float:
        """The least share of the orders that the law takes past the best quote."""
        return np.nansum(np.exp(-decays[blocks.side] * (best_quotes + tick))) / len(depths)

    decays, errors = np.transpose([Estimate.of_jackknife(each) for each in by_ticks[:2]])
    nearly_enough = past >= (1 - CROWD_SHARE) * fewest_past(decays)
    if nearly_enough or past >= fewest_past(decays + CROWD_ERRORS * errors):
        return by_ticks, []
    return by_mean, [
        f"the exponential law fits poorly: fill_decay is {by_mean[BOTH, 0]:.3g} over all orders, "
        f"and {by_ticks[BOTH, 0]:.3g} past the best quote; min_depth fits the tail alone"
    ]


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
