"""A tape cut into episodes, with the maker's limits and the exchange's rules."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils.market import MAX_INVENTORY, Floats
from sigmm_utils.policy import Policy
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.letters import SIGNAL
from sigmm_utils.ticks.fit.calibration import calibrate, papers_penalty
from sigmm_utils.ticks.replay.feed import Feed, build_feed, episode_starts, has_sizes
from sigmm_utils.ticks.replay.replaying import replay
from sigmm_utils.ticks.replay.result import Replay
from sigmm_utils.ticks.replay.rules import MAX_AMOUNT, RULE_NAMES, FeeUnit, Queue, Rules, rules_for
from sigmm_utils.ticks.tape import Ticks

_HALF_LIVES = 4  # so that a short pair and a long pair can be tried apart
_LONGEST_HALF_LIFE = 10  # times shorter than the horizon, so that a term settles early in it
_LEAST_SPAN = 30  # the ratio of the longest half-life to the shortest, on the slowest tape


@dataclass(frozen=True, eq=False)
class RecordedEpisodes:
    """All that a learner needs of a `RecordedMarket`, which describes the fields."""

    ticks: Ticks = field(repr=False)
    horizon: float = 300.0
    max_inventory: int = 10
    inventory_penalty: float = None  # type: ignore[assignment]
    latency: float = Rules.latency
    fee: float = Rules.fee
    queue: Queue = Rules.queue
    tick: float = None  # type: ignore[assignment]
    order_size: float | None = None
    taker_fee: float | None = None
    fee_unit: FeeUnit = Rules.fee_unit
    rules: Rules = field(init=False, repr=False)  # the exchange's alone
    starts: Floats = field(init=False, repr=False)  # of each episode, in the seconds of `ticks`

    def __post_init__(self) -> None:
        ticks = checks.instance("ticks", self.ticks, Ticks)
        horizon = checks.positive("horizon", self.horizon)
        rules = rules_for(ticks, horizon, {name: getattr(self, name) for name in RULE_NAMES})
        cap = checks.whole("max_inventory", self.max_inventory, 1, MAX_INVENTORY)
        checks.settle(self, horizon=horizon, max_inventory=cap, **vars(rules))
        checks.settle(self, rules=rules, starts=episode_starts(ticks, horizon))
        given = self.inventory_penalty
        penalty = self._penalty_from_tape() if given is None else given
        penalty = checks.between("inventory_penalty", penalty, 0, MAX_AMOUNT)
        checks.settle(self, inventory_penalty=penalty)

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
        horizon, cap = checks.instance("policy", policy, Policy).horizon, policy.max_inventory
        if horizon != self.horizon or cap > self.max_inventory:
            raise ValueError(
                f"the policy's horizon must be the market's {self.horizon:g} s, and its "
                f"max_inventory at most {self.max_inventory}, got {horizon:g} and {cap}"
            )
        return replay(self.ticks, policy, **vars(self.rules))

    def feed(self, reader: Features, starts: Floats, interval: float | None = None) -> Feed:
        """The episodes from `starts` as kernels take them, with all that the `reader` needs."""
        return build_feed(self.ticks, starts, self.horizon, self.queue, reader, interval)

    def _penalty_from_tape(self) -> float:
        """Keep the paper's φk/A. Where k cannot be fitted, the mean depth stands for 1/k."""
        fit = calibrate(self.ticks)
        depth = self.mean_depth if fit.fill_decay is None else 1 / fit.fill_decay
        return papers_penalty(fit.rate, depth) * self.rules.size
