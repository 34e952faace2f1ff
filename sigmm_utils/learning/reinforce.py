"""Sig-REINFORCE: the paper's Algorithm 1, for quotes held between events."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils.learning.gradient import along_features, scores
from sigmm_utils.learning.objective import Valuation
from sigmm_utils.learning.run import Run
from sigmm_utils.learning.task import Rate, Task
from sigmm_utils.learning.trainer import LARGEST_BATCH, Trainer, batch_mean
from sigmm_utils.learning.whitening import clipped, size
from sigmm_utils.market import Floats
from sigmm_utils.simulation.simulator import Block

_RATE = 0.1  # of Newton's step, so that a policy reflects about ten of these noisy batches
_FEWEST_EPISODES = 256  # in a default batch: twice Sig-PPO's, as each has only one reward


class Sums(NamedTuple):
    """Over a block's episodes. The baseline is not known yet, so the score is kept both ways."""

    reward: float  # R, which under a utility is U
    marginal: float  # |∂R/∂Z|, which is 1 without a utility
    explicit: Floats  # ∂R/∂Z·Σ φₙ ΔNₙ₊₁
    score: Floats  # ∇ log p
    rewarded_score: Floats  # R·∇ log p


def measure(block: Block, value: Callable[[Block], Valuation]) -> Sums:
    (rewards, marginals, explicit), score = value(block), scores(block.steps)
    derivatives = np.array([explicit, score, rewards * score])
    return Sums(rewards.sum(), np.abs(marginals).sum(), *along_features(block, derivatives))


def reinforce(
    task: Task,
    iterations: int = 240,
    batch_size: int | None = None,
    learning_rate: Rate | None = None,
    baseline_weight: float = 0.5,
    gradient_clip: float = 1.0,
    tolerance: float = 0.0,
) -> Run:
    """The options are the paper's M_max, B, ρ, β, G_max and ε, in the whitened basis."""
    weight = checks.between("baseline_weight", baseline_weight, 1e-6, 1)
    gradient_clip = checks.positive("gradient_clip", gradient_clip)
    tolerance = checks.non_negative("tolerance", tolerance)
    trainer = Trainer(task)
    usual_batch = trainer.default_batch(_FEWEST_EPISODES)
    measured, baseline = partial(measure, value=trainer.objective.valuation), 0.0

    for iteration in trainer.iterate(iterations):
        # 1. Simulate trajectories under the current policy.
        episodes = batch_size or trainer.next_batch(usual_batch, LARGEST_BATCH)
        mean = batch_mean(trainer.play(episodes, measured), episodes)

        # 2. Evaluate the pathwise reward.
        reward = mean.reward

        # 3. Compute the algebraic gradient of the reward.
        explicit = mean.explicit

        # 4. Update the variance-reduction baseline.
        if iteration == 0 and trainer.recipe.pacing:  # Algorithm 1 starts it at 0
            baseline = reward
        baseline = (1 - weight) * baseline + weight * reward

        # 5. Evaluate the score function.
        likelihood_ratio = mean.rewarded_score - baseline * mean.score

        # 6. Assemble the policy-gradient estimator, in money whatever the utility's scale.
        gradient = trainer.basis.natural((explicit + likelihood_ratio) / (mean.marginal or 1.0))

        # 7. Clipped gradient ascent.
        rate = trainer.rate(learning_rate, _RATE, iteration)
        trainer.move(rate * clipped(trainer.paces(iteration) * gradient, gradient_clip))
        if size(gradient) < tolerance:
            return trainer.finish(1, True, f"converged: the gradient fell below {tolerance:g}")

    return trainer.finish_on_schedule()
