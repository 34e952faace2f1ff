"""One price path an episode, the same for every policy.

Policies are filled at different times, so, as in the paper, the path is drawn on a fine grid of
its own. The step between nodes is exact. Between them the price stands still, where
interpolating would let a policy see the next node early.
"""

import math
from typing import NamedTuple

import numpy as np

from sigmm_utils._support.compiled import inline
from sigmm_utils.market import HiddenTrend, Market
from sigmm_utils.simulation.randomness import PRICE, two_normals
from sigmm_utils.simulation.records import Lanes

_FEWEST_NODES = 1024
_MOST_NODES = 2**27


class Price(NamedTuple):
    """One node's step: S += drift·a + shock·z and a = persistence·a + trend_shocks·(z, z')."""

    nodes_per_second: float = 0.0  # none where nothing needs the price
    shock: float = 0.0
    drift: float = 0.0
    persistence: float = 0.0
    trend_shocks: tuple[float, float] = (0.0, 0.0)
    first_trend_std: float = 0.0


def price_of(market: Market) -> Price:
    price = market.price
    nodes = max(_FEWEST_NODES, 12 * market.typical_orders)
    if isinstance(price, HiddenTrend):
        filter_rate = price.reversion + price.filter_variance / price.volatility**2
        nodes = max(nodes, 32 * filter_rate * market.horizon)
    width = market.horizon / math.ceil(min(nodes, _MOST_NODES))
    if isinstance(price, HiddenTrend):
        return _trending_price(price, width)
    return Price(nodes_per_second=1 / width, shock=price.volatility * math.sqrt(width))


def _trending_price(price: HiddenTrend, width: float) -> Price:
    # Quadrature gives the covariance of (S, a); its closed form cancels badly in a short step.
    points, weights = np.polynomial.legendre.leggauss(8)
    ages = price.reversion * width * (points + 1) / 2
    responses = np.array([-np.expm1(-ages) / price.reversion, np.exp(-ages)])
    noise = price.reversion * price.trend_std**2 * width * weights
    (drift_variance, covariance), (_, trend_variance) = (responses * noise) @ responses.T
    shock = math.sqrt(price.volatility**2 * width + drift_variance)
    shared = float(covariance / shock)
    return Price(
        nodes_per_second=1 / width,
        shock=shock,
        drift=-math.expm1(-price.reversion * width) / price.reversion,
        persistence=math.exp(-price.reversion * width),
        trend_shocks=(shared, math.sqrt(trend_variance - shared**2)),
        first_trend_std=math.sqrt(price.filter_variance),
    )


@inline
def open_price(price: Price, episodes: Lanes, lane: int) -> None:
    episodes.node[lane], episodes.price[lane] = 0, 0.0
    episodes.trend[lane] = price.first_trend_std * two_normals(episodes, lane, PRICE)[0]


@inline
def move_price(price: Price, episodes: Lanes, lane: int) -> float:
    """Bring the price up to the episode's time, and return its change."""
    start = level = episodes.price[lane]
    trend = episodes.trend[lane]
    latest = int(episodes.time[lane] * price.nodes_per_second + 1e-6)  # or rounding loses the last
    for _ in range(episodes.node[lane], latest):
        first, second = two_normals(episodes, lane, PRICE)
        level += price.drift * trend + price.shock * first
        trend *= price.persistence
        trend += price.trend_shocks[0] * first + price.trend_shocks[1] * second
    episodes.node[lane], episodes.price[lane], episodes.trend[lane] = latest, level, trend
    return level - start
