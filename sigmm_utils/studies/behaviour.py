"""What a policy does through an episode, measured once for each seed."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sigmm_utils.market import Floats
from sigmm_utils.simulation import simulate
from sigmm_utils.simulation.evaluation import Score

MOMENTS = 61  # evenly spaced, at which an episode is observed
PERCENTILES = (5, 25, 75, 95)
# Each seed's episodes are followed through time until any one of these limits is reached.
_FOLLOWED_EPISODES, _FOLLOWED_ORDERS, _FOLLOWED_REQUOTES = 2_000, 1_000_000, 2_000_000
_BINS, _BANDWIDTH = 200, 0.15  # of a density; the bandwidth is in standard deviations


class Behaviour(NamedTuple):
    """Means over a seed's first 2,000 test episodes, or fewer if they are long, in price units.

    The first axis is the seed, and the last is time unless a comment says otherwise. A side that is
    not quoted is left out.
    """

    fills: Floats  # so far, on both sides
    ask: Floats  # the offset
    bid: Floats
    spread: Floats
    spread_std: Floats  # between episodes
    earned: Floats  # the reward so far, without the noise of the price
    realised: Floats  # Z − ηI² so far
    percentiles: Floats  # of that, with an axis for the `PERCENTILES`
    final: Floats  # Z − ηI² at the horizon, by episode
    spread_densities: Floats  # its points and its heights, over all episodes and times


def behaviour(scores: Sequence[Score]) -> Behaviour:
    """Follow through time the episodes of one learner's `scores`, of which each is one seed's."""
    return Behaviour(*map(np.array, zip(*map(_followed, scores), strict=True)))


@lru_cache(maxsize=256)
def _followed(score: Score) -> Behaviour:
    market = score.market
    requotes = max(market.horizon / (score.policy.requote_interval or math.inf), 1)
    affordable = min(_FOLLOWED_ORDERS / market.typical_orders, _FOLLOWED_REQUOTES / requotes)
    episodes = min(len(score.rewards), _FOLLOWED_EPISODES, math.ceil(affordable))
    seen = simulate(market, score.policy, episodes, score.seed).at(
        np.linspace(0, market.horizon, MOMENTS)
    )
    ask, bid = np.ma.masked_invalid(np.moveaxis(seen.offsets, 2, 0))
    spreads = ask + bid
    return Behaviour(
        seen.fills.mean(axis=0),
        ask.mean(axis=0).filled(np.nan),
        bid.mean(axis=0).filled(np.nan),
        spreads.mean(axis=0).filled(np.nan),
        spreads.std(axis=0).filled(np.nan),
        seen.reward.mean(axis=0),
        seen.realised.mean(axis=0),
        np.percentile(seen.realised, PERCENTILES, axis=0),
        seen.realised[:, -1].copy(),
        # At time 0 every episode quotes alike, which would make a false peak.
        density(spreads[:, 1:].compressed(), market.tick or 0.0),
    )


def density(sample: Floats, grain: float = 0.0) -> Floats:
    """A Gaussian kernel's estimate of a density, as a row of points and a row of heights.

    The points cover all but the outer 0.1% of each tail. The kernel is at least as wide as the
    `grain`, which is the step between possible values, such as a tick.
    """
    if not sample.size:
        return np.full((2, _BINS), np.nan)
    low, high = np.quantile(sample, [0.001, 0.999])
    bandwidth = max(_BANDWIDTH * sample.clip(low, high).std(), grain, 1e-3 * abs(high)) or 1.0
    counts, edges = np.histogram(sample, _BINS, (low - 4 * bandwidth, high + 4 * bandwidth))
    step = edges[1] - edges[0]
    heights = gaussian_filter1d(counts / sample.size / step, bandwidth / step, mode="constant")
    return np.array([edges[:-1] + step / 2, heights])


def valley_mass(points: Floats, heights: Floats) -> float:
    """The probability mass that it takes to fill the valleys between a density's peaks.

    It is zero for any density with one peak, however skewed, so it measures bimodality.

    Examples
    --------
    >>> valley_mass(np.arange(5.0), np.array([0, 0.5, 0.1, 0.4, 0]))
    0.3...
    """
    from_left = np.maximum.accumulate(heights)
    from_right = np.maximum.accumulate(heights[::-1])[::-1]
    return float(np.trapezoid(np.minimum(from_left, from_right) - heights, points))
