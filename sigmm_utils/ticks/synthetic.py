"""Trades and quotes with a known truth, in the plain layout."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils._support import checks
from sigmm_utils.market import ASK, Bachelier, Floats, Hawkes, Market, by_side
from sigmm_utils.market.fill_laws import HIGHEST_DEPTH

MAX_ROWS = 50_000_000
QUOTES_PER_ORDER = 3
MICROSECONDS = 10**6


def simulate_ticks(
    market: Market, duration: float = 20_000.0, seed: int = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """(trades, quotes) for `duration` seconds of `market`, to save or to pass to `read_ticks`.

    The spread is one tick: the market's, or about a hundredth of 1/k. Each order reaches a depth
    drawn from the fill law, and prints once, at the nearest price.
    """
    flow = checks.instance("market", market, Market).flow.as_hawkes()
    checks.instance("the market's price", market.price, Bachelier)
    if flow.jumps.any() and flow.excited_by != "orders":
        raise ValueError('a tape has no maker to fill: give the flow excited_by="orders"')
    orders = by_side(flow.baseline).sum() / (1 - flow.branching_ratio)
    orders *= checks.between("duration", duration, 1, 1e9)
    if (rows := orders * (1 + QUOTES_PER_ORDER)) > MAX_ROWS:
        raise ValueError(f"duration must give at most {MAX_ROWS:,} rows, got {rows:.3g}")
    random = np.random.default_rng(checks.seed(seed))
    fill_decay = by_side(market.fill_decay)
    tick = market.tick or 10.0 ** math.floor(math.log10(0.01 / fill_decay.max()))

    quote_times = _stamp(np.sort(random.uniform(0, duration, int(orders * QUOTES_PER_ORDER))))
    quote_times = np.r_[0, quote_times]
    moves = random.normal(size=len(quote_times)) * np.sqrt(np.diff(quote_times, prepend=0))
    bids = np.floor(market.price.volatility * moves.cumsum() / tick)  # in ticks
    bids += math.ceil(HIGHEST_DEPTH / fill_decay.min() / tick) + 1 - bids.min()  # prices stay > 0

    times, sides = _arrivals(flow, duration, random)
    beyond = np.floor(_depths(market, random.random(len(times))) / fill_decay[sides] / tick)
    bid = bids[np.maximum(np.searchsorted(quote_times, times) - 1, 0)]
    prices = np.where(sides == ASK, bid + 1 + beyond, bid - beyond)
    side = pd.Categorical.from_codes(sides, ["buy", "sell"])
    trades = {"time": times, "price": (prices * tick).round(12), "size": 1, "side": side}
    quotes = {"bid": (bids * tick).round(12), "ask": ((bids + 1) * tick).round(12)}
    return pd.DataFrame(trades), pd.DataFrame({"time": quote_times} | quotes)


def _stamp(times: Floats) -> Floats:
    return np.rint(times * MICROSECONDS) / MICROSECONDS


def _depths(market: Market, shares: Floats) -> Floats:
    """The kδ that each share of the flow reaches: the fill law, inverted."""
    grid = np.linspace(0, HIGHEST_DEPTH, 4097)
    return np.interp(-np.log1p(-shares), -np.log(market.fill_law.share(grid)), grid)


def _arrivals(flow: Hawkes, duration: float, random: np.random.Generator) -> tuple[Floats, NDArray]:
    """By generations: orders from outside, then the orders that each one brings about."""
    sides = np.repeat([0, 1], random.poisson(by_side(flow.baseline) * duration))
    generations = [(random.uniform(0, duration, len(sides)), sides)]
    while len(generations[-1][0]):
        times, sides = generations[-1]
        children = random.poisson(flow.offspring[:, sides])  # [child's side, parent]
        sides = np.repeat([0, 1], children.sum(axis=1))
        times = np.repeat(np.tile(times, 2), children.ravel())
        times += random.exponential(1 / by_side(flow.decay)[sides])
        generations.append((times[times < duration], sides[times < duration]))
    times, sides = map(np.concatenate, zip(*generations, strict=True))
    order = np.argsort(times)
    return _stamp(times[order]), sides[order]
