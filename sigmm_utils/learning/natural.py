"""A natural policy gradient, from what the point-process model gives for free.

The Fisher matrix is k²∫λ Y Yᵀ dt exactly, and the critic is one least-squares solve. The gradient
is linear in the critic's weights, so one pass over a batch gives all three, and keeps nothing.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils.learning.critic import Critic, critic_equations, solve_critic
from sigmm_utils.learning.gradient import (
    along_features,
    compensated_rewards,
    flat,
    scores,
    through_limits,
)
from sigmm_utils.learning.run import History, Run
from sigmm_utils.learning.task import Rate, Task
from sigmm_utils.learning.trainer import Trainer, batch_mean
from sigmm_utils.learning.whitening import clipped, size
from sigmm_utils.market import ASK, BID, Floats, Market
from sigmm_utils.simulation.simulator import Block

_LONGEST_STEP = 0.5  # in kδ: further out, the reward is far from the quadratic that Newton assumes
_CORE = 4  # the first directions of the basis: the constant, the time, and each side's fills
# High words wait until the low ones ask for a shorter step than this. Where a batch is too noisy
# for that ever to happen, they would only fit the noise.
_SETTLED = 0.1
_HIGH_PACE = 0.4  # high words have heavy tails, in which a full step overshoots
# A longer step in the high words is allowed only as far as successive batches agree on it. The
# rest is noise, which widens the band and so makes room for more noise.
_LONGEST_HIGH_STEP = 0.01
_NEWEST = 0.2  # the latest batch's weight in that agreement
_SHORTEST_WINDOW = 6  # of iterates to average: fewer say too little of their own noise
_AVERAGED = 0.75  # the share of the iterates since the warm-up; the first still carry its drift
_FEWEST_EPISODES, _MOST_EPISODES = 128, 8_192  # in a default batch, none of which is kept
_GAE_LAMBDA = 0.85  # lower owes too much to the critic, and higher is noisier
_PEAK = 8  # batches, whose mean reward is steady enough to compare
_FALL, _FALL_ERRORS = 0.01, 4  # a fall is clear beyond this share and these standard errors
_FINEST_TOLERANCE, _PATIENCE_BATCHES = 1e-4, 160


class _Pace(NamedTuple):
    """The default tolerance rises from the finest, which bounds the time of a noisy market."""

    rate: float
    tolerance: float  # the coarsest
    patience: float  # the events after which it is reached, unless `_PATIENCE_BATCHES` come first


_USUAL_PACE, _ORDER_PACE = _Pace(0.5, 2e-3, 4e7), _Pace(0.25, 5e-3, 1e7)


class Sums(NamedTuple):
    critic: Floats
    scored_traces: Floats  # Σ scoreₙ ⊗ traceₙ, which the critic's weights turn into Σ scoreₙ·Âₙ


def measure(market: Market, critic: Critic, block: Block) -> Sums:
    score = through_limits(block.steps, scores(block.steps))
    sums = Sums(
        critic=np.zeros((len(critic), len(critic) + 1)),
        scored_traces=np.zeros((2, len(block.features), len(critic) + 1)),
    )
    for span, seen, traces in critic.sweep(block, compensated_rewards(market, block.steps)):
        sums.critic[:] += critic_equations(seen, traces)
        for side in (ASK, BID):
            scored = flat(traces * score[side, span])
            sums.scored_traces[side] += flat(block.features[:, span]) @ scored.T
    if block.by_order:
        sums.scored_traces[..., -1] += along_features(block, critic.price_control(block))
    return sums


def natural(
    task: Task,
    iterations: int = 400,  # the eased tolerance ends nearly every training well before this
    batch_size: int | None = None,
    learning_rate: Rate | None = None,
    gae_lambda: float | None = None,
    tolerance: float | None = None,
    longest_hold: int | None = None,
) -> Run:
    """Take Newton's steps until the next promises less than `tolerance`.

    `tolerance` is a share of the spread earned. By default it is 0.01%, eased as far as 0.2% on
    markets so noisy that training runs long. `learning_rate` is the share of each step to take, by
    default a half. Steps of one order are noisier: it eases sooner, to 0.5%, and takes a quarter.

    Words of two or more letters are held still until the others have settled, which small or noisy
    batches may never show. With `longest_hold`, they move after at most so many iterations.
    """
    if tolerance is not None:
        checks.non_negative("tolerance", tolerance)
    hold = np.inf if longest_hold is None else checks.non_negative("longest_hold", longest_hold)
    trainer = Trainer(task)
    pace = _ORDER_PACE if trainer.by_order else _USUAL_PACE
    critic = trainer.critic(gae_lambda, _GAE_LAMBDA)
    measured = partial(measure, trainer.market, critic)
    batch_size = batch_size or trainer.default_batch(_FEWEST_EPISODES, _MOST_EPISODES)
    steps: list[Floats] = []  # since the warm-up
    window, left, settled, previous = 1, np.inf, False, np.zeros(())
    shared, previous_high, earning = 0.0, np.zeros(()), False

    for iteration in trainer.iterate(iterations):
        mean = batch_mean(trainer.play(batch_size, measured), batch_size)
        rate = trainer.rate(learning_rate, pace.rate, iteration)
        step = trainer.basis.natural(mean.scored_traces @ solve_critic(mean.critic))
        step *= trainer.source.rounding_band or 1.0  # a narrow band makes the reward that steep

        # A policy that loses money is often stuck at its cap, where a batch cannot tell the
        # inventory from other terms. Those wait until the skew has been found.
        earning = (
            earning or trainer.history.batches[-1].reward > 0 or size(step[:, :_CORE]) < _SETTLED
        )
        if not earning:
            step[:, _CORE:] = 0.0

        low = np.where(trainer.basis.is_high, 0.0, step)
        settled = settled or size(low) < _SETTLED or iteration >= hold
        high = (step - low) * settled
        # Two batches' steps have independent noise, so their product measures what they share.
        shared = (1 - _NEWEST) * shared + _NEWEST * np.sum(high * previous_high) / 2
        longest_high = max(_LONGEST_HIGH_STEP, _HIGH_PACE * rate * max(shared, 0) ** 0.5)
        previous_high = high
        trainer.move(
            clipped(rate * low, _LONGEST_STEP)
            + clipped(_HIGH_PACE * rate * high, min(longest_high, _SETTLED))
        )

        turned_back, previous = np.sum(low * previous) < 0, low
        if trainer.is_narrowing or not (steps or settled or turned_back):
            continue  # still on its way: nothing to average yet
        steps.append(low + clipped(high, 2 * _SETTLED))  # or one rare path delays the end for long
        if since := _since_the_peak(trainer.history, len(steps)):
            del trainer.iterates[-since:]
            return trainer.finish(_PEAK, False, "went back to its best, as the reward was falling")
        window = max(int(_AVERAGED * len(steps)), 1)
        left = _gain_left(np.array(steps[-window:]))
        enough = _eased_tolerance(trainer.history, pace) if tolerance is None else tolerance
        if window >= _SHORTEST_WINDOW and left < enough:
            if not settled and trainer.basis.is_high.any():
                verdict = "stopped with the higher words held still, since the batches are noisy"
                return trainer.finish(window, False, verdict)
            return trainer.finish(window, True, f"converged with about {left:.3%} left to gain")

    verdict = f"about {left:.3%} is left to gain" if left < 1 else "the policy is still moving fast"
    if not settled and trainer.basis.is_high.any():
        verdict += ", with the higher words held still"
    return trainer.finish(window, False, f"not converged: {verdict}")


def _since_the_peak(history: History, batches: int) -> int:
    """If the reward has clearly fallen from a peak in the latest `batches`, how long ago that was.

    A critic that cannot see what the high words read can lead them downhill, a little at a time.
    """
    if batches < 2 * _PEAK:
        return 0
    *_, rewards, errors = np.array(history.batches[-batches:]).T
    means = np.convolve(rewards, np.ones(_PEAK) / _PEAK, "valid")
    chance = _FALL_ERRORS * np.median(errors) * np.sqrt(2 / _PEAK)
    fallen = means[-1] < means.max() - _FALL * abs(means.max()) - chance
    return int(means[::-1].argmax()) if fallen else 0


def _eased_tolerance(history: History, pace: _Pace) -> float:
    """Noise falls as 1/events, so each further gain costs more than the one before."""
    effort = max(history.events / pace.patience, (len(history.batches) / _PATIENCE_BATCHES) ** 2)
    return float(np.clip(pace.tolerance * effort, _FINEST_TOLERANCE, pace.tolerance))


def _gain_left(steps: Floats) -> float:
    """What the mean of these iterates may lose, |θ|²/2: their common drift, and their noise."""
    drift = steps.mean(axis=0)
    noise = np.mean([size(step - drift) ** 2 for step in steps]) / len(steps)
    return float(size(drift) ** 2 + noise) / 2
