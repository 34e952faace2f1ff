"""What a policy earns on fresh episodes, with its error and its tail."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.plotting import plot_with
from sigmm_utils._support.threads import in_threads
from sigmm_utils._support.vectors import GROUP
from sigmm_utils._support.views import Fact, html_view
from sigmm_utils.market import Bachelier, ExponentialUtility, ExternalMarket, Floats, Market
from sigmm_utils.policy import Policy
from sigmm_utils.simulation.paths import realised_reward, without_utility
from sigmm_utils.simulation.randomness import EVALUATION, seed_key
from sigmm_utils.simulation.simulator import Simulator, split
from sigmm_utils.simulation.tilting import corrected, tilted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_EPISODES = 100_000_000
MAX_SEEDS = 100  # in one study
MAX_FIT_EPISODES = 100_000  # in one regression of the expert's quotes
SHORTFALL_SHARE = 0.01
_STEPS_PER_TASK = 1_000_000  # some milliseconds: long beside a call, short beside an interrupt
_UTILITY_TOTALS = "revenue", "gain", "inventory"
_FEWEST_WEIGHTY = 100  # episodes that a certainty equivalent must rest on, or a tenth of them all


class Risk(NamedTuple):
    """The spread and the lower tail of an amount over episodes, in price units.

    Attributes
    ----------
    std
        Its standard deviation.
    expected_shortfall
        Its mean in the worst 1% of episodes.
    worst
        Its lowest value.
    """

    std: float
    expected_shortfall: float
    worst: float

    @classmethod
    def of(cls, amounts: Floats) -> "Risk":
        """From the amount in each episode."""
        std = Estimate.of(amounts).stderr * math.sqrt(len(amounts))
        count = math.ceil(SHORTFALL_SHARE * len(amounts))
        lowest = np.partition(amounts, count - 1)[:count]
        return cls(std, float(lowest.mean()), float(lowest.min()))

    def __str__(self) -> str:
        return "std {:.4g}, expected shortfall {:.4g}, worst {:.4g}".format(*self)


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

        Under a utility it is each episode's U. The exponential one is drawn by importance
        sampling and scaled into money, so that its mean is the certainty equivalent. Its spread
        then says nothing of the maker's risk, which `std` gives.
    """

    market: Market
    policy: Policy
    seed: int
    rewards: Floats

    def _estimate(self, sample: Floats) -> Estimate:
        return Estimate.of(sample)

    def __repr__(self) -> str:
        headline = f"{self._estimate(self.rewards)} over {len(self.rewards):,} episodes"
        if self._utility is not None:
            return f"Score({self._objective} {headline}; of the wealth: {self.whole_risk})"
        return f"Score({headline}, {self.whole_risk})"

    @property
    def mean(self) -> float:
        """The mean reward of an episode: under a utility its mean, or its certainty equivalent."""
        return float(self.rewards.mean())

    @property
    def stderr(self) -> float:
        """The standard error of `mean`. On ticks it allows for dependence between episodes."""
        return self._estimate(self.rewards).stderr

    @property
    def std(self) -> float:
        """The standard deviation of the reward, with the gain on inventory: see `whole_risk`."""
        return self.whole_risk.std

    @property
    def worst(self) -> float:
        """The lowest reward, with the gain on inventory: see `whole_risk`."""
        return self.whole_risk.worst

    @property
    def expected_shortfall(self) -> float:
        """The mean of the worst 1% of rewards, with the gain on inventory: see `whole_risk`."""
        return self.whole_risk.expected_shortfall

    @cached_property
    def whole_risk(self) -> Risk:
        """The `std`, `expected_shortfall` and `worst` together. They mean one thing for all prices.

        Under a utility they are of the wealth, Z + I less any terminal penalty. Where `rewards`
        are something else, or leave out I, as many episodes are drawn for them, with their prices.
        """
        if self._utility is None and not self._leaves_out_gain:
            return Risk.of(self.rewards)
        market = without_utility(self.market)
        simulator = Simulator(market, self.policy, with_price=True)
        totals = _play(simulator, self._key, len(self.rewards), "reward", "gain")
        return Risk.of(totals["reward"] + market.price_structure.martingale * totals["gain"])

    @cached_property
    def realised(self) -> Floats:
        """Each episode's reward as the paper writes it, Z − ηI², with the price's noise in it.

        Its expectation is that of `rewards`. Where the price is not a martingale, or under a
        utility, the two are the same. Otherwise the episodes are played again, with their prices,
        when this is first asked for.
        """
        if not self._leaves_out_gain:
            return self.rewards
        simulator = Simulator(self.market, self.policy, same_price_path=True)
        totals = _play(simulator, self._key, len(self.rewards), *_UTILITY_TOTALS)
        revenue = self.market.net_revenue(totals)
        return realised_reward(self.market, revenue, totals["gain"], self.rewards)

    def plot(self) -> "Figure":
        """Draw a histogram of `rewards`, with their mean."""
        return plot_with("sigmm_utils.plots.learners:score", self)

    @property
    def _key(self) -> np.uint64:
        return seed_key(self.seed, EVALUATION)

    @property
    def _utility(self) -> object:
        return getattr(self.market, "utility", None)  # a recorded market has none

    @property
    def _leaves_out_gain(self) -> bool:
        simulated = isinstance(self.market, Market) and self._utility is None
        return simulated and self.market.price_structure.martingale

    @property
    def _objective(self) -> str:
        """What `mean` is."""
        if self._utility is None:
            return "mean reward"
        is_exponential = isinstance(self._utility, ExponentialUtility)
        return "certainty equivalent" if is_exponential else "mean utility"

    def _repr_html_(self) -> str:
        amount = "the wealth, Z + I" if self._utility else "the reward, with the gain on inventory"
        facts: list[Fact] = [
            ("mean ± stderr", self._estimate(self.rewards), f"the {self._objective} of an episode"),
            ("std", self.std, f"the standard deviation of {amount}"),
            ("expected_shortfall", self.expected_shortfall, "its mean in the worst 1%"),
            ("worst", self.worst, "its lowest value"),
        ]
        details = {"The market": self.market, "The policy": self.policy}
        return html_view(f"Score over {len(self.rewards):,} episodes", facts, details=details)


def evaluate(
    market: Market | ExternalMarket,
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
        Each episode's reward, with their mean, its standard error and their lower tail. Under an
        `ExponentialUtility` that mean is the certainty equivalent, with a warning if it rests on
        only a few episodes.

    Examples
    --------
    >>> import sigmm_utils as sm
    >>> optimum = sm.solve(sm.Market())
    >>> score = sm.evaluate(sm.Market(), optimum.policy, episodes=2_000)
    >>> abs(score.mean - optimum.value) < 4 * score.stderr
    True
    """
    seed, policy = checks.seed(seed), checks.instance("policy", policy, Policy)
    if requote_interval is not None:
        policy = replace(policy, requote_interval=requote_interval)
    if isinstance(market, ExternalMarket):
        return market.evaluate(policy, episodes, seed)
    episodes = checks.whole("episodes", 100_000 if episodes is None else episodes, 1, MAX_EPISODES)
    checks.instance("market", market, Market)
    key = seed_key(seed, EVALUATION)
    return Score(market, policy, seed, rewards_of(market, policy, key, episodes))


def rewards_of(market: Market, policy: Policy, key: np.uint64, episodes: int) -> Floats:
    """`Score.rewards`, on the episodes of any key."""
    if isinstance(market.utility, ExponentialUtility):
        return _exponential_utilities(market, policy, episodes, key)
    simulator = Simulator(
        without_utility(market), policy, same_price_path=market.utility is not None
    )
    fields = ("reward",) if market.utility is None else _UTILITY_TOTALS
    totals = _play(simulator, key, episodes, "fills", *fields)
    if exploded := np.count_nonzero(totals["fills"] >= simulator.max_fills):
        warnings.warn(
            f"the flow exploded in {exploded:,} of {episodes:,} episodes; there the maker "
            f"stopped quoting after {simulator.max_fills:,} fills",
            RuntimeWarning,
            stacklevel=3,
        )
    return totals["reward"] if market.utility is None else market.utilities(totals)


def _exponential_utilities(market: Market, policy: Policy, episodes: int, key: np.uint64) -> Floats:
    """Each episode's utility in money, by the importance sampling of `tilting`."""
    is_brownian = market.scenario is None and type(market.price) is Bachelier
    simulator = Simulator(tilted(market), policy, same_price_path=not is_brownian)

    def play(part: range) -> Floats:
        blocks = simulator.record(key, part, features=False)
        totals = np.concatenate([corrected(market, block) for block in blocks])
        # Given the fills, the gain on an unwatched Brownian price is normal, and worth −γ/2·[I].
        if is_brownian and "price" not in policy.needs:
            return totals["reward"]
        return market.net_revenue(totals) + totals["gain"]

    utility = ExponentialUtility(2 * market.risk_weight)
    wealth = np.concatenate(list(in_threads(play, _tasks(simulator, episodes))))
    weights = np.exp(-utility.risk_aversion * (wealth - wealth.min()))
    weighty = weights.sum() ** 2 / np.sum(weights**2)  # Kish's effective number of episodes
    if weighty < min(_FEWEST_WEIGHTY, episodes / 10):
        warnings.warn(
            f"the certainty equivalent rests on the worst {weighty:.0f} or so of {episodes:,} "
            "episodes, so it is probably too high, by more than its error; play more episodes, or "
            "lower the utility's risk_aversion",
            RuntimeWarning,
            stacklevel=4,
        )
    return utility.in_money(wealth)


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
        Under an `ExponentialUtility` it is the difference of their certainty equivalents.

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
    if first._objective != second._objective:
        raise ValueError(
            f"first and second must measure the same thing, got a {first._objective} and a "
            f"{second._objective}"
        )
    return first._estimate(first.rewards - second.rewards)


def _play(simulator: Simulator, key: np.uint64, episodes: int, *fields: str) -> dict[str, Floats]:
    columns = {field: np.empty(episodes) for field in fields}

    def play(part: range) -> None:
        totals = simulator.totals(key, part)
        for field, column in columns.items():
            column[part.start : part.stop] = totals[field]

    for _ in in_threads(play, _tasks(simulator, episodes)):
        pass
    return columns


def _tasks(simulator: Simulator, episodes: int) -> list[range]:
    steps = simulator.likely_steps
    size = max(int(_STEPS_PER_TASK / steps), GROUP if steps < _STEPS_PER_TASK else 1)
    return split(range(episodes), simulator.grid.block if simulator.grid else size)
