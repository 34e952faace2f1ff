"""What a quote at each price brings: its rate of fills, and their markout beyond the forecast."""

from typing import NamedTuple

import numpy as np

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.ticks.learn.counterfactual import MIN_FILLS, Fills, later_mid
from sigmm_utils.ticks.replay.feed import Feed, half_spread, mid

_STATES = 32  # quantiles of the spread and the forecast, which stand for their law
_RANKED_FILLS = 50_000  # enough to find those quantiles
_NOISE = 2.0  # standard errors, within which a difference is put down to chance
_TREND_NOISE = 4.0  # the same for a drift, since a trend of one day seldom lasts into the next


class DepthProfile(NamedTuple):
    """What each price of a ladder brings, and some equally likely states in which fills come."""

    distances: Floats
    rates: Floats  # (side, depth)
    markouts: Floats  # (side, depth)
    half_spreads: Floats  # (state,)
    forecasts: Floats  # (state,)
    drift: float  # of the mid, a second; the markouts leave it out

    def net_of(self, cost: float) -> "DepthProfile":
        return self._replace(markouts=self.markouts - cost)

    @property
    def typical_offset(self) -> float:
        """The mean distance of the fills from the mid, as a scale that is never zero."""
        offsets = np.maximum(self.half_spreads.mean() + self.distances, 0)
        mean = (self.rates * offsets).sum() / (self.rates.sum() or 1.0)
        return float(max(mean, self.half_spreads.mean() / 2) or 1e-6)


def profile_of(feed: Feed, fills: Fills, forecasts: Floats, hold: float) -> DepthProfile:
    """Average the fills by side and price. `forecasts` has a row an event, or none.

    A markout is that of a unit which is held for `hold` seconds on average.
    """
    expected = forecasts[fills.decided, fills.side] if len(forecasts) else 0.0 * fills.price
    half_spreads = half_spread(feed, fills.decided)
    earned = fills.bought * (later_mid(feed, fills.event, hold) - fills.price)
    surprises = earned - (half_spreads + fills.distances[fills.place]) - expected
    if drift := _steady_drift(feed, len(fills.seconds)):
        left = feed.starts[fills.episode] + feed.horizon - feed.events["time"][fills.event]
        surprises -= fills.bought * drift * hold * -np.expm1(-left / hold)

    shape = (len(fills.seconds), 2, len(fills.distances))
    cells = np.ravel_multi_index((fills.episode, fills.side, fills.place), shape)
    counts, sums = (
        np.bincount(cells, weights, np.prod(shape)).reshape(shape) for weights in (None, surprises)
    )
    known = counts.sum(axis=(0, 1)) >= 2 * MIN_FILLS
    distances, totals = fills.distances[known], counts.sum(axis=0)[:, known]
    rates = np.where(totals >= MIN_FILLS, totals / fills.seconds.sum(axis=0)[known], 0.0)
    markouts = _steady_means(distances, counts[..., known], sums[..., known])

    sample = np.arange(0, len(expected), len(expected) // _RANKED_FILLS + 1)
    ranked = sample[np.argsort((half_spreads + expected)[sample], kind="stable")]
    states = ranked[((np.arange(_STATES) + 0.5) * len(ranked) / _STATES).astype(int)]
    return DepthProfile(distances, rates, markouts, half_spreads[states], expected[states], drift)


def _steady_drift(feed: Feed, episodes: int) -> float:
    """The mid's mean change a second, if it is unmistakable, as when one side's orders dominate.

    A drift that lasts pays for holding inventory and not for one fill, so it is kept apart.
    """
    moves = mid(feed, feed.edges[1 : episodes + 1] - 1) - mid(feed, feed.edges[:episodes])
    mean, error = Estimate.of(moves / feed.horizon)
    return mean if abs(mean) > _TREND_NOISE * error else 0.0


def _steady_means(distances: Floats, counts: np.ndarray, sums: np.ndarray) -> Floats:
    """The mean markout by side and price, from `counts` and `sums` by episode, side and price.

    A policy takes the best of many prices, so it would chase any noise in their means. Each mean
    therefore stays on a straight line through all of them, and the two sides stay alike, except
    so far as the tape shows otherwise. One standard error is then taken off.
    """
    if not len(distances):
        return np.empty((2, 0))
    fills = counts.sum(axis=(0, 1))
    pooled, pooled_misses = _means(counts.sum(axis=1), sums.sum(axis=1))
    smooth = pooled
    if len(distances) > 2:
        line = np.polynomial.Polynomial.fit(distances, pooled, 1, w=np.sqrt(fills))(distances)
        smooth = line + _beyond_chance(pooled - line, _error(pooled_misses))

    means, misses = _means(counts, sums)
    gap = _beyond_chance(means[ASK] - means[BID], _error(misses[:, ASK] - misses[:, BID]))
    bid_share = counts[:, BID].sum(axis=0) / fills
    return smooth + gap * np.array([bid_share, bid_share - 1]) - _error(pooled_misses)


def _means(counts: Floats, sums: Floats) -> tuple[Floats, Floats]:
    """The mean over all episodes, and each episode's part in its error."""
    total = np.maximum(counts.sum(axis=0), 1)
    means = sums.sum(axis=0) / total
    return means, (sums - counts * means) / total


def _error(misses: Floats) -> Floats:
    """Episodes count as independent, and fills do not: a burst of fills shares one move."""
    return np.sqrt((misses**2).sum(axis=0) * len(misses) / (len(misses) - 1))


def _beyond_chance(difference: Floats, error: Floats) -> Floats:
    """Nothing of a difference that is within its noise, and nearly all of one far beyond it."""
    noise = (_NOISE * error) ** 2
    clear = difference**2 > noise
    return np.where(clear, difference - noise / np.where(clear, difference, 1.0), 0.0)
