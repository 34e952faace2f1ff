"""Learners side by side: each is trained on several seeds, and tested on the same episodes."""

import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sigmm_utils._support import checks
from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.plotting import plot_with
from sigmm_utils.learning import DivergenceError, Run, train
from sigmm_utils.market import Market
from sigmm_utils.optimum import Optimum, solve
from sigmm_utils.policy import Policy
from sigmm_utils.simulation.evaluation import MAX_EPISODES, MAX_SEEDS, Score, compare, evaluate
from sigmm_utils.studies.behaviour import figure_table
from sigmm_utils.studies.intervals import percent, pooled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Learner = Mapping[str, Any] | Policy | Callable[[Market, int], Policy | Run]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare_learners` found. Rewards are in price units.

    `name in found` says whether a learner has a result. `first | second` joins two comparisons
    that were made on the same seeds and episodes.

    Attributes
    ----------
    seeds
        The seed of each training.
    optimum
        The best reward that any policy can expect, or an upper bound on it. NaN if it is unknown.
    scores
        For each learner, a `Score` for each seed, which holds the policy.
    trainings
        For each learner, what it returned for each seed: a `Run` or a policy.
    seconds
        For each learner, how long that took.
    diverged
        The reason, for each learner that diverged on any seed. Its other seeds are left out too,
        since alone they would flatter it.
    """

    seeds: list[int]
    optimum: float
    scores: dict[str, list[Score]] = field(default_factory=dict)
    trainings: dict[str, list[Any]] = field(default_factory=dict)
    seconds: dict[str, list[float]] = field(default_factory=dict)
    diverged: dict[str, str] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.scores

    def __or__(self, other: "Comparison") -> "Comparison":
        if self.seeds != other.seeds:
            raise ValueError("two comparisons can be joined only if they have the same seeds")
        parts = ("scores", "trainings", "seconds", "diverged")
        return replace(self, **{part: getattr(self, part) | getattr(other, part) for part in parts})

    def label(self, name: str) -> str:
        """A learner's name, with a word on whether it diverged."""
        return name if name in self else f"{name} (diverged)"

    def rewards(self, name: str) -> list[Estimate]:
        """A learner's mean reward on each seed."""
        return [Estimate.of(score.rewards) for score in self.scores[name]]

    def reward(self, name: str) -> Estimate:
        """A learner's mean reward, with an error that covers both the seeds and the episodes."""
        return pooled(self.rewards(name))

    def share(self, name: str) -> Estimate:
        """The same in percent of the optimum."""
        return percent(self.reward(name), self.optimum if self.optimum > 0 else np.nan)

    def gaps(self, name: str, other: str) -> list[Estimate]:
        """How much more one learner earns than the `other` on each seed, on the same episodes."""
        return list(map(compare, self.scores[name], self.scores[other]))

    def gap(self, name: str, other: str) -> Estimate:
        """The mean of `gaps`, over the seeds that both learners have."""
        return pooled(self.gaps(name, other))

    @property
    def runs(self) -> pd.DataFrame:
        """A row for each learner and seed: its reward, with its error, and its training time."""
        rows = [
            (name, seed, score.mean, score.stderr, seconds)
            for name, scores in self.scores.items()
            for seed, score, seconds in zip(self.seeds, scores, self.seconds[name], strict=True)
        ]
        return pd.DataFrame(rows, columns=["learner", "seed", "reward", "stderr", "seconds"])

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each learner, which is NaN if it diverged.

        `mean` and `stderr` are its `reward`, and `low` and `high` are the ends of the 95% interval.
        `share` is in percent of the optimum. `gap` is its reward less that of the best learner on
        the same episodes, with the interval from `gap_low` to `gap_high`.
        """
        best, rows = max(self.scores, key=self.reward, default=""), {}
        for name in self.scores:
            reward, gap = self.reward(name), self.gap(name, best)
            rows[name] = (*reward, *reward.interval, self.share(name).mean, gap.mean, *gap.interval)
        columns = ["mean", "stderr", "low", "high", "share", "gap", "gap_low", "gap_high"]
        table = pd.DataFrame.from_dict(rows, "index", float, columns)
        return table.reindex([*rows, *self.diverged]).rename_axis("learner")

    def table(self, figure: int) -> pd.DataFrame:
        """The table behind the paper's Figure 2, 3, 4 or 5, for these learners.

        Gaps are measured from the last learner, so put the optimum's policy last.
        """
        return figure_table(self.scores, figure)

    def plot(
        self, figure: int | None = None, style: Any = (), width: float | None = None
    ) -> "Figure":
        """Draw each learner's reward, with its seeds and its 95% interval.

        Parameters
        ----------
        figure
            2, 3, 4 or 5, to draw that figure of the paper for these learners instead.
        style, width
            A matplotlib style and a width in inches, as in `redraw`.
        """
        if figure is None:
            return plot_with("sigmm_utils.plots.learners:comparison", self, style, width)
        return plot_with("sigmm_utils.plots.paper:draw", figure, self.table(figure), style, width)

    def __repr__(self) -> str:
        return self.summary.rename(self.label).to_string()

    def _repr_html_(self) -> str:
        return self.summary.rename(self.label).to_html(float_format="{:.5g}".format)


def compare_learners(
    market: Market,
    learners: Mapping[str, Learner],
    seeds: int = 5,
    episodes: int = 20_000,
    seed: int = 0,
    *,
    optimum: Optimum | float | None = None,
    train: Callable[..., Run] = train,
    evaluate: Callable[[Market, Policy, int, int], Score] = evaluate,
) -> Comparison:
    """Train each learner on several seeds, and test them all on the same fresh episodes.

    Each seed has its own training and its own test episodes, so an interval over seeds covers the
    luck of both. Within a seed all learners meet the same random numbers, so their differences are
    measured more closely than their rewards.

    Parameters
    ----------
    market
        Where the policies are trained and tested.
    learners
        Each under a name of your choice: a dict of arguments for `train`, a fixed policy, or a
        function of the market and a seed that returns a policy. Such a function may call
        `evaluate` or `simulate` with its seed, since the test uses another.
    seeds
        The number of trainings of each learner, up to 100.
    episodes
        The number of episodes that test each training.
    seed
        Chooses the seeds. Comparisons that differ in it have no seed in common.
    optimum
        The reward of which shares are given. By default it comes from `solve`, where that can.
    train, evaluate
        Functions to call in place of `sm.train` and `sm.evaluate`, such as a notebook's
        `report.train`, which stores its runs.

    Returns
    -------
    Comparison
        Its `runs` and `summary` are DataFrames, and `plot()` draws it. A learner that raises
        `DivergenceError` is named in a warning and in `diverged`, and the others go on.

    Examples
    --------
    >>> market = sm.Market(horizon=30)
    >>> rivals = {"line": {"method": "natural", "level": 1}, "best": sm.solve(market).policy}
    >>> found = sm.compare_learners(market, rivals, seeds=2, episodes=500)
    >>> found.summary.index.tolist(), len(found.runs)
    (['line', 'best'], 4)
    """
    checks.instance("market", market, Market)
    first, count = checks.seed(seed) * MAX_SEEDS, checks.whole("seeds", seeds, 1, MAX_SEEDS)
    episodes = checks.whole("episodes", episodes, 1, MAX_EPISODES)
    checks.instance("learners", learners, Mapping)
    active = {name: _as_function(name, learner, train) for name, learner in learners.items()}
    if optimum is None:
        with suppress(ValueError):  # no optimum is known for this market
            optimum = solve(market)
    value = optimum.value if isinstance(optimum, Optimum) else optimum
    own_seeds = [(first + index) % 2**64 for index in range(count)]
    found = Comparison(own_seeds, np.nan if value is None else value)

    for own_seed in found.seeds:
        for name in [name for name in active if name not in found.diverged]:
            began = time.perf_counter()
            try:
                result = active[name](market, own_seed)
            except DivergenceError as error:
                found.diverged[name] = f"on seed {own_seed}, {error}"
                warnings.warn(f"{name} is left out: {error}", RuntimeWarning, stacklevel=2)
                for part in found.scores, found.trainings, found.seconds:
                    part.pop(name, None)
                continue
            found.seconds.setdefault(name, []).append(time.perf_counter() - began)
            found.trainings.setdefault(name, []).append(result)
            policy = result.policy if isinstance(result, Run) else result
            checks.instance(f"what the learner {name!r} returns", policy, Policy)
            score = evaluate(market, policy, episodes, own_seed ^ 2**63)
            found.scores.setdefault(name, []).append(score)
    return found


def _as_function(name: str, learner: Learner, train: Callable[..., Run]) -> Callable[..., Any]:
    checks.instance("a learner's name", name, str)
    if isinstance(learner, Policy):
        return lambda market, seed: learner
    if isinstance(learner, Mapping) and "seed" not in learner:
        return lambda market, seed: train(market, seed=seed, **learner)
    if callable(learner):
        return learner
    raise ValueError(
        f"the learner {name!r} must be a dict of train's arguments without a seed, a policy, or a "
        f"function of the market and a seed, got {learner!r:.80}"
    )
