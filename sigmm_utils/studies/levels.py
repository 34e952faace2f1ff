"""The paper's test for the truncation level: fit the expert's quotes, then replay the fit."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils.market import Floats, Market
from sigmm_utils.policy import Policy
from sigmm_utils.signature.words import MAX_LEVEL
from sigmm_utils.simulation import simulate
from sigmm_utils.simulation.evaluation import MAX_FIT_EPISODES, MAX_SEEDS, evaluate
from sigmm_utils.studies.quote_regression import QuoteRegression


@dataclass(frozen=True, eq=False)
class LevelStudy:
    """Arrays of (penalty, level − 1, seed): R² in sample, and mean rewards on fresh episodes.

    `expert_rewards` has, for each seed, the expert's mean on those same episodes.
    """

    penalties: tuple[float, ...]
    r_squared: Floats
    rewards: Floats
    expert_rewards: Floats

    @property
    def levels(self) -> range:
        return range(1, self.rewards.shape[1] + 1)

    @property
    def shares(self) -> Floats:
        """Each fitted rule's reward, in percent of the expert's."""
        return 100 * self.rewards / self.expert_rewards


def study_levels(
    market: Market,
    expert: Policy,
    max_level: int = 4,
    penalties: Sequence[float] = (0.0,),
    *,
    fit_episodes: int = 400,
    episodes: int = 5_000,
    seeds: int = 5,
    seed: int = 0,
    progress: Callable[[Iterable, str], Iterable] = lambda items, label: items,
) -> LevelStudy:
    """Repeat the test `seeds` times, each with its own episodes to fit and others to replay."""
    max_level = checks.whole("max_level", max_level, 1, MAX_LEVEL)
    penalties = tuple(checks.non_negative("each penalty", penalty) for penalty in penalties)
    fit_episodes = checks.whole("fit_episodes", fit_episodes, 1, MAX_FIT_EPISODES)
    seeds = checks.whole("seeds", seeds, 1, MAX_SEEDS)
    drawn = np.random.SeedSequence(checks.seed(seed)).generate_state(2 * seeds, np.uint64)

    r_squared, rewards = np.empty((2, len(penalties), max_level, seeds))
    expert_rewards = np.empty(seeds)
    for repeat in progress(range(seeds), "Fits and replays"):
        fit_seed, replay_seed = drawn[2 * repeat : 2 * repeat + 2].tolist()
        expert_rewards[repeat] = evaluate(market, expert, episodes, replay_seed).mean
        regression = QuoteRegression(simulate(market, expert, fit_episodes, fit_seed), max_level)
        for row, column in np.ndindex(len(penalties), max_level):
            policy, r_squared[row, column, repeat] = regression.fit(column + 1, penalties[row])
            score = evaluate(market, policy, episodes, replay_seed, expert.requote_interval)
            rewards[row, column, repeat] = score.mean
    return LevelStudy(penalties, r_squared, rewards, expert_rewards)
