"""What each learner earns with its defaults, as a share of the exact optimum, seed by seed.

`python -m benchmarks.accuracy` prints docs/results.md's
table, and a line for each run on the standard error.
"""

import functools
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import sigmm_utils as sm
from benchmarks.random_markets import poisson_market
from sigmm_utils.learning.gradient import compensated_rewards
from sigmm_utils.simulation.randomness import EVALUATION, seed_key
from sigmm_utils.simulation.simulator import Simulator
from sigmm_utils.studies.intervals import markdown_table

HEADER = [
    "",
    "Runs",
    "Worst (%)",
    "Median (%)",
    "Error",
    "Warned",
    "Deviation",
    "Worst episode (%)",
]
LINEAR = "reinforce", "ppo", "natural"
PLAIN_EPISODES = 20_000
MOST_STEPS = 3_000_000  # in one measurement of a mean

Line = list[str]
solve = functools.cache(sm.solve)


class Trial(NamedTuple):
    """One training. `share` and `error` are in % of the optimum."""

    market: sm.Market
    seed: int
    policy: sm.Policy | None  # None if training diverged
    share: float
    error: float
    advice: dict[str, Any] | None  # None without a warning


def mean_reward(market: sm.Market, policy: sm.Policy, seed: int, error: float) -> sm.Estimate:
    """The mean reward on unseen episodes, to a standard `error` if `MOST_STEPS` allow it.

    Taking (ΔN − ΔΛ)/k from each step leaves the mean of any policy as it is, and near the optimum
    removes nearly all the variance.
    """
    rewards, steps = [], 0
    for block in Simulator(market, policy).record(seed_key(seed, EVALUATION), range(100_000)):
        rewards.append(compensated_rewards(market, block.steps).sum(axis=0))
        steps += block.steps.size
        if steps > MOST_STEPS / 15 and len(rewards) % 8 == 0:
            so_far = sm.Estimate.of(np.concatenate(rewards))
            if so_far.stderr < error or steps > MOST_STEPS:
                break
    return sm.Estimate.of(np.concatenate(rewards))


def trial(market: sm.Market, seed: int, error: float = 0.01, **options: Any) -> Trial:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sm.PoorPolicyWarning)
        try:
            policy = sm.train(market, seed=seed, **options).policy
        except sm.DivergenceError as refusal:  # scored as a warned run that earns nothing
            print(f"{options}, seed {seed}: {refusal}", file=sys.stderr, flush=True)
            return Trial(market, seed, None, 0.0, 0.0, {})
    poor = [each.message for each in caught if isinstance(each.message, sm.PoorPolicyWarning)]
    point = solve(market).value / 100
    share, stderr = np.divide(mean_reward(market, policy, seed, error * point), point)
    print(f"{options}, seed {seed}: {share:.2f} ± {stderr:.2f}", *poor, file=sys.stderr, flush=True)
    return Trial(market, seed, policy, share, stderr, poor[0].advice if poor else None)


@functools.cache
def best_deviation(market: sm.Market) -> float:
    return sm.evaluate(market, solve(market).policy, PLAIN_EPISODES // 4).std


def line(name: str, trials: Sequence[Trial]) -> Line:
    """The deviation is the reward's, over that of the optimum's policy; the largest is given."""
    shares = [each.share for each in trials]
    scores = [sm.evaluate(t.market, t.policy, PLAIN_EPISODES, t.seed) for t in trials if t.policy]
    return [
        name,
        str(len(trials)),
        *(f"{x:.2f}" for x in (min(shares), np.median(shares), max(t.error for t in trials))),
        str(sum(each.advice is not None for each in trials)),
        f"{max(score.rewards.std() / best_deviation(score.market) for score in scores):.2f}",
        f"{min(100 * score.rewards.min() / solve(score.market).value for score in scores):.0f}",
    ]


def scales() -> list[Line]:
    random = np.random.default_rng(2026)
    markets = list(enumerate(poisson_market(random) for _ in range(12)))
    return [
        line(f"`{method}`", [trial(market, seed, method=method) for seed, market in markets])
        for method in LINEAR
    ]


if __name__ == "__main__":
    print(markdown_table(HEADER, scales()))
