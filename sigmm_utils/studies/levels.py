"""The paper's test for the truncation level: fit the expert's quotes, then replay the fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from sigmm_utils.market import Floats, Market
from sigmm_utils.policy import Policy
from sigmm_utils.simulation import simulate
from sigmm_utils.simulation.evaluation import evaluate
from sigmm_utils.studies.quote_regression import QuoteRegression
from sigmm_utils.studies.tables import over_seeds, tidy

_RAW = " on raw features"


@dataclass(frozen=True, eq=False)
class LevelStudy:
    """How well each truncation level represents the expert. `study_levels` returns one.

    Parameters
    ----------
    labels
        Each ridge penalty in words, such as "0.01" or "1 on raw features".
    r_squared
        The R² of each fit on its own sample, by penalty, level − 1 and seed.
    shares
        The reward of each fitted rule in percent of the expert's, on the same fresh episodes.
    """

    labels: list[str]
    r_squared: Floats
    shares: Floats

    @property
    def levels(self) -> range:
        """The truncation levels that were tried."""
        return range(1, self.shares.shape[1] + 1)

    def table(self) -> pd.DataFrame:
        """The table behind the paper's Figure 1."""
        return tidy(
            (f"Ridge {label}", *over_seeds(quantity, level, values[row, level - 1]))
            for row, label in enumerate(self.labels)
            for quantity, values in (("r_squared", self.r_squared), ("share", self.shares))
            for level in self.levels
        )


def study_levels(
    market: Market,
    expert: Policy,
    max_level: int = 4,
    penalties: Sequence[float] = (0.0,),
    *,
    raw_penalties: Sequence[float] = (),
    fit_episodes: int = 400,
    episodes: int = 5_000,
    seeds: int = 5,
    seed: int = 0,
) -> LevelStudy:
    """Regress the expert's quotes on the signature at each level, and replay each fitted rule.

    Parameters
    ----------
    market
        Where the expert and the fitted rules trade.
    expert
        The policy whose quotes are fitted.
    max_level
        Every truncation level from 1 to this one is tried.
    penalties
        The ridge penalties to try, on standardised features. Zero gives least squares.
    raw_penalties
        More penalties to try, on the signature terms as they are, in seconds and fills.
    fit_episodes
        The number of the expert's episodes in each regression.
    episodes
        The number of fresh episodes on which each rule is replayed.
    seeds
        How often to repeat the whole test, each time with new episodes.
    seed
        Chooses the random numbers.

    Returns
    -------
    LevelStudy
        The R² and the reward for each penalty, level and seed.

    Examples
    --------
    >>> market = sm.Market(horizon=30)
    >>> expert = sm.solve(market).policy
    >>> study_levels(market, expert, 2, fit_episodes=20, episodes=200, seeds=3).shares.shape
    (1, 2, 3)
    """
    tried = [(each, False) for each in penalties] + [(each, True) for each in raw_penalties]
    drawn = np.random.SeedSequence(seed).generate_state(2 * seeds, np.uint64)
    r_squared, shares = np.empty((2, len(tried), max_level, seeds))
    for repeat in range(seeds):
        fit_seed, replay_seed = drawn[2 * repeat : 2 * repeat + 2].tolist()
        best = evaluate(market, expert, episodes, replay_seed).mean
        regression = QuoteRegression(simulate(market, expert, fit_episodes, fit_seed), max_level)
        for (row, (penalty, raw)), column in product(enumerate(tried), range(max_level)):
            policy, r_squared[row, column, repeat] = regression.fit(column + 1, penalty, raw)
            score = evaluate(market, policy, episodes, replay_seed, expert.requote_interval)
            shares[row, column, repeat] = 100 * score.mean / best
    labels = [np.format_float_positional(x, trim="-") + _RAW * raw for x, raw in tried]
    return LevelStudy(labels, r_squared, shares)
