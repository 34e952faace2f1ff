"""What a quote at each price brings: its rate of fills, and their markout beyond the forecast."""

from typing import NamedTuple

import numpy as np

from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.ticks.learn.probes import MIN_FILLS, Probes, half_spread, later_mid
from sigmm_utils.ticks.replay.feed import Feed

_SCENES = 32
_NOISE = 2.0  # standard errors, within which a difference is put down to chance


class Prices(NamedTuple):
    """The ladder of a policy, and some equally likely *scenes* in which fills come."""

    distances: Floats
    rates: Floats  # (side, rung)
    markouts: Floats  # (side, rung)
    half_spreads: Floats  # (scene,)
    forecasts: Floats  # (scene,)

    @property
    def typical_offset(self) -> float:
        """The mean distance of the probes' fills from the mid."""
        offsets = np.maximum(self.half_spreads.mean() + self.distances, 0)
        return float((self.rates * offsets).sum() / (self.rates.sum() or 1.0))


def measure_prices(feed: Feed, probes: Probes, forecasts: Floats, holding_time: float) -> Prices:
    """Average the probes' fills by side and price. `forecasts` has a row an event, or none."""
    expected = forecasts[probes.decided, probes.side] if len(forecasts) else 0.0 * probes.price
    half_spreads = half_spread(feed, probes.decided)
    earned = probes.bought * (later_mid(feed, probes.event, holding_time) - probes.price)
    surprises = earned - (half_spreads + probes.distances[probes.rung]) - expected

    shape = (len(probes.seconds), 2, len(probes.distances))
    cells = np.ravel_multi_index((probes.episode, probes.side, probes.rung), shape)
    counts, sums = (
        np.bincount(cells, weights, np.prod(shape)).reshape(shape) for weights in (None, surprises)
    )
    fills = counts.sum(axis=0)
    known = fills.sum(axis=0) >= 2 * MIN_FILLS
    seconds = probes.seconds.sum(axis=0)[known]
    rates = np.where(fills[:, known] >= MIN_FILLS, fills[:, known] / seconds, 0.0)
    markouts = _steady_means(probes.distances[known], counts[..., known], sums[..., known])

    sample = np.arange(0, len(expected), len(expected) // 50_000 + 1)
    ranked = sample[np.argsort((half_spreads + expected)[sample], kind="stable")]
    scenes = ranked[((np.arange(_SCENES) + 0.5) * len(ranked) / _SCENES).astype(int)]
    return Prices(probes.distances[known], rates, markouts, half_spreads[scenes], expected[scenes])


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
    line = (
        np.polynomial.Polynomial.fit(distances, pooled, 1, w=np.sqrt(fills))
        if len(fills) > 1
        else None
    )
    smooth = pooled if line is None else line(distances)
    smooth = smooth + _beyond_chance(pooled - smooth, _error(pooled_misses))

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
