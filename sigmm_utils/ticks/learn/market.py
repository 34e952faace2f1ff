"""A recorded tape as a market, for `train`, `evaluate` and `MarketEnv`."""

from typing import Any

from sigmm_utils._support import checks
from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.views import html_view
from sigmm_utils.learning import Run
from sigmm_utils.market import ExternalMarket, Floats
from sigmm_utils.policy import Policy
from sigmm_utils.policy.base import check_requote_interval
from sigmm_utils.signature.features import Features
from sigmm_utils.simulation.evaluation import Score
from sigmm_utils.ticks.learn.as_scenario import train_as_scenario
from sigmm_utils.ticks.learn.episodes import RecordedEpisodes
from sigmm_utils.ticks.learn.stepper import RecordedStepper
from sigmm_utils.ticks.learn.training import half_lives_of, require_enough_data, train_on
from sigmm_utils.ticks.replay.accounts import rewards
from sigmm_utils.ticks.replay.caveats import notes_on_sizes

_CLOSING_TIME = 1 / 60  # of the horizon: the time scale of the letter "closing"


class RecordedMarket(RecordedEpisodes, ExternalMarket):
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

    def train(self, method: str | None, level: int | None, seed: int, **options: Any) -> Run:
        """Learn a policy from these ticks. Call it as `sm.train(market)`, which has the defaults.

        Without a `method` it learns a `BookPolicy`, and takes only `level` (at most 3), `letters`,
        `memory`, `nested` and `progress`. Nothing is random then, so every `seed` gives one policy.
        Its `level` is that of the fading words.
        With a `method`, that learner plays the ticks as a scenario whose fills follow the fitted
        law, so a tape with no fitted k is refused. It takes all of `sm.train`'s arguments, and by
        default has level 2 and all the market's `letters`. The ticks must have at least 9 episodes
        and 200 market orders, and at most 50 million trades and quotes.
        """
        require_enough_data(self)
        if method is None:
            return train_on(self, level=level, **options)
        return train_as_scenario(self, method, level, seed, **options)

    def evaluate(self, policy: Policy, episodes: int | None, seed: int) -> Score:
        """Score a policy on these ticks. Call it as `sm.evaluate(market, policy)`.

        Each episode is played once, and the score has them all, or only the first `episodes`.
        """
        count = len(self.starts)
        count = count if episodes is None else checks.whole("episodes", episodes, 1, count)
        earned = rewards(self.replay(policy).episodes[:count], self.inventory_penalty)
        return _RecordedScore(self, policy, seed, earned)  # type: ignore[arg-type]

    def stepper(self, level: int, requote_interval: float | None, **features: Any) -> Any:
        """Make the object through which `MarketEnv` plays these episodes, one event at a time."""
        features["memory"] = half_lives_of(self, features.get("memory", ()))
        seen = Features(level, **features, time_scale=_CLOSING_TIME * self.horizon)
        return RecordedStepper(self, seen, check_requote_interval(requote_interval, self.horizon))

    def _repr_html_(self) -> str:
        facts = [
            ("episodes", len(self.starts), "whole horizons on the tape"),
            ("horizon", self.horizon, "seconds in an episode"),
            ("max_inventory", self.max_inventory, "the most orders held, long or short"),
            ("inventory_penalty", self.inventory_penalty, "the cost of holding one order a second"),
            ("rules", self.rules, "those of the exchange"),
        ]
        notes = notes_on_sizes(self.ticks, self.rules)
        return html_view("Recorded market", facts, notes, {"The ticks": self.ticks})


class _RecordedScore(Score):
    def _estimate(self, sample: Floats) -> Estimate:
        """Its error allows for dependence between episodes."""
        return Estimate.of_series(sample)
