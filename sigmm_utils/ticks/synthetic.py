"""Simulated trades and quotes, whose true parameters are known."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils._support import checks
from sigmm_utils.market import ASK, BID, Bachelier, Floats, Hawkes, Market, Poisson, by_side
from sigmm_utils.market.fill_laws import HIGHEST_DEPTH

MAX_SIMULATED_ROWS = 50_000_000
QUOTES_PER_ORDER = 3
MICROSECONDS = 10**6
BOOK_SIZE = 500
SIGNAL_RANGE = 4.0  # standard deviations of the drift at which one side of the book is empty
SIGNAL_STEPS = 100  # changes of the drift in one of its time constants


def simulate_ticks(
    market: Market,
    duration: float = 20_000.0,
    seed: int = 0,
    *,
    spread_ticks: int = 1,
    quote_interval: float | None = None,
    book_size: int | None = None,
    impact: float = 0.0,
    depth_impact: float = 0.0,
    signal_std: float = 0.0,
    signal_reversion: float = 0.05,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate the trades and quotes of a market, to save or to pass to `read_ticks`.

    Each market order reaches a depth past the mid that is drawn from the market's fill law, and
    prints once, at the nearest price. The tick is the market's, or else the largest power of ten
    that is at most a hundredth of 1/k.

    Parameters
    ----------
    market : Market
        Gives the orders, their sizes, the fill law and σ. Its price must be `Bachelier`, and a
        `Hawkes` flow must have `excited_by="orders"`, because a tape has no maker to fill.
        So its `fill_cost` (see `impact`) and `initial_inventory` play no part. A scenario is
        refused.
    duration : float
        The length of the tape, in seconds.
    seed : int
        The same seed gives the same tape.
    spread_ticks : int
        The distance from the best bid to the best ask, in ticks.
    quote_interval : float, optional
        The book is written once in this many seconds, and just after each order. By default it
        is written at random times, three times as often as orders come, and after each order
        only if orders move the mid.
    book_size : int, optional
        The mean size at each best quote, in units. By default the quotes have no sizes, unless
        there is a signal, and then it is 500.
    impact : float
        Each order moves the mid by this many price units in its own direction, for good.
    depth_impact : float
        Each order also moves the mid by this multiple of the depth that it reached.
    signal_std : float
        The standard deviation of a mean-reverting drift of the mid, in price units a second.
        The book shows it: the imbalance, (bid size − ask size) / (bid size + ask size), is the
        drift divided by four times `signal_std`.
    signal_reversion : float
        The rate at which that drift reverts to zero, per second.

    Returns
    -------
    trades, quotes : pandas.DataFrame
        Trades have `time`, `price`, `size` and `side`. Quotes have `time`, `bid` and `ask`, and
        `bid_size` and `ask_size` if there are sizes.

    Examples
    --------
    >>> import sigmm_utils as sm
    >>> trades, quotes = sm.simulate_ticks(sm.Market(), 600, impact=4.0, signal_std=0.8)
    >>> list(quotes.columns)
    ['time', 'bid', 'ask', 'bid_size', 'ask_size']
    """
    flow = checks.instance("market", market, Market).flow
    if market.scenario is not None:
        raise ValueError("simulate_ticks takes a market with a flow and a price, not a scenario")
    price = checks.instance("the market's price", market.price, Bachelier)
    if flow.jumps.any() and flow.excited_by != "orders":
        raise ValueError('a tape has no maker to fill: give the flow excited_by="orders"')
    duration = checks.between("duration", duration, 1, 1e9)
    spread_ticks = checks.whole("spread_ticks", spread_ticks, 1, 10**6)
    impact = checks.non_negative("impact", impact)
    depth_impact = checks.non_negative("depth_impact", depth_impact)
    signal_std = checks.non_negative("signal_std", signal_std)
    signal_reversion = checks.positive("signal_reversion", signal_reversion)
    if book_size is not None:
        book_size = checks.whole("book_size", book_size, 1, 10**9)

    orders = by_side(flow.baseline).sum() / (1 - flow.branching_ratio) * duration
    writes = orders * QUOTES_PER_ORDER
    if quote_interval is not None:
        writes = duration / checks.between("quote_interval", quote_interval, 1e-6, duration)
    follows_orders = bool(quote_interval or impact or depth_impact)
    drift_steps = duration * signal_reversion * SIGNAL_STEPS if signal_std else 0
    if (rows := max(writes + orders * (1 + follows_orders), drift_steps)) > MAX_SIMULATED_ROWS:
        raise ValueError(f"duration must give at most {MAX_SIMULATED_ROWS:,} rows, got {rows:.3g}")

    random = np.random.default_rng(checks.seed(seed))
    fill_decay = by_side(market.fill_decay)
    tick = market.tick or 10.0 ** math.floor(math.log10(0.01 / fill_decay.max()))
    if quote_interval is None:
        quote_times = np.r_[0, _stamp(np.sort(random.uniform(0, duration, int(writes))))]
    else:
        quote_times = _stamp(np.arange(0, duration, quote_interval))
    shocks = random.normal(size=len(quote_times))
    times, sides = _arrivals(flow, duration, random)
    depths = _depths(market, random.random(len(times))) / fill_decay[sides]
    if follows_orders:
        quote_times = np.sort(np.r_[quote_times, _stamp(times + 1 / MICROSECONDS)])
        shocks = np.r_[shocks, random.normal(size=len(times))]

    mids = price.volatility * np.cumsum(shocks * np.sqrt(np.diff(quote_times, prepend=0)))
    pushes = np.where(sides == ASK, 1, -1) * (impact + depth_impact * depths)
    mids += np.r_[0, pushes.cumsum()][np.searchsorted(times, quote_times)]
    imbalance = np.zeros(len(quote_times))
    if signal_std:
        drift, drifted = _unit_drift(quote_times, signal_reversion, random)
        mids += signal_std * drifted
        imbalance = drift / SIGNAL_RANGE
    bids = np.floor(mids / tick)  # in ticks
    bids += math.ceil(HIGHEST_DEPTH / fill_decay.min() / tick) + 1 - bids.min()  # prices stay > 0

    beyond = np.floor(depths / tick - (spread_ticks - 1) / 2).clip(0)  # ticks past the best quote
    bid = bids[np.maximum(np.searchsorted(quote_times, times) - 1, 0)]
    prices = np.where(sides == ASK, bid + spread_ticks + beyond, bid - beyond)
    side = pd.Categorical.from_codes(sides, ["buy", "sell"])
    sizes = random.choice(list(market.sizes), len(times), p=list(market.sizes.values()))
    trades = {"time": times, "price": (prices * tick).round(12), "size": sizes, "side": side}
    quotes = {"bid": (bids * tick).round(12), "ask": ((bids + spread_ticks) * tick).round(12)}
    if book_size or signal_std:
        both = 2 * (book_size or BOOK_SIZE)
        bid_size = np.rint(both * (1 + imbalance) / 2).clip(1, both - 1).astype(int)
        quotes |= {"bid_size": bid_size, "ask_size": both - bid_size}
    return pd.DataFrame(trades), pd.DataFrame({"time": quote_times} | quotes)


def _unit_drift(
    times: Floats, reversion: float, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """A stationary Ornstein–Uhlenbeck process of unit variance, and its integral, at `times`."""
    from scipy.signal import lfilter  # which is slow to import

    step, kept = 1 / (reversion * SIGNAL_STEPS), math.exp(-1 / SIGNAL_STEPS)
    steps = (times / step).astype(int)
    shocks = random.normal(size=steps[-1] + 1)
    shocks[1:] *= math.sqrt(1 - kept**2)
    drift = lfilter([1.0], [1.0, -kept], shocks)
    whole_steps = step * (drift.cumsum() - drift)
    return drift[steps], whole_steps[steps] + drift[steps] * (times - step * steps)


def _stamp(times: Floats) -> Floats:
    return np.rint(times * MICROSECONDS) / MICROSECONDS


def _depths(market: Market, shares: Floats) -> Floats:
    """The kδ that each share of the flow reaches: the fill law, inverted."""
    grid = np.linspace(0, HIGHEST_DEPTH, 4097)
    return np.interp(-np.log1p(-shares), -np.log(market.fill_law.share(grid)), grid)


def _arrivals(
    flow: Poisson | Hawkes, duration: float, random: np.random.Generator
) -> tuple[Floats, NDArray]:
    """The time stamp of each order, and the side of the book that it hits.

    The baseline's orders are the first generation. Each order then has a Poisson number of
    offspring on each side, which follow it after exponential waits.
    """
    sides = np.repeat([ASK, BID], random.poisson(by_side(flow.baseline) * duration))
    times, decays = random.uniform(0, duration, len(sides)), by_side(flow.decay)
    generations = [(times, sides)]
    while len(times) and flow.jumps.any():
        offspring = random.poisson((flow.jumps / decays[:, None])[:, sides])
        sides, parents = np.indices(offspring.shape).reshape(2, -1).repeat(offspring.ravel(), 1)
        times = times[parents] + random.exponential(1 / decays[sides])
        times, sides = times[times < duration], sides[times < duration]
        generations.append((times, sides))
    times, sides = map(np.concatenate, zip(*generations, strict=True))
    order = np.argsort(times)
    return _stamp(times[order]), sides[order]
