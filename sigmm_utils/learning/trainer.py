"""What all learners do alike: play batches, and keep α with its basis and its guard."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from sigmm_utils._support.threads import Bar, in_threads
from sigmm_utils.learning.critic import Critic
from sigmm_utils.learning.critic_features import (
    scenario_features,
    signature_features,
    tailored_features,
)
from sigmm_utils.learning.forecast import Forecast, can_forecast, fit_forecast
from sigmm_utils.learning.gradient import fisher
from sigmm_utils.learning.guard import guarded_bounds
from sigmm_utils.learning.history import History
from sigmm_utils.learning.objective import objective_of
from sigmm_utils.learning.recipe import TUNED, Recipe, describe
from sigmm_utils.learning.run import Run
from sigmm_utils.learning.source import OpenSource
from sigmm_utils.learning.whitening import Basis, recentring, size
from sigmm_utils.market import Floats, Market, by_side
from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.streaming import ONE
from sigmm_utils.simulation.randomness import TRAINING, seed_key
from sigmm_utils.simulation.records import LANES, Records
from sigmm_utils.simulation.simulator import Block, Simulator, split

Measure = TypeVar("Measure")
Sums = TypeVar("Sums", bound=tuple)

_ORDERS_PER_BATCH = 80_000  # 256 episodes of the paper's market
LARGEST_BATCH = 2_048  # by default, which bounds an iteration's time where episodes are short
_WHITEN_ALWAYS_UNTIL = 10  # batches, in which the policy moves far from its start
_WHITEN_EVERY = 5  # batches after that: the Fisher matrix then adds about a fifth to their cost
_WHITEN_AFTER_MOVING = 0.75  # in kδ, which doubles or halves the fills that the matrix weighs
_EARLIER_WEIGHT = 0.3  # in the Fisher matrix, to steady the words that few paths reach
_MOST_RETREATS = 3  # for one step, which has then shrunk to an eighth
_FORECAST_BATCHES = 4  # so that the forecast's error is half that of one batch
_TRIAL_BATCHES = 4  # likewise for the final policy's reward, beside the batch that it must match
# Nothing takes the price's noise out of a scenario's rewards, so its advantages look less far.
_SCENARIO_GAE_LAMBDA = 0.02
_FEWEST_FILLS = 4  # with fewer in an episode, high words would be fitted to a handful of paths
_RECENTRE_FROM = 500  # orders an episode; with fewer it would only cost time
# On a grid a quote is a mix of two ticks within a band, which narrows from one tick to a quarter.
_NARROWEST_BAND, _NARROWING = 0.25, 120  # the batches that it takes, or half of a shorter run
_SMALL_BUFFER = 256  # NumPy first copies rows that are shorter than its buffer, at twice the cost


def batch_mean(blocks: list[Sums], episodes: int) -> Sums:
    """An episode's mean of each field, from its sums over blocks."""
    return type(blocks[0])(
        *(np.sum(parts, axis=0) / episodes for parts in zip(*blocks, strict=True))
    )


class Trainer:
    """Starts from the constant offset 1/k, which knows nothing of inventory or risk.

    Every episode comes from the `source`. `market` is only what the learner is told of them.
    """

    basis: Basis
    trial_reward: float | None = None  # the mean of the final policy, once `finish` has tried it
    trial_steps: float  # and its steps an episode
    cut_short = False  # whether the learner ran out of iterations before its test was met
    gain_left = 0.0  # and the share that its steps then still promised

    def __init__(
        self,
        market: Market,
        features: Features,
        requote_interval: float | None,
        seed: int,
        progress: bool = False,
        recipe: Recipe = TUNED,
        source: OpenSource = Simulator,
    ) -> None:
        self.recipe = recipe
        self.label = self._setting = f"({describe(recipe)}, seed {seed})"
        self.requote_interval = requote_interval or math.inf
        self.market, self.features = replace(market, tick=market.coarse_tick), features
        self._tick = market.tick
        self.fill_decay = by_side(market.fill_decay)
        self.coefficients = np.zeros((2, len(features)))
        self.coefficients[:, ONE] = 1 / self.fill_decay + market.fill_cost
        self.random = np.random.default_rng(seed)
        self._start = SignaturePolicy.for_market(
            market, features, self.coefficients, requote_interval
        )
        self._start = replace(self._start, bounds=market.learning_bounds)
        self._last_played = self._start
        self.objective = objective = objective_of(self.market, recipe)
        self.source = source(
            objective.played, self._start, with_price=objective.needs_gain and "at events"
        )
        self.key, self._progress = seed_key(seed, TRAINING), progress
        self._fisher: Floats | None = None
        self._iterates: list[Floats] = []
        self._rewriting = recentring(features) if market.typical_orders > _RECENTRE_FROM else None
        self._next_episode, self._iterations = 0, 1
        self._moved = np.zeros(())  # since the basis was renewed
        self.history = History(self.source.max_fills)
        self._take_stock(self.objective.totals(self.source, self.key, range(LANES)))

    def default_batch(self, fewest: int, most: int = LARGEST_BATCH // 2) -> int:
        """Episodes a batch: more where each has few orders to learn from."""
        blocks = round(_ORDERS_PER_BATCH / self.market.typical_orders / LANES)
        return min(max(blocks * LANES, fewest), most)

    def critic(
        self, gae_lambda: float | None, usual: float, tailored: bool = False, spread: bool = False
    ) -> Critic:
        """The recipe's critic, or ours whatever the recipe if `tailored`.

        Without a `gae_lambda` it takes the learner's `usual` one, or a scenario's. In a scenario
        it may also read the policy's `spread`.
        """
        market, tailored = self.market, tailored or self.recipe.tailored_critic
        if not tailored:
            seen = signature_features(self.features, market.horizon)
        elif market.scenario:
            seen = scenario_features(self.features, market.horizon, spread)
        else:
            seen = tailored_features(self.features, market.horizon, self._forecast)
        if gae_lambda is None:
            gae_lambda = _SCENARIO_GAE_LAMBDA if market.scenario else usual
        return Critic(seen, gae_lambda, market.holding_time if market.scenario else None)

    @cached_property
    def _forecast(self) -> Forecast | None:
        """It is fitted to the prices of training's first episodes."""
        if not can_forecast(self.features):
            return None
        episodes = range(_FORECAST_BATCHES * self.default_batch(fewest=LANES))
        return fit_forecast(self.features, self.source.record(self.key, episodes))

    def unseen_episodes(self, count: int) -> range:
        """The numbers of the next `count` episodes that nothing has played."""
        self._next_episode += count
        return range(self._next_episode - count, self._next_episode)

    def iterate(self, iterations: int, label: str) -> Iterator[int]:
        """Count the iterations of the learner of this name, which bars and messages then bear."""
        self.label, self._iterations = f"{label} {self._setting}", iterations
        yield from Bar(range(iterations), self.label, disable=not self._progress, leave=False)

    def play(self, episodes: int, measure: Callable[[Block], Measure]) -> list[Measure]:
        """Play fresh episodes under the current α, and `measure` each block as it comes.

        The basis follows along: from every batch at first, and from one in a few once the policy
        moves slowly, since the Fisher matrix costs as much as all the rest.

        A short step can still start a loop in which fills tighten the quotes and so bring more
        fills. With pacing, a batch that shows such a setback is dropped, and the step is halved.
        The band may have widened since the last batch, so it goes back to where it was then.
        """
        played = len(self.history.batches)
        renew = played < _WHITEN_ALWAYS_UNTIL or played % _WHITEN_EVERY == 0
        renew = renew or size(self._moved) > _WHITEN_AFTER_MOVING
        slopes = self.fill_decay if self.market.tick else None  # steadier than those of a mix

        @np.errstate()  # which restores the size of NumPy's buffer
        def play_part(part: range) -> tuple[list[tuple[Measure, Records]], Floats]:
            np.setbufsize(_SMALL_BUFFER)
            measured, information = [], np.zeros(())
            for block in self.source.record(self.key, part):
                measured.append((measure(self.objective.shown(block)), block.episodes))
                if renew:
                    information = information + fisher(block, self._rewriting, slopes)
            return measured, information

        policy, self.source.rounding_band = self._policy(self.coefficients), self._band(played)
        for retreats_left in range(_MOST_RETREATS * self.recipe.pacing, -1, -1):
            self.source.follow(policy)
            blocks, information, numbers = [], np.zeros(()), self.unseen_episodes(episodes)
            for measured, more in in_threads(play_part, split(numbers, LANES)):
                blocks += measured
                information = information + more
            totals = np.concatenate([totals for _, totals in blocks])
            reported = self.objective.reported(totals)
            if not (retreats_left and self._iterates and self.history.is_setback(reported)):
                break
            self.history.spend(totals)
            halfway = (self.coefficients + self._last_played.coefficients) / 2
            self.coefficients = self._iterates[-1] = halfway
            policy = replace(self._last_played, coefficients=halfway)
        self._last_played = policy
        self.history.add(reported)
        self._take_stock(totals)
        if renew:
            self._whiten(information / episodes)
        return [measured for measured, _ in blocks]

    def move(self, step: Floats) -> None:
        self.coefficients = self.coefficients + self.basis.coefficients(step)
        self.history.require_finite(self.coefficients)
        self._iterates.append(self.coefficients)
        self._moved = self._moved + step

    def finish(self, averaged: int, converged: bool, verdict: str, climbs: bool = True) -> Run:
        """The mean of the last `averaged` iterates, which is far less noisy than the last."""
        policy = self._policy(np.mean(self._iterates[-max(averaged, 1) :], axis=0))
        return self.hand_over(policy, converged, verdict, climbs)

    def hand_over(
        self, policy: SignaturePolicy, converged: bool, verdict: str, climbs: bool = True
    ) -> Run:
        """No batch has played the final policy, so it is first tried on fresh episodes.

        That is left out if the learner is known not to climb the reward.
        """
        policy, self.source.rounding_band = replace(policy, tick=self._tick), 0.0
        self.source.follow(policy)
        episodes, batches = self.history.episodes, self.history.batches
        summary = f"{verdict}, after {len(batches):,} iterations and {episodes:,} episodes"
        if climbs:
            count = _TRIAL_BATCHES * batches[0].episodes
            trial = self.objective.totals(self.source, self.key, self.unseen_episodes(count))
            trial = self.objective.reported(trial)
            self.history.require_sound(trial)
            self.trial_reward = float(trial["reward"].mean())
            self.trial_steps = float(np.mean(trial["fills"] + trial["requotes"]))
        return Run(policy, self.history.columns(), converged, summary)

    @property
    def is_narrowing(self) -> bool:
        """Whether the band between two ticks will narrow further, which moves the best α."""
        return self._band(len(self.history.batches)) > self._band(math.inf)

    def _band(self, batches: float) -> float:
        """In ticks. One under a quarter of 1/k would add only noise."""
        depth = (self.market.tick or 0.0) * self.fill_decay.max()
        narrowest = _NARROWEST_BAND / min(max(depth, _NARROWEST_BAND), 1.0)
        end = min(_NARROWING, self._iterations / 2)
        return float(np.interp(batches, (0, end), (1.0, narrowest)))

    def _take_stock(self, totals: Records) -> None:
        self.fills = float(totals["fills"].mean())  # an episode, in the latest batch
        self.sparse = self.recipe.pacing and self.fills < _FEWEST_FILLS
        self.objective.take_stock(totals)

    def _whiten(self, latest: Floats) -> None:
        """Earlier batches steady the matrix, and so the basis and the guard."""
        self.history.require_finite(latest)
        if self._fisher is not None:
            latest = (1 - _EARLIER_WEIGHT) * latest + _EARLIER_WEIGHT * self._fisher
        self._fisher, self._moved = latest, np.zeros(())
        self.basis = Basis(
            self.features, self.fill_decay, self._fisher, self._rewriting, self.sparse
        )

    def _policy(self, coefficients: Floats) -> SignaturePolicy:
        if self._fisher is None:
            return self._start
        if not self.recipe.band:
            return replace(self._start, coefficients=coefficients)
        bounds = guarded_bounds(self.market, coefficients, self.basis)
        return replace(self._start, coefficients=coefficients, bounds=bounds)
