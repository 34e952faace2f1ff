"""A recorded tape as a market to train in, to evaluate on and to step through."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sigmm_utils._support import checks
from sigmm_utils._support.views import field_facts, html_view
from sigmm_utils.market import EpisodeSource, Floats, Market, Poisson
from sigmm_utils.market.problem import MAX_INVENTORY
from sigmm_utils.policy import Policy, SignaturePolicy
from sigmm_utils.signature.features import Features, Memory
from sigmm_utils.signature.letters import SIGNAL
from sigmm_utils.simulation.evaluation import Score
from sigmm_utils.ticks.fit.calibration import calibrate
from sigmm_utils.ticks.learn.forecast import feature_sets
from sigmm_utils.ticks.learn.learner import learn
from sigmm_utils.ticks.learn.report import RecordedRun, report
from sigmm_utils.ticks.learn.stepper import RecordedStepper
from sigmm_utils.ticks.policy.book import open_bounds
from sigmm_utils.ticks.replay.feed import episode_starts, has_sizes
from sigmm_utils.ticks.replay.matching import Venue
from sigmm_utils.ticks.replay.replaying import (
    Queue,
    Replay,
    check_venue,
    feed_for,
    notes_on_sizes,
    replay,
)
from sigmm_utils.ticks.tape import Ticks

MIN_EPISODES, MIN_ORDERS = 9, 200  # to train on
MAX_LEVEL = 3
_HALF_LIVES = 4
_MOST_LETTERS_AT_LEVEL_TWO = 8  # with more, level 2 is tried only on request

# What `train` passes on for the learners of a simulated market, when its caller says nothing.
_UNUSED = {"recipe": "tuned", "memory_level": 1}


@dataclass(frozen=True, eq=False, init=False)
class RecordedMarket(EpisodeSource):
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
        The most units that the maker may hold, long or short.
    inventory_penalty
        The cost of holding one unit for one second, in units of price. By default it is as large,
        beside the worth of the order flow, as in the paper, which is how `calibrate` sets it.
    latency, fee, queue, tick
        The exchange's rules, as in `replay`, but with other defaults: a latency of 1 ms and a
        tracked queue.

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
    ) -> None:
        ticks, horizon = checks.instance("ticks", ticks, Ticks), checks.positive("horizon", horizon)
        venue = check_venue(ticks, horizon, tick, latency, queue)
        checks.settle(
            self,
            ticks=ticks,
            horizon=horizon,
            max_inventory=checks.whole("max_inventory", max_inventory, 1, MAX_INVENTORY),
            latency=venue.latency,
            fee=checks.finite("fee", fee),
            queue=queue,
            tick=venue.tick,
        )
        self.starts  # noqa: B018  (a tape without one whole episode is refused now)
        penalty = self._penalty_from_tape() if inventory_penalty is None else inventory_penalty
        checks.settle(self, inventory_penalty=checks.non_negative("inventory_penalty", penalty))

    @cached_property
    def starts(self) -> Floats:
        """When each episode begins, in the seconds of `ticks`."""
        return episode_starts(self.ticks, self.horizon)

    @cached_property
    def venue(self) -> Venue:
        """The venue's settings, as kernels take them."""
        return check_venue(self.ticks, self.horizon, self.tick, self.latency, self.queue)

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
        longest = self.horizon / 10
        wait = self.ticks.duration / (len(self.ticks.quotes) + len(self.ticks.orders))
        ladder = np.geomspace(min(wait, longest / 30), longest, _HALF_LIVES)
        return tuple(float(f"{half_life:.2g}") for half_life in ladder)

    def replay(self, policy: Policy) -> Replay:
        """Replay a policy on these ticks, with this market's tick, fee, latency and queue.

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
        venue = {"tick": self.tick, "fee": self.fee, "latency": self.latency}
        return replay(self.ticks, policy, **venue, queue=self.queue)

    def train(
        self, method: str | None, level: int | None, seed: int, **options: Any
    ) -> RecordedRun:
        """Learn a policy from these ticks. Call it as `sm.train(market)`, which has the defaults.

        Of the arguments of `sm.train`, it takes `level` (at most 3), `letters` and their two
        shorthands, `memory` and `progress`. Nothing is random, so every `seed` gives one policy.
        The ticks must have at least 9 episodes and 200 market orders.
        """
        checks.seed(seed)
        progress = checks.flag("progress", options.pop("progress", False))
        letters, memory = options.pop("letters", None), options.pop("memory", None)
        added = {name: options.pop(name, False) for name in ("price_letter", "quadratic_variation")}
        for name, value in {"method": method, **options}.items():
            if value is not None and value != _UNUSED.get(name):
                raise ValueError(
                    f"{name} does not apply to a RecordedMarket, which has a learner of its own; "
                    f"it takes level, letters and memory, got {name}={value!r:.40}"
                )
        seen = Features(1, letters=self.letters if letters is None else letters, **added)
        sets = self._feature_sets(seen.arguments()["letters"], level, memory)
        if len(self.starts) < MIN_EPISODES or len(self.ticks.orders) < MIN_ORDERS:
            raise ValueError(
                f"{self.ticks.name}: too little data to train on: {len(self.starts):,} episodes of "
                f"{self.horizon:g} s and {len(self.ticks.orders):,} market orders, where "
                f"{MIN_EPISODES} and {MIN_ORDERS} are needed; give more ticks or a shorter horizon"
            )
        feed = feed_for(self.ticks, self._silent(sets[-1]), self.venue, self.starts)
        with threadpool_limits(1, "blas"):  # or sums would depend on the number of threads
            lesson = learn(self, feed, sets, progress)
        return report(lesson, feed, notes_on_sizes(self.ticks, self.venue))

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
        played = self.replay(policy).episodes[:count]
        rewards = played["profit"] - self.inventory_penalty * played["exposure"]
        return _RecordedScore(self, policy, checks.seed(seed), rewards.to_numpy())  # type: ignore[arg-type]

    def stepper(
        self, level: int, requote_interval: float | None, **features: Any
    ) -> RecordedStepper:
        """Make the object through which `MarketEnv` plays these episodes, one event at a time."""
        features["memory"] = self._memory(features.get("memory", ()))
        seen = Features(level, **features, time_scale=self.horizon / 60)
        return RecordedStepper(self, self._silent(seen, requote_interval))

    def _memory(self, memory: Memory) -> Sequence[float]:
        if isinstance(memory, str):
            checks.one_of("memory", memory, ["auto"])
            return self.half_lives
        return memory

    def _feature_sets(
        self, letters: Sequence[str], level: int | None, memory: Memory | None
    ) -> list[Features]:
        levels = [1, 2] if len(letters) <= _MOST_LETTERS_AT_LEVEL_TWO else [1]
        if level is not None:
            levels = [checks.whole("level", level, 1, MAX_LEVEL)]
        ladder = Features(memory=self._memory("auto" if memory is None else memory)).memory
        memories = [ladder]
        if memory is None or isinstance(memory, str):
            half = len(ladder) // 2
            memories = [()] * (1 in levels) + [ladder[:half], ladder[half:], ladder]
        return feature_sets(letters, levels, memories)

    def _silent(self, features: Features, requote_interval: float | None = None) -> SignaturePolicy:
        """A policy that reads `features`, which is all that a feed needs to know."""
        return SignaturePolicy(
            horizon=self.horizon,
            bounds=open_bounds(self.max_inventory),
            requote_interval=requote_interval,
            features=features,
            coefficients=np.zeros((2, len(features))),
        )

    def _penalty_from_tape(self) -> float:
        """Keep the paper's φk/A. Where k cannot be fitted, the mean depth stands for 1/k."""
        fit, paper = calibrate(self.ticks), Market()
        ratio = paper.inventory_penalty * np.mean(paper.fill_decay) / np.mean(Poisson().rate)
        depth = self.mean_depth if fit.fill_decay is None else 1 / fit.fill_decay
        return float(ratio * fit.rate * depth)

    def _repr_html_(self) -> str:
        meanings = field_facts(
            self,
            horizon="seconds in an episode",
            max_inventory="the most units held, long or short",
            inventory_penalty="the cost of holding one unit for one second",
            latency="seconds that a message takes, each way",
            fee="the cost of each unit traded",
            queue="how a quote waits for its fill",
            tick="the step between prices",
        )
        facts = [("episodes", len(self.starts), "whole horizons on the tape"), *meanings]
        return html_view(
            "Recorded market",
            facts,
            notes_on_sizes(self.ticks, self.venue),
            {"The ticks": self.ticks},
        )


class _RecordedScore(Score):
    @property
    def realised(self) -> Floats:  # type: ignore[override]
        """A recorded episode has one path of the price, which `rewards` already counts."""
        return self.rewards
