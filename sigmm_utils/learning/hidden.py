"""Hidden units where no sum over the fills is possible: Adam, on a critic's advantages.

The reward is far from a quadratic in a network's weights, so Newton's step gives way to Adam's. The
network and the linear weights of the low terms start from a straight line in inventory, and grow
together. They never stand on a richer linear policy, since they would have to undo its faults.

A batch is costly, and one step of Adam moves little. So each batch is cut into minibatches, and
each step's derivative is corrected for how far its quote has moved since it was played.

A step can still lock in large positions, whose losses then swamp Adam and the critic for the rest
of the run. After such a collapse, training resumes from its best batch at half the pace.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from sigmm_utils.learning.critic import solve_critic
from sigmm_utils.learning.gradient import (
    compensated_rewards,
    flat,
    scores,
    sides_first,
    through_limits,
)
from sigmm_utils.learning.network import Adam, Network
from sigmm_utils.learning.run import Run, require_finite
from sigmm_utils.learning.task import Task
from sigmm_utils.learning.trainer import Trainer
from sigmm_utils.learning.whitening import network_inputs
from sigmm_utils.market import Floats, Market, by_side
from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.signature.features import Features
from sigmm_utils.simulation.records import LANES
from sigmm_utils.simulation.simulator import Block

Measure = TypeVar("Measure")


class Weights(NamedTuple):
    """All that is trained. They read whitened terms, and give offsets in units of 1/k."""

    linear: Floats
    inner: Floats
    outer: Floats

    def outputs_and_units(self, inputs: Floats) -> tuple[Floats, Floats]:
        units = Network(self.inner, self.outer).units(inputs)
        return self.linear @ inputs[: self.linear.shape[1]] + self.outer @ units, units


_FILLS_PER_BATCH = 2_000  # by default
_MOST_STEPS = 200_000  # in a default batch, however few of them end in a fill
_PART = LANES // 2  # episodes that one thread plays, so that the smallest batch still fills two
_SURVEYED_BATCHES = 2  # which whiten the terms and start the critic
_MINIBATCHES = 16  # so that a run has the thousands of steps that sharp units take to grow
_ENOUGH_EXPOSURE = 0.1  # thinning the steps that have less adds about a tenth to the variance
# Each weight's pace beside the learning rate. Sharp units need large inner weights, and slow linear
# weights leave the signal to the units.
_PACES = 0.1, 8.0, 1.0
_FIRST_INNER, _FIRST_OUTER = 0.2, 0.1  # small, so that each unit starts as good as linear
_WARM_UP_ITERATIONS = 10  # in which Adam learns the size of each gradient
_GAE_LAMBDA = 0.7  # between those of the two learners that have a critic
_CRITIC_MEMORY = 0.9  # the weight of the earlier equations at each refit
_DAMPING = 2.0  # on the curvature, which leaves out what a quote does to the later inventory
_REFIT_EVERY = 4  # iterations, so that the critic follows the last forty batches or so
_AVERAGED = 0.25  # the share of the iterates, at the end, whose mean is the result


class Sample(NamedTuple):
    """Steps as columns. The reward's derivative in their outputs y is `slope − curvature·y`."""

    inputs: Floats
    slope: Floats
    curvature: Floats

    def gradient(self, weights: Weights) -> Weights:
        outputs, units = weights.outputs_and_units(self.inputs)
        upstream = self.slope - self.curvature * outputs
        network = Network(weights.inner, weights.outer).gradient(self.inputs, units, upstream)
        return Weights(upstream @ self.inputs[: weights.linear.shape[1]].T, *network)


class HiddenPolicy:
    """Turns `Weights` into a policy, and recorded steps into a `Sample` for them."""

    def __init__(self, line: SignaturePolicy, whitening: Floats, market: Market) -> None:
        self._line, self._whitening, self._size = line, whitening, market.mean_size
        self._fill_decay = by_side(market.fill_decay)[:, None]

    def policy(self, weights: Weights) -> SignaturePolicy:
        added = weights.linear @ self._whitening[: weights.linear.shape[1]] / self._fill_decay
        return replace(
            self._line,
            coefficients=self._line.coefficients + added,
            hidden_inputs=weights.inner @ self._whitening,
            hidden_outputs=weights.outer / self._fill_decay,
        )

    def sample(self, block: Block, derivatives: Floats, weights: Weights) -> Sample:
        """`derivatives` are the reward's, in each step's offsets, which `weights` had set.

        Under a fine clock most steps say little. Those that ended without a fill are kept in
        proportion to their exposure, and weighted up to stand for the rest.
        """
        steps = block.steps
        exposure = sides_first(steps, "exposure")
        chance = np.minimum(exposure.sum(axis=0) / _ENOUGH_EXPOSURE + (steps["side"] >= 0), 1)
        kept = np.flatnonzero(np.diff(np.floor(chance.cumsum()), prepend=0))
        scale = 1 / (chance.ravel()[kept] * self._fill_decay)
        inputs = self._whitening @ flat(block.features)[:, kept]
        bend = -_DAMPING * self._size * sides_first(steps, "slope") * exposure
        bend *= sides_first(steps, "bounded") == 0
        curvature = flat(bend)[:, kept] * scale / self._fill_decay
        slope = flat(through_limits(steps, derivatives))[:, kept] * scale
        return Sample(inputs, slope + curvature * weights.outputs_and_units(inputs)[0], curvature)


def hidden_units(
    task: Task,
    line_by: Callable[[Task], Run],
    iterations: int = 240,
    batch_size: int | None = None,
    learning_rate: float = 0.005,
    gae_lambda: float | None = None,
) -> Run:
    """Train the task's units, from the straight line that the learner `line_by` finds."""
    line = line_by(replace(task, features=Features(level=1), words=None)).policy
    trainer = Trainer(replace(task, start=line))
    market, history, normal = task.market, trainer.history, trainer.random.standard_normal
    critic = trainer.critic(gae_lambda, _GAE_LAMBDA, tailored=True)
    steps = market.typical_orders + market.horizon / (task.requote_interval or math.inf)
    wanted = min(_FILLS_PER_BATCH / max(trainer.fills, 1 / LANES), _MOST_STEPS / steps)
    episodes = batch_size or LANES * math.ceil(wanted / LANES)

    # See how the terms vary under the line, and fit the critic to it.
    def survey(block: Block) -> tuple[Floats, Floats]:
        terms, exposure = flat(block.features), flat(sides_first(block.steps, "exposure"))
        rewards = compensated_rewards(market, block.steps)
        return terms * exposure.sum(axis=0) @ terms.T, critic.measure(block, rewards)[1]

    first = replace(task.policy(trainer.coefficients), bounds=line.bounds)
    trainer.source.follow(first)
    surveyed = _play(trainer, _SURVEYED_BATCHES * episodes, survey)
    moments, equations = (np.sum(each, axis=0) for each in zip(*surveyed, strict=True))
    whitening, low = network_inputs(task.features, moments, task.fitted)
    weights = Weights(
        linear=np.zeros((2, low)),
        inner=_FIRST_INNER * normal((task.hidden, len(whitening))) / math.sqrt(low),
        outer=_FIRST_OUTER * normal((2, task.hidden)),
    )
    unbanded = replace(first, bounds=market.learning_bounds)
    hidden = HiddenPolicy(unbanded, whitening, market)

    def measure(block: Block) -> tuple[Sample, Floats]:
        if market.utility is not None:  # no step has a reward, so as in Algorithm 1
            utility, marginal, explicit = trainer.objective.valuation(block)
            others = (utility.sum() - utility) / max(len(utility) - 1, 1)
            found = explicit + (utility - others) * scores(block.steps)
            found /= np.abs(marginal).mean() or 1.0
            return hidden.sample(block, found, weights), 0 * equations
        traces, latest = critic.measure(block, compensated_rewards(market, block.steps), refits)
        advantages = np.concatenate([values @ span for span in traces]).reshape(block.steps.shape)
        return hidden.sample(block, scores(block.steps) * advantages, weights), latest

    adam, iterates, at_best, resumed = Adam(learning_rate), [], (weights, equations), 0
    for iteration in trainer.iterate(iterations):
        refits, values = iteration % _REFIT_EVERY == 0, solve_critic(equations)
        trainer.source.rounding_band = trainer.band(iteration)
        trainer.source.follow(hidden.policy(weights))
        samples, latest = zip(*_play(trainer, episodes, measure), strict=True)
        if history.has_collapsed():
            (weights, equations), learning_rate = at_best, learning_rate / 2
            adam, iterates, resumed = Adam(learning_rate), [weights], iteration
            continue
        if history.best is history.batches[-1]:
            at_best = weights, equations
        if refits:
            equations = _CRITIC_MEMORY * equations + sum(latest)
        warmth = (iteration + 1 - resumed) / _WARM_UP_ITERATIONS
        adam.rate = learning_rate * min(warmth, 1 - iteration / iterations)
        # With a step in each row, picking steps reads whole runs of memory.
        whole = [np.ascontiguousarray(np.hstack(each).T) for each in zip(*samples, strict=True)]
        for chosen in np.array_split(trainer.random.permutation(len(whole[0])), _MINIBATCHES):
            moves = adam.steps(Sample(*(each[chosen].T for each in whole)).gradient(weights))
            paced = zip(weights, _PACES, moves, strict=True)
            weights = Weights(*(each + pace * move for each, pace, move in paced))
        require_finite(weights.inner)
        iterates.append(weights)

    last = iterates[-math.ceil(_AVERAGED * iterations) :]
    mean = Weights(*(np.mean(each, axis=0) for each in zip(*last, strict=True)))
    return trainer.hand_over(hidden.policy(mean), False, f"trained {task.hidden} hidden units")


def _play(trainer: Trainer, episodes: int, measure: Callable[[Block], Measure]) -> list[Measure]:
    measured, totals = zip(*trainer.roll_out(episodes, measure, _PART), strict=True)
    trainer.note(np.concatenate(totals))
    return list(measured)
