"""What a policy earns on fresh episodes, with its error and its tail."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.threads import in_threads
from sigmm_utils._support.vectors import WIDTH
from sigmm_utils._support.views import html_view
from sigmm_utils.market import EpisodeSource, Floats, Market
from sigmm_utils.policy import Policy
from sigmm_utils.simulation.paths import realised_reward
from sigmm_utils.simulation.randomness import EVALUATION, seed_key
from sigmm_utils.simulation.simulator import Simulator, split

MAX_EPISODES = 100_000_000
MAX_SEEDS = 100  # in one study
MAX_FIT_EPISODES = 100_000  # in one regression of the expert's quotes
SHORTFALL_SHARE = 0.01
_STEPS_PER_TASK = 1_000_000  # some milliseconds: long beside a call, short beside an interrupt


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """What a policy earned on fresh episodes, in price units, as `evaluate` returns it.

    Attributes
    ----------
    market, policy, seed
        What was played.
    rewards
        Each episode's reward, Z + I − η∫Q²d[S]. Z is the sum of the offsets earned, I is the gain
        on the inventory Q, and [S] is the price's quadratic variation. Where the price is a
        martingale, I has mean zero and is left out, so for the paper's price the reward is
        Z − ησ²∫Q²dt. On a `RecordedMarket` it is the profit less the penalty on inventory.
    """

    market: Market
    policy: Policy
    seed: int
    rewards: Floats

    def __repr__(self) -> str:
        return (
            f"Score({Estimate.of(self.rewards)} over {len(self.rewards):,} episodes, "
            f"std {self.std:.4g}, expected shortfall {self.expected_shortfall:.4g}, "
            f"worst {self.worst:.4g})"
        )

    @property
    def mean(self) -> float:
        """The mean reward of an episode."""
        return float(self.rewards.mean())

    @property
    def stderr(self) -> float:
        """The standard error of `mean`, with the episodes taken as independent."""
        return Estimate.of(self.rewards).stderr

    @property
    def std(self) -> float:
        """The standard deviation of an episode's reward."""
        return self.stderr * math.sqrt(len(self.rewards))

    @property
    def worst(self) -> float:
        """The lowest reward of any episode."""
        return float(self.rewards.min())

    @property
    def expected_shortfall(self) -> float:
        """The mean reward of the worst 1% of episodes."""
        count = math.ceil(SHORTFALL_SHARE * len(self.rewards))
        return float(np.partition(self.rewards, count - 1)[:count].mean())

    @cached_property
    def realised(self) -> Floats:
        """Each episode's reward as the paper writes it, Z − ηI², with the price's noise in it.

        Its expectation is that of `rewards`. Where the price is not a martingale, the two are the
        same. The episodes are played again, with their prices, when this is first asked for.
        """
        simulator = Simulator(self.market, self.policy, with_price=True)
        revenue, gain = _play(simulator, self.seed, len(self.rewards), "revenue", "gain")
        return realised_reward(self.market, revenue, gain, self.rewards)

    def _repr_html_(self) -> str:
        facts = [
            ("mean ± stderr", Estimate.of(self.rewards), "the reward of an episode"),
            ("std", self.std, "its standard deviation over episodes"),
            ("expected_shortfall", self.expected_shortfall, "its mean in the worst 1% of them"),
            ("worst", self.worst, "the lowest reward of all"),
        ]
        details = {"The market": self.market, "The policy": self.policy}
        return html_view(f"Score over {len(self.rewards):,} episodes", facts, details=details)


def evaluate(
    market: Market | EpisodeSource,
    policy: Policy,
    episodes: int | None = None,
    seed: int = 1,
    requote_interval: float | None = None,
) -> Score:
    """Play a policy on episodes that no training sees, whatever its seed.

    Parameters
    ----------
    market
        A `Market`, or a `RecordedMarket`.
    policy
        Any policy whose horizon is at least the market's. On a `RecordedMarket` the horizons must
        be equal, and the policy's inventory limit must be no higher than the market's.
    episodes
        How many to play: 100,000 by default, or all that a recording has.
    seed
        Policies that share a seed share their random numbers, so `compare` can pair them.
    requote_interval
        Seconds between new quotes, in place of the policy's own. With the horizon as the interval,
        quotes change only at fills.

    Returns
    -------
    Score
        Each episode's reward, with their mean, its standard error and their lower tail.

    Examples
    --------
    >>> import sigmm_utils as sm
    >>> optimum = sm.solve(sm.Market())
    >>> score = sm.evaluate(sm.Market(), optimum.policy, episodes=2_000)
    >>> abs(score.mean - optimum.value) < 4 * score.stderr
    True
    """
    if isinstance(market, EpisodeSource):
        return market.evaluate(policy, episodes, seed, requote_interval)
    episodes = checks.whole("episodes", 100_000 if episodes is None else episodes, 1, MAX_EPISODES)
    seed = checks.seed(seed)
    if requote_interval is not None:
        policy = checks.instance("policy", policy, Policy)
        policy = replace(policy, requote_interval=requote_interval)
    simulator = Simulator(market, policy)
    rewards, fills = _play(simulator, seed, episodes, "reward", "fills")
    if exploded := np.count_nonzero(fills >= simulator.model.max_fills):
        warnings.warn(
            f"the flow exploded in {exploded:,} of {episodes:,} episodes; there the maker "
            f"stopped quoting after {simulator.model.max_fills:,} fills",
            RuntimeWarning,
            stacklevel=2,
        )
    return Score(market, policy, seed, rewards)


def compare(first: Score, second: Score) -> Estimate:
    """Estimate how much more one policy earns than another, paired episode by episode.

    Scores of one seed share their random numbers, so part of their noise cancels in the difference.

    Parameters
    ----------
    first, second
        Results of `evaluate`, with the same seed and the same number of episodes.

    Returns
    -------
    Estimate
        The mean reward of `first` less that of `second`, in price units, and its standard error.

    Examples
    --------
    >>> market = sm.Market()
    >>> best = sm.evaluate(market, sm.solve(market).policy, 500)
    >>> careless = sm.evaluate(market, sm.solve(sm.Market(risk_aversion=0)).policy, 500)
    >>> gain = sm.compare(best, careless)
    >>> gain.mean > 3 * gain.stderr
    True
    """
    checks.instance("first", first, Score)
    checks.instance("second", second, Score)
    if (first.seed, len(first.rewards)) != (second.seed, len(second.rewards)):
        raise ValueError(
            "seed and episodes must be the same in a paired comparison, got "
            f"{first.seed} and {len(first.rewards):,}, "
            f"then {second.seed} and {len(second.rewards):,}"
        )
    return Estimate.of(first.rewards - second.rewards)


def _play(simulator: Simulator, seed: int, episodes: int, *fields: str) -> list[Floats]:
    key = seed_key(seed, EVALUATION)
    columns = [np.empty(episodes) for _ in fields]

    def play(part: range) -> None:
        totals = simulator.totals(key, part)
        for column, field in zip(columns, fields, strict=True):
            column[part.start : part.stop] = totals[field]

    steps = simulator.likely_steps
    size = max(int(_STEPS_PER_TASK / steps), WIDTH if steps < _STEPS_PER_TASK else 1)
    if simulator.grid:
        size = simulator.grid.block
    for _ in in_threads(play, split(range(episodes), size)):
        pass
    return columns
