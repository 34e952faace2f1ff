"""What one method's policies do on fresh episodes, measured once for each seed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sigmm_utils.learning import Run
from sigmm_utils.market import Floats, Market
from sigmm_utils.simulation import simulate
from sigmm_utils.simulation.evaluation import Risk, Score

_SNAPSHOTS = 60  # in an episode
# Each seed's episodes are followed through time until any one of these limits is reached.
_FOLLOWED_EPISODES, _FOLLOWED_ORDERS, _FOLLOWED_REQUOTES = 2_000, 1_000_000, 2_000_000
_BINS, _BANDWIDTH = 400, 0.15  # of a density; the bandwidth is in standard deviations


@dataclass(frozen=True, eq=False, repr=False)
class Trials:
    """One method's policies on fresh episodes. `Study.learn` and `Study.play` make these.

    The first axis of every array is the seed. Rewards are measured on all the episodes. Whatever
    is followed through time is measured on the first 2,000 episodes of each seed, or on fewer if
    they are long. Offsets, spreads and rewards are in price units.

    Parameters
    ----------
    scores
        For each seed, the evaluation of its policy.
    runs
        For each seed, the training that gave the policy. Empty for a policy that was not trained.

    Examples
    --------
    >>> market = sm.Market(horizon=30)
    >>> policy = sm.solve(market).policy
    >>> trials = Trials([sm.evaluate(market, policy, 100, seed) for seed in (1, 2)])
    >>> trials.reward.shape, trials.offsets.shape
    ((2,), (2, 100, 61, 2))
    """

    scores: Sequence[Score]
    runs: Sequence[Run] = ()

    @property
    def market(self) -> Market:
        """The market in which the episodes were played."""
        return self.scores[0].market

    @property
    def times(self) -> Floats:
        """The evenly spaced times, in seconds, at which the episodes are observed."""
        return np.linspace(0, self.market.horizon, _SNAPSHOTS + 1)

    @cached_property
    def _snapshots(self) -> list[Floats]:
        first = self.scores[0]
        requotes = max(self.market.horizon / (first.policy.requote_interval or math.inf), 1)
        affordable = min(
            _FOLLOWED_ORDERS / self.market.typical_orders, _FOLLOWED_REQUOTES / requotes
        )
        episodes = min(len(first.rewards), _FOLLOWED_EPISODES, math.ceil(affordable))
        seen = [
            simulate(self.market, score.policy, episodes, score.seed).at(self.times)
            for score in self.scores
        ]
        return [
            np.array([np.where(np.isinf(each.offsets), np.nan, each.offsets) for each in seen]),
            np.array([each.fills for each in seen]),
            np.array([each.realised for each in seen]),
            np.array([each.reward.mean(axis=0) for each in seen]),
        ]

    @property
    def offsets(self) -> Floats:
        """The quotes by seed, episode, time and side, with NaN where a side is not quoted."""
        return self._snapshots[0]

    @property
    def spreads(self) -> Floats:
        """The sum of the two offsets by seed, episode and time, with NaN where one is missing."""
        return self.offsets.sum(axis=-1)

    @property
    def fills(self) -> Floats:
        """The number of fills so far on both sides, by seed, episode and time."""
        return self._snapshots[1]

    @property
    def payoffs(self) -> Floats:
        """The realised reward Z − ηI² so far, by seed, episode and time."""
        return self._snapshots[2]

    @property
    def reward_so_far(self) -> Floats:
        """The mean reward so far, without the noise of the price, by seed and time."""
        return self._snapshots[3]

    @property
    def realised(self) -> Floats:
        """The realised reward Z − ηI² at the horizon, by seed and episode, on all the episodes."""
        return np.array([score.realised for score in self.scores])

    @property
    def reward(self) -> Floats:
        """The mean reward of an episode."""
        return np.array([score.mean for score in self.scores])

    @property
    def expected_shortfall(self) -> Floats:
        """The mean reward of the worst 1% of episodes, which may leave out I: see `Score`."""
        return np.array([Risk.of(score.rewards).expected_shortfall for score in self.scores])

    @property
    def total_fills(self) -> Floats:
        """The mean number of fills in an episode, on both sides."""
        return self.fills[:, :, -1].mean(axis=1)

    @property
    def mean_spread(self) -> Floats:
        """The spread, averaged over episodes and times."""
        return np.nanmean(self.spreads, axis=(1, 2))

    @property
    def offset_std(self) -> Floats:
        """The standard deviation of one side's offset, over episodes and times."""
        return np.sqrt(np.nanvar(self.offsets, axis=(1, 2)).mean(axis=-1))

    def average_offset_std(self, until: float = 1.0) -> Floats:
        """The standard deviation over time of a side's average offset, up to the share `until`."""
        curves = np.nanmean(self.offsets[:, :, _span(0, until)], axis=1)
        return np.sqrt(np.nanvar(curves, axis=1).mean(axis=-1))

    def spread_std(self, since: float = 0.0) -> Floats:
        """The spread's standard deviation over episodes and time, from the share `since` on."""
        return np.nanstd(self.spreads[:, :, _span(since, 1)], axis=(1, 2))

    def spread_std_at_a_time(self, since: float = 0.0) -> Floats:
        """The same as `spread_std`, but without the drift of the mean spread over time."""
        return np.sqrt(np.nanvar(self.spreads[:, :, _span(since, 1)], axis=1).mean(axis=-1))

    @property
    def spread_densities(self) -> list[tuple[Floats, Floats]]:
        """The `density` of the spread over episodes and times.

        Time 0 is left out, because every episode quotes alike there and would make a false peak.
        """
        return [density(spreads[:, 1:], self.market.tick or 0.0) for spreads in self.spreads]

    @property
    def bimodality(self) -> Floats:
        """The `valley_mass` of the spread's density."""
        return np.array([valley_mass(*curve) for curve in self.spread_densities])

    def spent(self, column: str) -> Floats:
        """How many "episodes", "events" or "seconds" the training took."""
        return np.array([run.history[column][-1] for run in self.runs])

    @property
    def seconds_per_event(self) -> Floats:
        """The training time for each event, without the first iteration, which may load kernels."""
        histories = [run.history for run in self.runs]
        return np.array([np.ptp(each["seconds"]) / np.ptp(each["events"]) for each in histories])


def _span(since: float, until: float) -> slice:
    return slice(round(since * _SNAPSHOTS), round(until * _SNAPSHOTS) + 1)


def density(sample: Floats, grain: float = 0.0) -> tuple[Floats, Floats]:
    """Estimate a probability density with a Gaussian kernel.

    Parameters
    ----------
    sample
        The observations, in an array of any shape. Those that are not finite are left out.
    grain
        The step between possible values, such as a tick. The kernel is at least this wide.

    Returns
    -------
    tuple of arrays
        Evenly spaced points that cover all but the outer 0.1% of each tail, and the density there.
    """
    sample = sample[np.isfinite(sample)]
    low, high = np.quantile(sample, [0.001, 0.999])
    bandwidth = max(_BANDWIDTH * sample.clip(low, high).std(), grain, 1e-9 * (1 + abs(high)))
    counts, edges = np.histogram(sample, _BINS, (low - 4 * bandwidth, high + 4 * bandwidth))
    step = edges[1] - edges[0]
    heights = gaussian_filter1d(counts / len(sample) / step, bandwidth / step, mode="constant")
    return edges[:-1] + step / 2, heights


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
