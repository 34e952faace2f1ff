"""Learners side by side: each is trained on several seeds and measured once for each."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sigmm_utils._support import checks
from sigmm_utils.learning import Run, train
from sigmm_utils.market import Floats, Market
from sigmm_utils.policy import Policy
from sigmm_utils.simulation import simulate
from sigmm_utils.simulation.evaluation import MAX_SEEDS, Estimate, Score, evaluate
from sigmm_utils.studies.claims import markdown_table, with_interval

QUICK_SEEDS, QUICK_EPISODES = 2, 2_000
QUICK_ITERATIONS = {"reinforce": 60, "ppo": 12}

_SNAPSHOTS = 60  # in an episode
_WATCHED_EPISODES, _WATCHED_ORDERS = 2_000, 1_000_000  # for each seed, whichever is less
_BINS, _BANDWIDTH = 400, 0.15  # of a density; the bandwidth is in standard deviations


@dataclass(frozen=True, eq=False, repr=False)
class Trials:
    """One method's policies on fresh episodes. Every array and property has a row a seed."""

    scores: Sequence[Score]
    runs: Sequence[Run] = ()

    @property
    def market(self) -> Market:
        return self.scores[0].market

    @property
    def times(self) -> Floats:
        return np.linspace(0, self.market.horizon, _SNAPSHOTS + 1)

    @cached_property
    def _watched(self) -> list[Floats]:
        affordable = math.ceil(_WATCHED_ORDERS / self.market.typical_orders)
        episodes = min(len(self.scores[0].rewards), _WATCHED_EPISODES, affordable)
        seen = [
            simulate(self.market, score.policy, episodes, score.seed).at(self.times)
            for score in self.scores
        ]
        return [
            np.array([np.where(np.isinf(each.offsets), np.nan, each.offsets) for each in seen]),
            np.array([each.fills for each in seen]),
            np.array([each.realised for each in seen]),
        ]

    @property
    def offsets(self) -> Floats:
        """[seed, episode, time, side], with NaN where a side is off."""
        return self._watched[0]

    @property
    def spreads(self) -> Floats:
        """[seed, episode, time]: ask + bid, with NaN where a side is off."""
        return self.offsets.sum(axis=-1)

    @property
    def fills(self) -> Floats:
        """[seed, episode, time]: the fills so far, on both sides."""
        return self._watched[1]

    @property
    def payoffs(self) -> Floats:
        """[seed, episode, time]: the realised reward Z − ηI² so far."""
        return self._watched[2]

    @property
    def realised(self) -> Floats:
        """[seed, episode]: Z − ηI² at the horizon, on all of the episodes."""
        return np.array([score.realised for score in self.scores])

    @property
    def reward(self) -> Floats:
        return np.array([score.mean for score in self.scores])

    @property
    def total_fills(self) -> Floats:
        return self.fills[:, :, -1].mean(axis=1)

    @property
    def mean_spread(self) -> Floats:
        return np.nanmean(self.spreads, axis=(1, 2))

    @property
    def offset_std(self) -> Floats:
        """Of one side's offset over episodes and times. Most of it is the skew on inventory."""
        return np.sqrt(np.nanvar(self.offsets, axis=(1, 2)).mean(axis=-1))

    def spread_std(self, since: float = 0.0) -> Floats:
        """Over episodes and times, from the share `since` of the horizon onwards."""
        return np.nanstd(self.spreads[:, :, round(since * _SNAPSHOTS) :], axis=(1, 2))

    @property
    def spread_densities(self) -> list[tuple[Floats, Floats]]:
        """Time 0 is left out: every episode quotes alike there, which would make a false mode."""
        return [density(spreads[:, 1:], self.market.tick or 0.0) for spreads in self.spreads]

    @property
    def bimodality(self) -> Floats:
        return np.array([valley_mass(*curve) for curve in self.spread_densities])

    def spent(self, column: str) -> Floats:
        """The "episodes", "events" or "seconds" that training took."""
        return np.array([run.history[column][-1] for run in self.runs])

    @property
    def seconds_per_event(self) -> Floats:
        """Of training, without the first iteration, which may have loaded the kernels."""
        histories = [run.history for run in self.runs]
        return np.array([np.ptp(each["seconds"]) / np.ptp(each["events"]) for each in histories])


@dataclass(frozen=True)
class Study:
    """The market and seeds that all methods share. Studies of different `seed` share no seed.

    Each seed has its own `episodes` to be tested on, so an interval over seeds covers the luck of
    both training and testing. They are the same for all methods, so differences are paired.
    """

    market: Market
    level: int = 3
    seed: int = 0
    seeds: int = 5
    episodes: int = 20_000
    quick: bool = False
    train: Callable[..., Run] = train

    def __post_init__(self) -> None:
        seeds = checks.whole("seeds", self.seeds, 1, MAX_SEEDS)
        checks.settle(self, seed=checks.seed(self.seed), seeds=seeds)
        if checks.flag("quick", self.quick):
            episodes = min(self.episodes, QUICK_EPISODES)
            checks.settle(self, seeds=min(seeds, QUICK_SEEDS), episodes=episodes)

    @property
    def _seeds(self) -> list[int]:
        return [(self.seed * MAX_SEEDS + index) % 2**64 for index in range(self.seeds)]

    def learn(self, method: str, **options: Any) -> Trials:
        """Train `method` on each seed, with `options` as in `train`, and test what it learns."""
        if self.quick and method in QUICK_ITERATIONS:
            options.setdefault("iterations", QUICK_ITERATIONS[method])
        runs = [
            self.train(self.market, method, level=self.level, seed=seed, **options)
            for seed in self._seeds
        ]
        return Trials(self._scores([run.policy for run in runs]), runs)

    def play(self, policy: Policy) -> Trials:
        """Test one given policy on each seed's episodes."""
        return Trials(self._scores([policy] * self.seeds))

    def _scores(self, policies: Sequence[Policy]) -> list[Score]:
        pairs = zip(policies, self._seeds, strict=True)
        return [evaluate(self.market, policy, self.episodes, seed) for policy, seed in pairs]


def overall(trials: Trials) -> Estimate:
    """The mean reward, with its error over seeds; or over episodes, if there is only one seed."""
    return Estimate.of(trials.reward if len(trials.scores) > 1 else trials.scores[0].rewards)


def table(results: Mapping[str, Trials], measures: Mapping[str, Callable[[Trials], Floats]]) -> str:
    """Markdown, with a column a method and a row a measure: its mean and interval over seeds."""
    rows = (
        [name, *(with_interval(measure(trials)) for trials in results.values())]
        for name, measure in measures.items()
    )
    return markdown_table(["Mean [95% interval over seeds]", *results], rows)


def density(sample: Floats, grain: float = 0.0) -> tuple[Floats, Floats]:
    """Points and a Gaussian kernel density there, for numbers that are multiples of `grain`."""
    sample = sample[np.isfinite(sample)]
    low, high = np.quantile(sample, [0.001, 0.999])
    bandwidth = max(_BANDWIDTH * sample.clip(low, high).std(), grain, 1e-9 * (1 + abs(high)))
    counts, edges = np.histogram(sample, _BINS, (low - 4 * bandwidth, high + 4 * bandwidth))
    step = edges[1] - edges[0]
    heights = gaussian_filter1d(counts / len(sample) / step, bandwidth / step, mode="constant")
    return edges[:-1] + step / 2, heights


def valley_mass(points: Floats, heights: Floats) -> float:
    """The mass that fills a density's valleys and leaves it one peak: 0 if it has only one."""
    from_left = np.maximum.accumulate(heights)
    from_right = np.maximum.accumulate(heights[::-1])[::-1]
    return float(np.trapezoid(np.minimum(from_left, from_right) - heights, points))
