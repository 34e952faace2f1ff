"""Simulated tapes whose best expected reward is known exactly, to hold a learner against."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression
from threadpoolctl import threadpool_limits

from sigmm_utils._support import checks
from sigmm_utils.market import ASK, BID, Floats, HiddenTrend, Market, Poisson, by_side
from sigmm_utils.market.fill_laws import HIGHEST_DEPTH
from sigmm_utils.optimum.factors import Factor, factors
from sigmm_utils.optimum.hjb import Equation, Quotes
from sigmm_utils.ticks.files.reading import read_ticks
from sigmm_utils.ticks.synthetic import simulate_ticks
from sigmm_utils.ticks.tape import Ticks

QUOTES_PER_HORIZON = 1_200
_DEPTHS_TRIED = 4_001


@dataclass(frozen=True)
class KnownTape:
    """A Poisson market with impact or a signal, whose fields are those of `simulate_ticks`.

    The book is two ticks wide, and is written 1,200 times a horizon and just after each order.
    """

    market: Market
    impact: float = 0.0
    depth_impact: float = 0.0
    signal_std: float = 0.0
    signal_reversion: float = 0.05

    def ticks(self, duration: float, seed: int = 0) -> Ticks:
        """Simulate `duration` seconds of the tape, and read them as `read_ticks` reads a file."""
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        given["quote_interval"] = self.market.horizon / QUOTES_PER_HORIZON
        tape = simulate_ticks(**given, duration=duration, seed=seed, spread_ticks=2, book_size=500)
        return read_ticks(*tape, time_unit="s")

    @cached_property
    def optimum(self) -> float:
        """The best expected profit − φ∫Q²dt of one episode, with φ the market's inventory penalty.

        It is the value to a maker who sees the drift, whose quotes follow the mid at offsets of
        zero or more, and who is filled by each order that reaches them: a replay with
        `queue="back"` and no latency. It leaves out rounding to the tick.
        """
        drifts = []
        if self.signal_std:  # a hidden trend under almost no noise is a trend in plain sight
            noise = 1e-6 * self.signal_std / math.sqrt(self.signal_reversion)
            seen = HiddenTrend(noise, self.signal_std, self.signal_reversion)
            long_run = self.market.horizon + 10 / self.signal_reversion
            drifts = factors(replace(self.market, price=seen, horizon=long_run), refinement=1)
        equation = _EquationWithImpact(self, drifts)
        with threadpool_limits(1):
            values = equation.integrate(np.array([0.0, self.market.horizon]))[-1]
        from_flat = values.reshape(equation.shape[0], -1)[self.market.max_inventory]
        stationary = np.exp(-((drifts[0].trend / self.signal_std) ** 2) / 2) if drifts else None
        value = float(np.average(from_flat, weights=stationary))
        return value if value * equation.fill_decay.max() > 1e-12 else 0.0  # or rounding alone


def known_tapes(market: Market) -> dict[str, KnownTape]:
    """Make four tapes on the scales of one market, each with a lesson for a learner.

    Parameters
    ----------
    market : Market
        A market with a Poisson flow and a Bachelier price. Below, k is its fill decay.

    Returns
    -------
    dict of KnownTape
        On "plain", orders tell nothing about the price. On "impact", each order moves the mid by
        0.8/k, so quotes must be wider. On "signal", the mid has a drift that the book's sizes
        show, and that lasts for a fifteenth of the horizon. On "toxic", each order moves the mid
        by 1.5 times the depth that it reached, so that no fill pays.

    Examples
    --------
    >>> import sigmm_utils as sm
    >>> round(known_tapes(sm.Market())["impact"].optimum, 1)
    174.4
    """
    checks.instance("the market's flow", checks.instance("market", market, Market).flow, Poisson)
    if market.initial_inventory or market.fill_cost or not market.sizes.is_unit:
        raise ValueError("known tapes have no initial_inventory, fill_cost or order_sizes")
    mean_depth = float(np.mean(1 / by_side(market.fill_decay)))
    reversion = 15 / market.horizon
    drift = math.sqrt(10) * reversion * mean_depth
    return {
        "plain": KnownTape(market),
        "impact": KnownTape(market, impact=0.8 * mean_depth),
        "signal": KnownTape(market, signal_std=drift, signal_reversion=reversion),
        "toxic": KnownTape(market, depth_impact=1.5),
    }


class _EquationWithImpact(Equation):
    """The HJB equation in which a fill also costs the move that its order causes.

    With depths in units of 1/k, a quote at d gains g(d) = f(d)·d − c·E[D; D > d] from one order,
    where D is the order's depth and c the `depth_impact`. If a fill has a further cost x, the best
    quote maximises g(d) − x·f(d), so only the concave hull of g against f is ever used.
    """

    def __init__(self, tape: KnownTape, drifts: Sequence[Factor]) -> None:
        super().__init__(tape.market, drifts)
        self.impact = tape.impact
        self.depths = np.linspace(0, HIGHEST_DEPTH, _DEPTHS_TRIED)
        self.shares = np.r_[tape.market.fill_law.share(self.depths[:-1]), 0.0]  # last: no quote
        stopping = -np.diff(self.shares)  # the share of orders that end between two depths
        middles = (self.depths[1:] + self.depths[:-1]) / 2
        reached = np.r_[np.cumsum((stopping * middles)[::-1])[::-1], 0.0]
        self.gains = self.shares * self.depths - tape.depth_impact * reached
        self.break_even = isotonic_regression(-np.diff(self.gains) / stopping, weights=stopping).x

        # Orders move the mid whether or not they fill, so a one-sided flow is a drift.
        moves = tape.impact + tape.depth_impact * reached[0] / self.fill_decay[:, 0]
        pressure = by_side(tape.market.flow.baseline) * moves
        inventory = np.indices(self.shape)[0].ravel() - tape.market.max_inventory
        self.income += inventory * (pressure[ASK] - pressure[BID])

    def quotes(self, value: Floats) -> Quotes:
        (change,) = self.changes(value) - self.impact  # of the one size
        best = np.searchsorted(self.break_even, -self.fill_decay * change)
        shares = self.shares[best]
        gains = self.gains[best] / np.where(shares > 0, shares, 1.0) / self.fill_decay
        offsets, rates = self.depths[best] / self.fill_decay, self.orders * shares
        return Quotes(offsets, offsets, rates, rates[None], (gains + change)[None])
