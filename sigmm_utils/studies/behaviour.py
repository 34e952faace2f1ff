"""What a policy does through an episode, measured once for each seed, and its tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from sigmm_utils._support import checks
from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import Floats
from sigmm_utils.simulation import simulate
from sigmm_utils.simulation.evaluation import Score, compare
from sigmm_utils.studies.tables import BANDS, PERCENTILES, QUANTITIES, Row, over_seeds, tidy

MOMENTS = 61  # evenly spaced, at which an episode is observed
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


def figure_table(scores: Mapping[str, Sequence[Score]], figure: int) -> pd.DataFrame:
    """The table of Figure 2, 3, 4 or 5 for these learners. Gaps are from the last of them."""
    wanted = QUANTITIES[checks.whole("figure", figure, 2, 5)]
    if not scores:
        raise ValueError("there is nothing to draw, since no learner has a result")
    *_, reference = scores.values()
    rows = [(name, *row) for name, own in scores.items() for row in _rows(own, reference, wanted)]
    return tidy(rows).query("quantity in @wanted").reset_index(drop=True)


def _rows(scores: Sequence[Score], reference: Sequence[Score], wanted: list[str]) -> Iterator[Row]:
    own, other = behaviour(scores), behaviour(reference)
    curves = own._asdict() | dict(zip(BANDS, own.percentiles.swapaxes(0, 1), strict=True))
    curves |= {"fills_gap": own.fills - other.fills, "reward_gap": own.earned - other.earned}
    times = np.linspace(0, scores[0].market.horizon, MOMENTS)
    for quantity in filter(curves.__contains__, wanted):
        for time, by_seed in zip(times, curves[quantity].T, strict=True):
            yield over_seeds(quantity, time, by_seed)
    yield over_seeds("reward", None, [Estimate.of(score.rewards) for score in scores])
    yield from (("reward_density", None, *point) for point in density(own.final).T)
    gaps = list(map(compare, scores, reference))
    yield over_seeds("final_gap", None, gaps)
    for seed, gap in enumerate(gaps):
        yield "final_gap_of_seed", seed, None, *gap, *gap.interval
        yield from (("spread_density", seed, *point) for point in own.spread_densities[seed].T)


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
