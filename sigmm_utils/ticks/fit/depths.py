"""A and k: how many orders come, and how far from the mid they reach."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils._support.compiled import kernel
from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import Floats, PerSide
from sigmm_utils.ticks.files.arrays import even_sample
from sigmm_utils.ticks.fit import sides
from sigmm_utils.ticks.fit.sides import BLOCKS, BOTH, MIN_ORDERS, per_side, ratios
from sigmm_utils.ticks.tape import Ticks

CENSORED_SHARE = 0.005  # the deepest orders count only as deep, so a bad print cannot move k
MIN_DEEPER_SHARE = 0.05
POOR_FIT = 1 / 3  # the share of orders by which the fitted law may miss before we warn
REACH_DEPTHS = 40
CROWD_SHARE, CROWD_ERRORS = 0.25, 3  # by which too few orders must pass the best quote


def fit_depths(
    ticks: Ticks, min_depth: float
) -> tuple[dict[str, Estimate], PerSide, PerSide | None, pd.DataFrame, list[str]]:
    """The "rate" and any "fill_decay", each of them by side, the table of reach, and warnings."""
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
    usual, cap = (
        float(counted[int(share * (count - 1))]) - min_depth for share in (0.5, 1 - CENSORED_SHARE)
    )
    tick, totals = max(ticks.tick, 1e-6 * cap), np.zeros((2, BLOCKS, 7))
    time, side, spread = (ticks.orders[name].to_numpy() for name in ("time", "side", "spread"))
    _add_up(sides.block_edges(ticks, time), (side, depths, spread), min_depth, cap, tick, totals)
    counts, *sums = totals.transpose(2, 0, 1)
    rates = ratios(counts, np.full((2, BLOCKS), ticks.duration / BLOCKS))
    reach, estimates, side_decays = _reach(ranked, cap + min_depth, ticks.duration), {}, None
    deeper = 1 - np.searchsorted(counted, np.float32(usual * 1.001 + min_depth), "right") / count
    if deeper < MIN_DEEPER_SHARE:
        warnings = [
            f"no fill_decay: {1 - deeper:.1%} of the orders stop within {usual + min_depth:.4g} of "
            "the mid, so they do not show how fills fall off with distance; the queue decides "
            "here. To learn from the tape itself, which needs no fill_decay, run sigmm backtest "
            "or sm.train(sm.RecordedMarket(ticks))"
        ]
    else:
        decays, crowded = _decays(sums, tick, None if min_depth else (side, spread))
        estimates["fill_decay"] = Estimate.of_jackknife(decays[BOTH])
        apart = sides.has_both_sides(counts) and sides.plainly_differ(decays[:2])
        decays = decays[:2] if apart else decays[[BOTH, BOTH]]
        side_decays, counted_rate = per_side(decays[:, 0]), rates[BOTH, 0]
        rates = rates[:2] * np.exp(decays * min_depth)
        reach["fitted"] = np.exp(-np.outer(reach["depth"], decays[:, 0])) @ rates[:, 0] / 2
        misses = (reach["observed"] - reach["fitted"])[reach["depth"] >= min_depth].abs()
        poor = crowded or misses.max() > POOR_FIT * counted_rate
        warnings = ["the exponential law fits poorly; min_depth fits its tail"] if poor else []
    rate = Estimate.of_jackknife(rates[:2].mean(axis=0))
    least = 1 / (2 * ticks.duration)  # a market's rates must be positive
    by_side = per_side(rates[:2, 0].clip(least)) if sides.plainly_differ(rates[:2]) else rate.mean
    return {"rate": rate} | estimates, by_side, side_decays, reach, warnings


@kernel
def _add_up(
    edges: NDArray, orders: tuple, min_depth: float, cap: float, tick: float, totals: Floats
) -> None:
    """For each side and block, the orders that count and then the sums that `_decays` names."""
    (side, depths, spreads), margin = orders, max(tick / 4, 1e-4 * cap)
    for block in range(len(edges) - 1):
        for row in range(np.uintp(edges[block]), np.uintp(edges[block + 1])):
            if depths[row] >= np.float32(min_depth):
                depth, best = depths[row] - min_depth, spreads[row] / 2
                floor = 0.0 if min_depth else best + margin
                steps = np.floor((depth - floor) * (1 / tick) + 1e-3)  # a depth has seven digits
                most = max(np.floor((cap - floor) * (1 / tick) + 1e-3), 1.0)  # even a coarse tick's
                sums, past = totals[np.uintp(side[row] < 0), block], steps >= 0
                sums[0] += 1
                sums[1] += past & (steps < most)
                sums[2] += min(max(steps, 0.0), most)
                sums[3] += past
                sums[4] += depth < best - margin
                sums[5] += depth < cap
                sums[6] += min(depth, cap)


def _decays(sums: list[Floats], tick: float, orders: tuple | None) -> tuple[Floats, bool]:
    """k for each side and for both, as `ratios` gives, and whether orders crowd at the best quote.

    Orders pile up at the best quote and print only on ticks, and both bias the mean depth. The
    whole ticks that an order goes past the best quote are geometric, however it was rounded. So
    the mean depth serves only where the tape shows that the law fails. `orders` holds their sides
    and spreads, unless depths count from a `min_depth`.
    """
    stopped, ticks_passed, past_best, short_of_best, uncensored, depth = sums
    by_ticks, by_mean = np.log1p(ratios(stopped, ticks_passed)) / tick, ratios(uncensored, depth)
    if not 0 < by_ticks[BOTH, 0] < np.inf:
        return by_mean, False
    if orders is None:
        return by_ticks, False
    if short_of_best.sum() > past_best.sum():
        return by_mean, False  # hidden orders or stale quotes: the best quote is no floor here
    past, (side, spread) = past_best.sum() / len(orders[0]), map(even_sample, orders)

    def fewest_past(decays: Floats) -> float:
        """The least share of the orders that the law takes past the best quote."""
        return np.nansum(np.exp(-decays.take(side < 0) * (spread / 2 + tick))) / len(side)

    decays, errors = np.transpose([Estimate.of_jackknife(each) for each in by_ticks[:2]])
    nearly_enough = past >= (1 - CROWD_SHARE) * fewest_past(decays)
    if nearly_enough or past >= fewest_past(decays + CROWD_ERRORS * errors):
        return by_ticks, False
    return by_mean, True


def _reach(ranked: np.ndarray, deepest: float, duration: float) -> pd.DataFrame:
    """Orders a second on one side that reach each of some depths, with a count's error."""
    levels = np.linspace(0, deepest or 1.0, REACH_DEPTHS, endpoint=False, dtype=np.float32)
    reaching = len(ranked) - np.searchsorted(ranked, levels)
    rate, error = reaching / (2 * duration), np.sqrt(reaching) / (2 * duration)
    return pd.DataFrame({"depth": levels.astype(float), "observed": rate, "stderr": error})
