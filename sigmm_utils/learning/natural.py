"""A natural policy gradient, from what the point-process model gives for free.

The Fisher matrix is k²∫λ Y Yᵀ dt exactly, and the critic is one least-squares solve. The gradient
is linear in the critic's weights, so one pass over a batch gives all three, and keeps nothing.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from sigmm_utils import checks
from sigmm_utils.fill_laws import HIGHEST_DEPTH
from sigmm_utils.learning.critic import Critic, critic_equations, solve_critic
from sigmm_utils.learning.gradient import (
    by_side,
    fills,
    fisher,
    flat,
    scores,
    through_limits,
)
from sigmm_utils.learning.run import Run
from sigmm_utils.learning.trainer import Trainer, batch_mean
from sigmm_utils.learning.whitening import clipped, size
from sigmm_utils.market import Floats, Market
from sigmm_utils.simulation.engine import Records
from sigmm_utils.simulation.simulator import Block

_LONGEST_STEP = 0.5
_SETTLED = 0.1  # high words start to move when the low ones ask for a shorter step than this
_LONGEST_WARM_UP = 0.25  # or when this share of the iterations has gone
_HIGH_PACE = 0.4  # high words have heavy tails, in which a full step overshoots
_SHORTEST_WINDOW = 6


class Sums(NamedTuple):
    fisher: Floats
    critic: Floats
    scored_traces: Floats  # Σ scoreₙ ⊗ traceₙ, which the critic's weights turn into Σ scoreₙ·Âₙ


def compensated_rewards(market: Market, steps: Records) -> Floats:
    """Each step's reward less (ΔN − ΔΛ)/k a side, which has mean zero under any policy.

    At the optimum a fill is worth exactly 1/k, so this takes out nearly all the luck of the flow.
    Its covariance with the score is minus the explicit gradient, which therefore drops out too.
    """
    slope = by_side(steps, "slope")
    worth = np.divide(-1, slope, out=np.zeros_like(slope), where=slope < 0)
    if market.flow.as_hawkes().excited_by == "orders":  # the luck is then an order's coin toss
        depths = by_side(steps, "offsets") * np.reshape(market.fill_decay, (-1, 1, 1))
        worth *= 1 - market.fill_law.share(np.minimum(depths, HIGHEST_DEPTH))
    return steps["reward"] - np.sum(worth * (fills(steps) - by_side(steps, "exposure")), axis=0)


def measure(market: Market, critic: Critic, block: Block) -> Sums:
    seen, traces = critic.observe(block, compensated_rewards(market, block.steps))
    score = through_limits(block.steps, scores(block.steps))
    return Sums(
        fisher=fisher(block),
        critic=critic_equations(seen, traces),
        scored_traces=np.array([flat(block.features) @ flat(side * traces).T for side in score]),
    )


def natural(
    trainer: Trainer,
    iterations: int = 400,
    batch_size: int | None = None,
    learning_rate: float = 0.5,
    gae_lambda: float = 0.6,
    tolerance: float = 1e-4,
) -> Run:
    """Stops when Newton's step promises less than `tolerance`, as a share of the spread earned."""
    tolerance = checks.non_negative("tolerance", tolerance)
    critic = Critic(trainer.features, trainer.market.horizon, gae_lambda)
    batch_size = batch_size or trainer.default_batch(fewest=128)
    steps: list[Floats] = []  # since the warm-up
    window, left = 1, np.inf

    for iteration in trainer.iterate(iterations, "Natural gradient"):
        blocks = trainer.play(batch_size, partial(measure, trainer.market, critic))
        mean = batch_mean(blocks, batch_size)
        trainer.whiten(mean.fisher)
        step = trainer.basis.natural(mean.scored_traces @ solve_critic(mean.critic))

        low_step = np.where(trainer.basis.is_high, 0.0, step)
        if not steps and size(low_step) > _SETTLED and iteration < _LONGEST_WARM_UP * iterations:
            trainer.move(clipped(learning_rate * low_step, _LONGEST_STEP))
            continue

        paced = np.where(trainer.basis.is_high, _HIGH_PACE, 1.0) * step
        trainer.move(clipped(learning_rate * paced, _LONGEST_STEP))
        steps.append(step)
        window = max(3 * len(steps) // 4, 1)
        left = _gain_left(np.array(steps[-window:]))
        if window >= _SHORTEST_WINDOW and left < tolerance:
            return trainer.finish(window, True, f"converged with about {left:.3%} left to gain")

    verdict = f"about {left:.3%} is left to gain" if steps else "it was still warming up"
    return trainer.finish(window, False, f"not converged: {verdict}")


def _gain_left(steps: Floats) -> float:
    """What the mean of these iterates may lose, |θ|²/2: their common drift, and their noise."""
    drift = steps.mean(axis=0)
    noise = np.mean([size(step - drift) ** 2 for step in steps]) / len(steps)
    return float(size(drift) ** 2 + noise) / 2
