"""What the optimum remembers beside its inventory, and the grids on which that is solved."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from sigmm_utils.market import ASK, BID, Floats, Hawkes, InformedFlow, Market, by_side
from sigmm_utils.market.prices import TrendFilter
from sigmm_utils.policy import Filter

# The first grids. `solve` refines them until the value settles, so these set only its speed.
_EXCITATION_NODES, _MORE_EXCITATION_NODES = 6, 2  # at first, and with each refinement
_TREND_NODES, _TREND_GROWTH = 16, 1.6  # on each side of 0, and their factor at each refinement
_EXCITATION_REACH, _TREND_REACH = 4, 4.5  # standard deviations
_WIDENING = 0.25  # at each refinement: of an excitation's range, or in a trend's deviations


class Factor(NamedTuple):
    """One Markov state on a grid. Its matrices act on a function's values at the nodes."""

    filter: Filter | None  # how a quoter follows it, if one can
    generator: Floats  # how it moves between fills
    after_fill: Floats  # [side, node, node]: where a fill takes it
    orders: Floats  # [side, node]: what it adds to the order flow
    trend: Floats  # [node]: what it adds to the price's drift
    variance: Floats  # [node]: what it adds to the price's variance
    start: Floats  # [node]: its law at time 0
    impact: Floats | None = None  # [2, node]: the price's move against a fill: mean, mean square


def factors(market: Market, refinement: int, monotone: bool = False) -> list[Factor]:
    """The market's factors. Each `refinement` has more nodes than the last, over a wider range.

    `monotone` ones join the same nodes by straight lines, which is rough but never overshoots.
    """
    found = []
    if flow := market.excitation:
        excited = [side for side in (ASK, BID) if flow.jumps[side].any()]
        found += [_excitation(flow, side, refinement, monotone) for side in excited]
    known = market.price.structure()
    if known.trend is not None:
        found.append(_filtered_trend(known.trend, market, refinement))
    if known.regimes is not None:  # as if the maker saw them: no policy does, so this is a bound
        variances, generator, shares = known.regimes
        found.append(_inert(generator, shares)._replace(variance=variances))
    return found


def _inert(generator: Floats, start: Floats) -> Factor:
    """A state that no quoter follows and no fill moves, and that adds nothing to the market."""
    zeros, unmoved = np.zeros(len(start)), np.array([np.eye(len(start))] * 2)
    return Factor(None, generator, unmoved, np.array([zeros] * 2), zeros, zeros, start)


def _excitation(flow: Hawkes, side: int, refinement: int, monotone: bool) -> Factor:
    """The X of one side of a Hawkes flow, by Chebyshev collocation in z = ln(1 + X/scale).

    The value bends most at small X and tends to a straight line, so it is smooth in z.
    """
    jumps, decay = flow.jumps[side], by_side(flow.decay)[side]
    scale = by_side(flow.baseline)[side] + jumps.max()
    top = (1 + _WIDENING * refinement) * _high_excitation(flow, side)
    count, span = _EXCITATION_NODES + _MORE_EXCITATION_NODES * refinement, math.log1p(top / scale)
    points = chebyshev.chebpts2(count)
    nodes = scale * np.expm1(span * (points + 1) / 2)
    series = np.linalg.inv(chebyshev.chebvander(points, count - 1))
    slope = chebyshev.chebval(points, chebyshev.chebder(series)).T
    slope *= (2 / span / (scale + nodes))[:, None]
    if monotone:
        slope = (np.eye(count) - np.eye(count, k=-1)) / np.diff(nodes, prepend=-1.0)[:, None]

    def value_at(excitation: Floats) -> Floats:
        if monotone:
            return np.column_stack([np.interp(excitation, nodes, unit) for unit in np.eye(count)])
        inside = np.minimum(excitation, top)
        at = chebyshev.chebval(2 * np.log1p(inside / scale) / span - 1, series).T
        return at + np.outer(excitation - inside, slope[-1])  # a straight line past the grid

    return _inert(-decay * nodes[:, None] * slope, start=np.eye(count)[0])._replace(
        filter=Filter(nodes, decay, ask_gain=jumps[ASK], bid_gain=jumps[BID]),
        after_fill=np.array([value_at(nodes + jump) if jump else np.eye(count) for jump in jumps]),
        orders=np.outer(np.arange(2) == side, nodes),
    )


def _high_excitation(flow: Hawkes, side: int) -> float:
    """A level that X seldom passes: its mean and some deviations, if every order were filled."""
    jump, damping = flow.jumps[side].max(), 1 - flow.branching_ratio / 2
    mean = flow.offspring[side] @ by_side(flow.baseline) / damping
    return float(mean + _EXCITATION_REACH * (math.sqrt(mean * jump / 2) + jump) / damping)


def _filtered_trend(trend: TrendFilter, market: Market, refinement: int) -> Factor:
    """The Kalman estimate m of the trend, by central differences.

    The filter is dm = −κm dt + (P/σ²)(dS − m dt), and dS − m dt is σ times a Brownian motion.
    """
    reversion, gain = trend
    diffusion = gain**2 * market.variance / 2
    variance = diffusion / reversion * -math.expm1(-2 * reversion * market.horizon)
    half = round(_TREND_NODES * _TREND_GROWTH**refinement)
    step = (_TREND_REACH + _WIDENING * refinement) * math.sqrt(variance) / half
    places = np.arange(-half, half + 1.0)
    spreading, pull = diffusion / step**2, reversion * places / 2
    up, down = (spreading - pull)[:-1], (spreading + pull)[1:]
    generator = np.diag(up, 1) + np.diag(down, -1)
    generator -= np.diag(generator.sum(axis=1))  # the ends reflect
    estimate = Filter(step * places, reversion + gain, price_gain=gain)
    return _inert(generator, 1.0 * (places == 0))._replace(filter=estimate, trend=step * places)


def spells(flow: InformedFlow, seen: bool) -> Factor:
    """The quiet and the informed spell, if the maker sees them, and else their long-run mix.

    Jumps come as often in both, so only a fill tells them apart: an informed one is followed by a
    jump against the maker.
    """
    leaving, shares = 1 / np.array(flow.durations), np.array(flow.durations) / sum(flow.durations)
    if seen:
        informed, generator = np.array([0.0, 1.0]), leaving[:, None] * (1 - 2 * np.eye(2))
    else:
        informed, generator, shares = shares[1:], np.zeros((1, 1)), np.ones(1)
    return _inert(generator, shares)._replace(impact=np.outer([flow.jump, flow.jump**2], informed))
