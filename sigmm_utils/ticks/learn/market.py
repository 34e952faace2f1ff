"""A recorded tape as a market: its episodes, the maker's limits and the exchange's rules."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.views import field_facts, html_view
from sigmm_utils.learning import Run
from sigmm_utils.market import ExternalMarket, Floats
from sigmm_utils.market.problem import MAX_INVENTORY
from sigmm_utils.policy import Policy
from sigmm_utils.policy.base import check_requote_interval
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.letters import SIGNAL
from sigmm_utils.simulation.evaluation import Score
from sigmm_utils.ticks.fit.calibration import calibrate, papers_penalty
from sigmm_utils.ticks.learn.as_scenario import train_as_scenario
from sigmm_utils.ticks.learn.stepper import RecordedStepper
from sigmm_utils.ticks.learn.training import half_lives_of, require_enough_data, train_on
from sigmm_utils.ticks.replay.accounts import rewards
from sigmm_utils.ticks.replay.feed import Feed, build_feed, episode_starts, has_sizes
from sigmm_utils.ticks.replay.matching import Venue
from sigmm_utils.ticks.replay.notes import notes_on_sizes
from sigmm_utils.ticks.replay.replaying import replay
from sigmm_utils.ticks.replay.result import Replay
from sigmm_utils.ticks.replay.rules import MAX_AMOUNT, RULE_NAMES, FeeUnit, Queue, Rules
from sigmm_utils.ticks.tape import Ticks

_HALF_LIVES = 4  # so that a short pair and a long pair can be tried apart
_LONGEST_HALF_LIFE = 10  # times shorter than the horizon, so that a term settles early in it
_LEAST_SPAN = 30  # the ratio of the longest half-life to the shortest, on the slowest tape
_CLOSING_TIME = 1 / 60  # of the horizon: the time scale of the letter "closing"


@dataclass(frozen=True, eq=False, init=False)
class RecordedMarket(ExternalMarket):
    """Recorded ticks as a market, which `train`, `evaluate` and `MarketEnv` take.

    Each session, or unbroken stretch of the recording, is cut into episodes of `horizon` seconds.
    An episode's reward is the profit that `replay` gives, less `inventory_penalty` times ∫Q²dt,
    where Q is the inventory.

    Parameters
    ----------
    ticks
        What `read_ticks` returns.
    horizon
        The length of an episode in seconds. Each starts with no inventory, and what is left at its
        end is closed by crossing the spread.
    max_inventory
        The most orders that the maker may hold, long or short.
    inventory_penalty
        φ, the cost in money of holding one order for one second. By default it is 0.077·A/k times
        the order's size, for A market orders a second on each side and a mean depth of 1/k. That
        is the paper's own ratio, and is how `calibrate` sets it.
    latency, fee, queue, tick, order_size, taker_fee, fee_unit
        The exchange's rules, as in `replay`.

    Examples
    --------
    >>> ticks = sm.read_ticks(*sm.simulate_ticks(sm.Market(), 12_000, book_size=500))
    >>> earlier, later = ticks.split(0.6)
    >>> run = sm.train(sm.RecordedMarket(earlier))
    >>> sm.evaluate(sm.RecordedMarket(later), run.policy).mean > 0
    True
    """

    ticks: Ticks = field(repr=False)
    horizon: float
    max_inventory: int
    inventory_penalty: float
    latency: float
    fee: float
    queue: Queue
    tick: float
    order_size: float | None = None
    taker_fee: float | None = None
    fee_unit: FeeUnit = "price"

    def __init__(
        self,
        ticks: Ticks,
        horizon: float = 300.0,
        max_inventory: int = 10,
        inventory_penalty: float | None = None,
        latency: float = 0.001,
        fee: float = 0.0,
        queue: Queue = "track",
        tick: float | None = None,
        order_size: float | None = None,
        taker_fee: float | None = None,
        fee_unit: FeeUnit = "price",
    ) -> None:
        ticks, horizon = checks.instance("ticks", ticks, Ticks), checks.positive("horizon", horizon)
        tick = ticks.tick if tick is None else tick
        rules = Rules(tick, latency, queue, fee, taker_fee, fee_unit, order_size)
        rules = rules.checked(ticks, horizon)
        cap = checks.whole("max_inventory", max_inventory, 1, MAX_INVENTORY)
        checks.settle(self, ticks=ticks, horizon=horizon, max_inventory=cap, **vars(rules))
        self.starts  # noqa: B018  (a tape without one whole episode is refused now)
        penalty = self._penalty_from_tape() if inventory_penalty is None else inventory_penalty
        checks.non_negative("inventory_penalty", penalty)
        checks.between("inventory_penalty", penalty, 0, MAX_AMOUNT)
        checks.settle(self, inventory_penalty=float(penalty))

    @cached_property
    def starts(self) -> Floats:
        """When each episode begins, in the seconds of `ticks`."""
        return episode_starts(self.ticks, self.horizon)

    @cached_property
    def rules(self) -> Rules:
        """The exchange's rules alone."""
        return Rules(**{name: getattr(self, name) for name in RULE_NAMES})

    @property
    def venue(self) -> Venue:
        """The part of them that decides fills, as kernels take it."""
        return self.rules.venue

    @cached_property
    def mean_depth(self) -> float:
        """How far from the mid a market order reaches on average, and at least half a tick."""
        return max(self.tick / 2, float(self.ticks.orders["depth"].mean()))

    @property
    def letters(self) -> tuple[str, ...]:
        """The letters that this tape offers, all of which `train` tries unless it is given some."""
        sized = ("imbalance",) * has_sizes(self.ticks)
        signals = (SIGNAL + name for name in self.ticks.signals)
        return ("price", "order_flow", *sized, "spread", *signals)

    @property
    def half_lives(self) -> tuple[float, ...]:
        """The half-lives in seconds that `train` tries as memory.

        There are four, from about the wait between events to a tenth of the horizon.
        """
        longest = self.horizon / _LONGEST_HALF_LIFE
        wait = self.ticks.duration / (len(self.ticks.quotes) + len(self.ticks.orders))
        ladder = np.geomspace(min(wait, longest / _LEAST_SPAN), longest, _HALF_LIVES)
        return tuple(float(f"{half_life:.2g}") for half_life in ladder)

    def replay(self, policy: Policy) -> Replay:
        """Replay a policy on these ticks, under this market's rules.

        Parameters
        ----------
        policy
            A policy with this market's horizon, and an inventory limit no higher than the market's.

        Returns
        -------
        Replay
            The profit of each episode, before the penalty on inventory, and the fills.
        """
        if checks.instance("policy", policy, Policy).horizon != self.horizon:
            raise ValueError(
                f"the policy's horizon must be the market's {self.horizon:g} s, "
                f"got {policy.horizon:g}"
            )
        if policy.max_inventory > self.max_inventory:
            raise ValueError(
                f"the policy's max_inventory must be at most the market's {self.max_inventory}, "
                f"got {policy.max_inventory}"
            )
        return replay(self.ticks, policy, **vars(self.rules))

    def train(self, method: str | None, level: int | None, seed: int, **options: Any) -> Run:
        """Learn a policy from these ticks. Call it as `sm.train(market)`, which has the defaults.

        Without a `method` it learns a `BookPolicy`, and takes only `level` (at most 3), `letters`
        and their two shorthands, `memory`, `nested` and `progress`. Nothing is random then, so
        every `seed` gives one policy. With a `method`, that learner plays the ticks as a scenario,
        whose fills follow the fitted law. It takes all of `sm.train`'s arguments, and by default
        has level 2 and all the market's `letters`. The ticks must have at least 9 episodes and 200
        market orders, and at most 50 million trades and quotes.
        """
        checks.seed(seed)
        if method is None:
            return train_on(self, level, **options)
        require_enough_data(self)
        return train_as_scenario(self, method, level, seed, **options)

    def evaluate(
        self, policy: Any, episodes: int | None, seed: int, requote_interval: float | None
    ) -> Score:
        """Score a policy on these ticks. Call it as `sm.evaluate(market, policy)`.

        Each episode is played once, and the score has them all, or only the first `episodes`.
        """
        count = len(self.starts)
        count = count if episodes is None else checks.whole("episodes", episodes, 1, count)
        if requote_interval is not None:
            policy = checks.instance("policy", policy, Policy)
            policy = replace(policy, requote_interval=requote_interval)
        earned = rewards(self.replay(policy).episodes[:count], self.inventory_penalty)
        return _RecordedScore(self, policy, checks.seed(seed), earned)  # type: ignore[arg-type]

    def stepper(
        self, level: int, requote_interval: float | None, **features: Any
    ) -> RecordedStepper:
        """Make the object through which `MarketEnv` plays these episodes, one event at a time."""
        features["memory"] = half_lives_of(self, features.get("memory", ()))
        seen = Features(level, **features, time_scale=_CLOSING_TIME * self.horizon)
        return RecordedStepper(self, seen, check_requote_interval(requote_interval, self.horizon))

    def feed(
        self, features: Features, starts: Floats, requote_interval: float | None = None
    ) -> Feed:
        """The episodes from `starts` as kernels take them, with all that `features` read."""
        reads: Any = {"signals": features.signals, "needs_sizes": features.needs_sizes}
        reads |= {"by_print": self.queue == "track", "requote_interval": requote_interval}
        return build_feed(self.ticks, starts, self.horizon, **reads)

    def _penalty_from_tape(self) -> float:
        """Keep the paper's φk/A. Where k cannot be fitted, the mean depth stands for 1/k."""
        fit = calibrate(self.ticks)
        depth = self.mean_depth if fit.fill_decay is None else 1 / fit.fill_decay
        return papers_penalty(fit.rate, depth) * self.rules.size

    def _repr_html_(self) -> str:
        meanings = field_facts(
            self,
            horizon="seconds in an episode",
            max_inventory="the most orders held, long or short",
            inventory_penalty="the cost of holding one order for one second",
            latency="seconds that a message takes, each way",
            fee="on each unit that fills",
            taker_fee="on each unit closed at the end of an episode",
            fee_unit="of both fees: units of price, or basis points",
            order_size="the units in one order",
            queue="how a quote waits for its fill",
            tick="the step between prices",
        )
        facts = [("episodes", len(self.starts), "whole horizons on the tape"), *meanings]
        return html_view(
            "Recorded market",
            facts,
            notes_on_sizes(self.ticks, self.rules),
            {"The ticks": self.ticks},
        )


class _RecordedScore(Score):
    @property
    def realised(self) -> Floats:  # type: ignore[override]
        """A recorded episode has one path of the price, which `rewards` already counts."""
        return self.rewards
