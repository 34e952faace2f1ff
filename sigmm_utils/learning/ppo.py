"""Sig-PPO: a critic, generalised advantages and the clipped surrogate, one step an event."""

from typing import Any, NamedTuple

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils.learning.gradient import fills, flat, sides_first
from sigmm_utils.learning.network_critic import NetworkCritic
from sigmm_utils.learning.run import Run
from sigmm_utils.learning.task import Rate, Task
from sigmm_utils.learning.trainer import LARGEST_BATCH, Trainer
from sigmm_utils.learning.whitening import clipped
from sigmm_utils.market import Floats
from sigmm_utils.simulation.simulator import Block

_GAE_LAMBDA = 0.6  # low, since each epoch reuses the noise in a batch's advantages
_LONGEST_STEP = 1.0  # in kδ, before the learning rate, as Sig-REINFORCE's default clip
_RATE = 0.04  # a step; the 16 steps on a batch then go about half of Newton's way
_USUAL_MINIBATCHES = 4  # in the paper's Poisson market, to which that rate refers
_FEWEST_EPISODES = 128  # in a default batch, so that it has two minibatches
_FEWEST_THAT_FIT = 16  # episodes: a default batch is never cut to fewer, to save memory
_LARGEST_LOG_RATIO = 5  # ln(λ/λ_old); far past the clip, so this only keeps the exponential finite
_DEFAULT_BYTES = 2**28  # the epochs reuse a batch, so all of it is kept
_MAX_BYTES = 2**32


class Minibatch(NamedTuple):
    """A block's steps under the old policy, each array with a column a step."""

    episodes: int
    features: Floats
    fills: Floats
    sizes: Floats
    exposure: Floats
    slope: Floats
    free: Floats  # how far the posted offset follows α's own: not at all on a bound or in a cross
    advantages: Floats


def minibatch(block: Block, advantages: Floats) -> Minibatch:
    steps = block.steps
    held = sides_first(steps, "bounded") | steps["crossed"]
    return Minibatch(
        episodes=len(block.episodes),
        features=flat(block.features),
        fills=flat(fills(steps)),
        sizes=steps["size"].astype(float).ravel(),
        exposure=flat(sides_first(steps, "exposure")),
        slope=flat(sides_first(steps, "slope")),
        free=flat(np.where(held, 0.0, sides_first(steps, "stretch"))),
        advantages=advantages,
    )


def surrogate_gradient(
    batch: Minibatch, change: Floats, clip_range: float, explicit_term: bool
) -> Floats:
    """The gradient of min(ρÂ, clip(ρ)Â) an episode, where α has moved by `change`."""
    shift = batch.free * (change @ batch.features)
    log_rates = np.clip(batch.slope * shift, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
    exposure = batch.exposure * np.exp(log_rates)
    ratio = np.exp(np.sum(batch.fills * log_rates - exposure + batch.exposure, axis=0))
    held_ratio = np.clip(ratio, 1 - clip_range, 1 + clip_range)

    # A fill earns the offset, so α moves the reward itself and not only its likelihood.
    earned = batch.fills * (batch.sizes * explicit_term)
    advantages = batch.advantages + np.sum(earned * shift, axis=0)
    unclipped = ratio * advantages <= held_ratio * advantages
    derivatives = batch.slope * (batch.fills - exposure) * (unclipped * ratio * advantages)
    derivatives += earned * np.where(unclipped, ratio, held_ratio)
    return (batch.free * derivatives) @ batch.features.T / batch.episodes


def ppo(
    task: Task,
    iterations: int = 80,
    batch_size: int | None = None,
    learning_rate: Rate | None = None,
    epochs: int = 4,
    clip_range: float = 0.2,
    gae_lambda: float | None = None,
    explicit_term: bool = True,
    critic: str = "linear",
) -> Run:
    """`explicit_term=False` gives the paper's surrogate, which has the likelihood ratio only.

    The "linear" critic is fitted by least squares, and the "network" by gradient steps.
    """
    epochs = checks.whole("epochs", epochs, 1, 1000)
    clip_range = checks.positive("clip_range", clip_range)
    explicit_term = checks.flag("explicit_term", explicit_term)
    is_linear = checks.one_of("critic", critic, ("linear", "network")) == "linear"
    trainer = Trainer(task)
    value = (
        trainer.critic(gae_lambda, _GAE_LAMBDA)
        if is_linear
        else NetworkCritic(trainer, _GAE_LAMBDA if gae_lambda is None else gae_lambda)
    )
    most = _batch_that_fits(trainer, len(value), batch_size)
    usual_batch = min(trainer.default_batch(_FEWEST_EPISODES), most)

    def measure(block: Block) -> tuple[Block, Any]:
        return block, value.measure(block)

    for iteration in trainer.iterate(iterations):
        # Roll out the old policy.
        episodes = batch_size or trainer.next_batch(usual_batch, most)
        blocks, measured = zip(*trainer.play(episodes, measure), strict=True)
        old = trainer.coefficients

        # Fit the critic, and estimate each step's advantage.
        minibatches = list(map(minibatch, blocks, value.advantages(blocks, measured)))

        # Climb the clipped surrogate. An epoch goes as far whatever the number of minibatches.
        rate = trainer.rate(learning_rate, _RATE, iteration) * _USUAL_MINIBATCHES / len(minibatches)
        for _ in range(epochs):
            for index in trainer.random.permutation(len(minibatches)):
                change = trainer.coefficients - old
                gradient = surrogate_gradient(minibatches[index], change, clip_range, explicit_term)
                paced = trainer.paces(iteration) * trainer.basis.natural(gradient)
                trainer.move(rate * clipped(paced, _LONGEST_STEP))
        del blocks, measured, minibatches  # or two batches would be held at once

    return trainer.finish_on_schedule(climbs=explicit_term)


def _batch_that_fits(trainer: Trainer, critic_rows: int, batch_size: int | None) -> int:
    """`batch_size` if memory allows it, or without one the largest default that it allows."""
    episode_bytes = 8 * trainer.source.likely_steps * (len(trainer.features) + critic_rows)
    if batch_size is None:
        batch_size = min(LARGEST_BATCH, max(_DEFAULT_BYTES // episode_bytes, _FEWEST_THAT_FIT))
    if batch_size * episode_bytes > _MAX_BYTES:
        raise ValueError(
            f"batch_size must keep Sig-PPO's batch under {_MAX_BYTES:,} bytes, got {batch_size:,} "
            f"episodes of {episode_bytes:,}; the other methods keep no batch"
        )
    return batch_size
