"""What the linear learners do alike: play batches, keep α with its basis, and pace their steps."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.threads import in_threads
from sigmm_utils.learning import critic_features
from sigmm_utils.learning.critic import Critic
from sigmm_utils.learning.gradient import fisher
from sigmm_utils.learning.objective import objective_of
from sigmm_utils.learning.run import ADVICE, DivergenceError, History, Run, require_finite
from sigmm_utils.learning.task import Rate, Task
from sigmm_utils.learning.whitening import Basis, recentring, size
from sigmm_utils.market import Floats, by_side
from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.signature.streaming import ONE
from sigmm_utils.simulation.records import LANES, Records
from sigmm_utils.simulation.simulator import Block, split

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
_ORDER_GAE_LAMBDA = 0.02  # where a step is one order, the price's noise keeps advantages short
_FEWEST_FILLS = 4  # with fewer in an episode, high words would be fitted to a handful of paths
_RECENTRE_FROM = 500  # orders an episode; with fewer it would only cost time
_NARROWING = 120  # the batches over which a tick's band narrows, or half of a shorter run
_SMALL_BUFFER = 256  # NumPy first copies rows that are shorter than its buffer, at twice the cost
# Shares of a batch's episodes that may explode. Early policies quote tight, and recover.
_EXPLOSIONS_IN_TRAINING, _EXPLOSIONS_AT_THE_END = 0.5, 0.02
_FINAL_SHARE = 0.9  # of the best batch's reward, which the final policy must earn
# For the learners that run a fixed number of iterations:
_HELD_SHARE = 0.25  # the share of them in which only levels 0 and 1 move
_AVERAGED = 0.5  # the share of iterates, at the end, whose mean is the result
_HIGH_PACE = 0.08  # high words are many, noisy and worth little
_UNPACED_RATE = 0.25  # of the usual rate, where the many high words move at it too
_FEWEST_BATCH_FILLS = 4_000  # by default; a batch of the paper's markets has over 20,000


def batch_mean(blocks: list[Sums], episodes: int) -> Sums:
    """An episode's mean of each field, from its sums over blocks."""
    return type(blocks[0])(
        *(np.sum(parts, axis=0) / episodes for parts in zip(*blocks, strict=True))
    )


class Trainer:
    """Starts from the task's `start`, or else from 1/k, which knows nothing of risk."""

    basis: Basis

    def __init__(self, task: Task) -> None:
        market, features = task.market, task.features
        self.task, self.recipe, self.features, self.key = task, task.recipe, features, task.key
        self.market, self.fill_decay = market, by_side(market.fill_decay)
        self.coefficients = np.zeros((2, len(features)))
        self.coefficients[:, ONE] = 1 / self.fill_decay + market.fill_cost
        if task.start is not None:
            rows = [features.names.index(name) for name in task.start.features.names]
            self.coefficients[:, rows] = task.start.coefficients
        self.random = np.random.default_rng(task.seed)
        first = replace(task.policy(self.coefficients), bounds=market.learning_bounds, tick=None)
        self._first = self._last_played = first
        self.objective = objective_of(replace(market, tick=market.coarse_tick), task.recipe)
        self.source = task.source(
            self.objective.played, first, with_price=self.objective.needs_gain
        )
        self._fisher: Floats | None = None
        self.iterates: list[Floats] = []
        recentred = market.typical_orders > _RECENTRE_FROM and task.words is None
        self._rewriting = recentring(features) if recentred else None
        self._next_episode, self._iterations = 0, 1
        self._moved = np.zeros(())  # since the basis was renewed
        self.history = History()
        self.by_order = next(self.source.record(self.key, range(1))).by_order
        self.adapt(self.objective.totals(self.source, self.key, range(LANES)))

    def default_batch(self, fewest: int, most: int = LARGEST_BATCH // 2) -> int:
        """Episodes a batch: more where each has few orders to learn from."""
        blocks = round(_ORDERS_PER_BATCH / self.market.typical_orders / LANES)
        return min(max(blocks * LANES, fewest), most)

    def next_batch(self, usual: int, most: int) -> int:
        """`usual` episodes, or up to `most` where the quotes are seldom filled."""
        wanted = LANES * round(_FEWEST_BATCH_FILLS / max(self.fills, 1 / LANES) / LANES)
        return max(usual, min(wanted, most))

    def critic(self, gae_lambda: float | None, usual: float, tailored: bool = False) -> Critic:
        """The recipe's critic, or ours whatever the recipe if `tailored`."""
        features, horizon = self.features, self.market.horizon
        if not (tailored or self.recipe.tailored_critic):
            seen = critic_features.signature_features(features, horizon)
        elif self.by_order:
            seen = critic_features.order_features(features, horizon)
        else:
            forecast = None
            # Without memory the one regressor is S − S₀, and most of a trend would pass for luck.
            if "s" in features.letters and features.memory:
                episodes = range(_FORECAST_BATCHES * self.default_batch(fewest=LANES))
                blocks = self.source.record(self.key, episodes)
                forecast = critic_features.price_forecast(features, blocks)
            seen = critic_features.tailored_features(features, horizon, forecast)
        if gae_lambda is None:
            gae_lambda = _ORDER_GAE_LAMBDA if self.by_order else usual
        return Critic(seen, gae_lambda, self.market.holding_time if self.by_order else None)

    def unseen_episodes(self, count: int) -> range:
        """The numbers of the next `count` episodes that nothing has played."""
        self._next_episode += count
        return range(self._next_episode - count, self._next_episode)

    def iterate(self, iterations: int) -> Iterator[int]:
        self._iterations = iterations
        return self.task.iterate(iterations)

    def rate(self, given: Rate | None, usual: float, iteration: int) -> float:
        """The learning rate. Where the last iterate is the result, its noise must die down."""
        if callable(given):
            return checks.non_negative(f"learning_rate({iteration})", given(iteration))
        rate = given or usual * (1.0 if self.recipe.pacing else _UNPACED_RATE)
        return rate * (1.0 if self.recipe.averaging else 1 - iteration / self._iterations)

    def paces(self, iteration: int) -> Floats:
        """How fast each direction moves beside the others."""
        if not self.recipe.pacing:
            return np.ones(())
        held = iteration < _HELD_SHARE * self._iterations or self.sparse
        return np.where(self.basis.is_high, 0.0 if held else _HIGH_PACE, 1.0)

    def roll_out(
        self, episodes: int, measure: Callable[[Block], Measure], per_thread: int = LANES
    ) -> Iterator[tuple[Measure, Records]]:
        """Play fresh episodes as the source quotes, and yield each block's measure and totals."""

        @np.errstate()  # which restores the size of NumPy's buffer
        def play_part(part: range) -> list[tuple[Measure, Records]]:
            np.setbufsize(_SMALL_BUFFER)
            blocks = self.source.record(self.key, part)
            return [(measure(self.objective.shown(block)), block.episodes) for block in blocks]

        for part in in_threads(play_part, split(self.unseen_episodes(episodes), per_thread)):
            yield from part

    def play(self, episodes: int, measure: Callable[[Block], Measure]) -> list[Measure]:
        """Roll out a batch under the current α, and give the `measure` of each block.

        The basis follows along: from every batch at first, and from one in a few once the policy
        moves slowly, since the Fisher matrix costs as much as all the rest.

        A short step can still start a loop in which fills tighten the quotes and so bring more
        fills. With pacing, a batch that shows such a setback is dropped, and the step is halved.
        The band may have widened since the last batch, so it goes back to where it was then.
        """
        played = len(self.history.batches)
        renew = played < _WHITEN_ALWAYS_UNTIL or played % _WHITEN_EVERY == 0
        renew = renew or size(self._moved) > _WHITEN_AFTER_MOVING
        slopes = self.fill_decay if self.market.coarse_tick else None  # steadier than a mix's

        def with_fisher(block: Block) -> tuple[Measure, Floats | float]:
            return measure(block), fisher(block, self._rewriting, slopes) if renew else 0.0

        policy, self.source.rounding_band = self._policy(self.coefficients), self.band(played)
        for retreats_left in range(_MOST_RETREATS * self.recipe.pacing, -1, -1):
            self.source.follow(policy)
            blocks, information = [], np.zeros(())
            for (measured, more), totals in self.roll_out(episodes, with_fisher):
                blocks.append((measured, totals))
                information = information + more
            totals = np.concatenate([totals for _, totals in blocks])
            last = self.history.batches[-1] if retreats_left and self.iterates else None
            if not (last and last.reward > 0 and last.is_far_above(self._reward(totals))):
                break
            self.history.spend(episodes, _events(totals))
            halfway = (self.coefficients + self._last_played.coefficients) / 2
            self.coefficients = self.iterates[-1] = halfway
            policy = replace(self._last_played, coefficients=halfway)
        self._last_played = policy
        self.note(totals)
        if renew:
            self._whiten(information * self.market.mean_size / episodes)  # as the reward bends
        return [measured for measured, _ in blocks]

    def move(self, step: Floats) -> None:
        self.coefficients = self.coefficients + self.basis.coefficients(step)
        require_finite(self.coefficients)
        self.iterates.append(self.coefficients)
        self._moved = self._moved + step

    def finish(self, averaged: int, converged: bool, verdict: str, climbs: bool = True) -> Run:
        """The mean of the last `averaged` iterates, which is far less noisy than the last."""
        policy = self._policy(np.mean(self.iterates[-max(averaged, 1) :], axis=0))
        return self.hand_over(policy, converged, verdict, climbs)

    def finish_on_schedule(self, climbs: bool = True) -> Run:
        averaged = round(_AVERAGED * len(self.iterates)) if self.recipe.averaging else 1
        return self.finish(averaged, False, "ran its whole schedule", climbs)

    def hand_over(
        self, policy: SignaturePolicy, converged: bool, verdict: str, climbs: bool = True
    ) -> Run:
        """No batch has played the final policy, so it is first tried on fresh episodes.

        They must trade, not explode, and not lag the best batch, unless the learner is known not
        to climb the reward. Only that batch's error is allowed for: a ruinous policy's own would
        excuse it.
        """
        policy = replace(policy, tick=self.market.tick)
        if climbs:
            self.source.rounding_band = 0.0
            self.source.follow(policy)
            count, best = _TRIAL_BATCHES * self.history.batches[0].episodes, self.history.best
            trial = self.objective.totals(self.source, self.key, self.unseen_episodes(count))
            self._refuse_explosions(trial, above=_EXPLOSIONS_AT_THE_END)
            if not trial["fills"].any():
                raise DivergenceError(f"training diverged: the policy is never filled; {ADVICE}")
            if best.is_far_above(reward := self._reward(trial), _FINAL_SHARE):
                raise DivergenceError(
                    f"training diverged: the mean reward fell from {best.reward:.4g} to "
                    f"{reward:.4g}; {ADVICE}"
                )
        return self.history.run(policy, converged, verdict)

    def note(self, totals: Records) -> None:
        """Add a batch to the history, from the final state of its episodes."""
        self.history.add(self.objective.reported(totals)["reward"], _events(totals))
        self._refuse_explosions(totals, above=_EXPLOSIONS_IN_TRAINING)
        self.adapt(totals)

    def adapt(self, totals: Records) -> None:
        self.fills = float(totals["fills"].mean())  # an episode, in the latest batch
        self.sparse = self.recipe.pacing and self.fills < _FEWEST_FILLS
        self.objective.adapt(totals)

    @property
    def is_narrowing(self) -> bool:
        """Whether the band between two ticks will narrow further, which moves the best α."""
        return self.band(len(self.history.batches)) > self.band(math.inf)

    def band(self, batches: float) -> float:
        return self.task.rounding_band(batches / min(_NARROWING, self._iterations / 2))

    def _reward(self, totals: Records) -> float:
        return float(self.objective.reported(totals)["reward"].mean())

    def _refuse_explosions(self, totals: Records, above: float) -> None:
        if (exploded := np.mean(totals["fills"] >= self.source.max_fills)) > above:
            raise DivergenceError(
                f"training diverged: fills exploded in {exploded:.0%} of a batch's episodes; "
                "the flow's jump is too large beside its decay, or learning_rate is too high"
            )

    def _whiten(self, latest: Floats) -> None:
        """Earlier batches steady the matrix, and so the basis and the guard."""
        require_finite(latest)
        if self._fisher is not None:
            latest = (1 - _EARLIER_WEIGHT) * latest + _EARLIER_WEIGHT * self._fisher
        self._fisher, self._moved = latest, np.zeros(())
        shape = self._rewriting, self.sparse, self.task.fitted
        self.basis = Basis(self.features, self.fill_decay, self._fisher, *shape)

    def _policy(self, coefficients: Floats) -> SignaturePolicy:
        banded = self._fisher is not None and self.recipe.band
        bounds = self.basis.band(self.market, coefficients) if banded else self._first.bounds
        return replace(self._first, coefficients=coefficients, bounds=bounds)


def _events(totals: Records) -> int:
    return int(totals["fills"].sum() + totals["requotes"].sum())
