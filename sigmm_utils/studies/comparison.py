"""Learners side by side: each is trained on several seeds, and tested on the same episodes."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from sigmm_utils._support import checks
from sigmm_utils._support.estimates import Estimate
from sigmm_utils.learning import DivergenceError, Run, train
from sigmm_utils.learning.recipe import PAPER, Recipe
from sigmm_utils.market import Floats, Market, by_side
from sigmm_utils.policy import Policy, SignaturePolicy
from sigmm_utils.signature.features import Features
from sigmm_utils.simulation.evaluation import MAX_SEEDS, Score, evaluate
from sigmm_utils.studies.intervals import markdown_table, with_interval
from sigmm_utils.studies.trials import Trials, density, valley_mass

__all__ = ["Study", "Trials", "density", "overall", "table", "valley_mass"]

QUICK_SEEDS, QUICK_EPISODES = 2, 2_000
QUICK_ITERATIONS = {"reinforce": 60, "ppo": 12}
PAPER_LEARNERS = ("reinforce", "ppo")
_TIMED_ITERATIONS, _QUICK_TIMED_ITERATIONS = 20, 4
_SEARCH_EPISODES = 5_000  # for each line that `best_line` tries


@dataclass(frozen=True)
class Study:
    """The market and the seeds that all the methods in a comparison share.

    Each seed has its own training and its own test episodes, so an interval over seeds covers the
    randomness of both. Within a seed all methods are tested with the same random numbers, so
    their differences are measured more closely than their rewards.

    Parameters
    ----------
    market
        Where the policies are trained and tested.
    level
        The truncation level K of the policies.
    seed
        Chooses the seeds. Studies that differ in it have no seed in common.
    seeds
        The number of trainings of each learner.
    episodes
        The number of fresh episodes on which each training is tested.
    quick
        Whether to use at most two seeds, short trainings and 2,000 episodes.
    train
        The function that trains. A notebook passes `report.train`, which stores its runs.
    requote_interval
        The seconds between the learners' requotes. With None they requote only at fills.
    learning_rate, batch_size, iterations
        As in `sm.train`, for the paper's two learners. With None each has its own default.

    Examples
    --------
    >>> study = Study(sm.Market(horizon=30), level=1, seeds=2, episodes=500)
    >>> study.learn("natural").reward.shape
    (2,)
    """

    market: Market
    level: int = 3
    seed: int = 0
    seeds: int = 5
    episodes: int = 20_000
    quick: bool = False
    train: Callable[..., Run] = train
    requote_interval: float | None = None
    learning_rate: float | None = None
    batch_size: int | None = None
    iterations: int | None = None

    def __post_init__(self) -> None:
        seeds = checks.whole("seeds", self.seeds, 1, MAX_SEEDS)
        checks.settle(self, seed=checks.seed(self.seed), seeds=seeds)
        if checks.flag("quick", self.quick):
            episodes = min(self.episodes, QUICK_EPISODES)
            checks.settle(self, seeds=min(seeds, QUICK_SEEDS), episodes=episodes)

    def learn(self, method: str, **options: Any) -> Trials:
        """Train `method` on each seed, with `options` as in `sm.train`, and test the policies."""
        shared: dict[str, Any] = {"requote_interval": self.requote_interval}
        if method in PAPER_LEARNERS:
            shared |= {"learning_rate": self.learning_rate, "batch_size": self.batch_size}
            usual = QUICK_ITERATIONS[method] if self.quick else None
            shared["iterations"] = usual if self.iterations is None else self.iterations
        options = {name: value for name, value in shared.items() if value is not None} | options
        runs = [
            self.train(self.market, method, level=self.level, seed=seed, **options)
            for seed in self._seeds
        ]
        return Trials(self._scores([run.policy for run in runs]), runs)

    def try_to_learn(self, method: str, **options: Any) -> Trials | None:
        """The same as `learn`, but warn and return None if training diverges on any seed.

        The other seeds are not reported alone, since that would flatter the learner.
        """
        try:
            return self.learn(method, **options)
        except DivergenceError as error:
            settings = ", ".join(f"{name}={value!r}" for name, value in options.items())
            message = f"{method!r} with {settings or 'its defaults'} is left out: {error}"
            warnings.warn_explicit(message, RuntimeWarning, "Study", 0)  # with no line of source
            return None

    def learn_both(self, recipe: str, **options: Any) -> dict[str, Trials]:
        """The paper's two learners under the recipe "paper" or "tuned", by method.

        One that diverges, as may happen in a market far from the paper's, is left out with a
        warning that names it.
        """
        learned = {
            name: self.try_to_learn(name, recipe=recipe, **options) for name in PAPER_LEARNERS
        }
        return {method: trials for method, trials in learned.items() if trials}

    def additions(self, method: str) -> dict[str, Trials]:
        """Go from the paper's recipe to ours, by switching on one addition after another.

        The keys are "paper" and then the fields of `Recipe`. Each entry has that addition and all
        the earlier ones, so the last is the tuned recipe. One that diverges is left out.
        """
        switches = [name for name in Recipe._fields if method == "ppo" or "critic" not in name]
        switches.sort(key=lambda name: name != "expected_penalty")  # the reward, then the learner
        recipes: dict[str, Recipe | str] = {"paper": "paper"}
        for count, name in enumerate(switches, start=1):
            recipes[name] = PAPER._replace(**dict.fromkeys(switches[:count], True))
        recipes[switches[-1]] = "tuned"  # by name, so that a stored run is found again
        learned = {name: self.try_to_learn(method, recipe=each) for name, each in recipes.items()}
        return {name: trials for name, trials in learned.items() if trials}

    def relative_cost(self, recipe: str, batch_size: int, **ppo_options: Any) -> Floats | None:
        """For each seed, Sig-PPO's training time for an event divided by Sig-REINFORCE's.

        Both run a few batches of `batch_size` episodes here and now, since a stored run was timed
        under another load. The result is None if either diverges.
        """
        iterations = _QUICK_TIMED_ITERATIONS if self.quick else _TIMED_ITERATIONS
        afresh = replace(
            self, train=train, episodes=1, iterations=iterations, batch_size=batch_size
        )
        # Runs this short warn that they are unfinished, but their policies are never used.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            reinforce = afresh.try_to_learn("reinforce", recipe=recipe)
            ppo = afresh.try_to_learn("ppo", recipe=recipe, **ppo_options)
        return ppo.seconds_per_event / reinforce.seconds_per_event if reinforce and ppo else None

    def best_line(self) -> SignaturePolicy:
        """The simplest rival: the offsets c − s·Q at the ask and c + s·Q at the bid.

        A direct search finds c and s, on episodes that no test plays. The policy's coefficients
        for the ask are (c, 0, s, −s).
        """
        unit = 1 / by_side(self.market.fill_decay).mean()
        episodes = min(self.episodes, _SEARCH_EPISODES)

        def line(point: Floats) -> SignaturePolicy:
            centre, skew = unit * point
            rows = np.array([[centre, 0, skew, -skew], [centre, 0, -skew, skew]])
            return SignaturePolicy.for_market(self.market, Features(1), rows)

        def loss(point: Floats) -> float:
            return -evaluate(self.market, line(point), episodes, self._seeds[0] ^ 2**63).mean

        start = [[1.0, 0.25], [1.5, 0.25], [1.0, 0.75]]  # in units of 1/k
        settings = {"initial_simplex": start, "xatol": 0.005, "fatol": np.inf}
        return line(minimize(loss, start[0], method="Nelder-Mead", options=settings).x)

    def play(self, policy: Policy) -> Trials:
        """Test one given policy on the episodes of each seed."""
        return Trials(self._scores([policy] * self.seeds))

    @property
    def _seeds(self) -> list[int]:
        return [(self.seed * MAX_SEEDS + index) % 2**64 for index in range(self.seeds)]

    def _scores(self, policies: Sequence[Policy]) -> list[Score]:
        pairs = zip(policies, self._seeds, strict=True)
        return [evaluate(self.market, policy, self.episodes, seed) for policy, seed in pairs]


def overall(trials: Trials) -> Estimate:
    """The mean reward, with an error that covers both the seeds and their evaluation."""
    return Estimate.of_seeds([Estimate(score.mean, score.stderr) for score in trials.scores])


def table(results: Mapping[str, Trials], measures: Mapping[str, Callable[[Trials], Floats]]) -> str:
    """Compare methods in a Markdown table of means and 95% intervals over seeds.

    Parameters
    ----------
    results
        The trials of each method, by the heading of its column.
    measures
        For each row's heading, a function that gives one number for each seed of a `Trials`.
    """
    rows = (
        [name, *(with_interval(measure(trials)) for trials in results.values())]
        for name, measure in measures.items()
    )
    return markdown_table(["Mean [95% interval over seeds]", *results], rows)
