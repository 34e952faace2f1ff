"""Hidden units: a small network of the terms, trained on top of a straight line in inventory.

The reward is far from a quadratic in a network's weights, so Newton's step gives way to Adam's. The
network and the linear weights of the low terms start from nothing and grow together. They never
stand on top of a richer linear policy, since they would have to undo what it fitted badly. Where
such a policy is needed as a start, two of the units take over all of it but its line.

A batch is costly, and one step of Adam moves little. So each batch is cut into minibatches, and
each step's derivative is corrected for how far its quote has moved since it was played.

A step can still lock in large positions, whose losses then swamp Adam and the critic for the rest
of the run. After such a collapse, training resumes from its best batch at half the pace.
"""

import math
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from sigmm_utils._support.threads import in_threads
from sigmm_utils.learning.critic import solve_critic
from sigmm_utils.learning.gradient import (
    compensated_rewards,
    flat,
    scores,
    sides_first,
    through_limits,
)
from sigmm_utils.learning.hidden_start import LINE, best_line, narrowed, on_all_terms, take_over
from sigmm_utils.learning.network import Adam, Network
from sigmm_utils.learning.run import Run
from sigmm_utils.learning.trainer import Trainer
from sigmm_utils.learning.whitening import network_inputs
from sigmm_utils.market import Floats
from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.signature.letters import ALWAYS
from sigmm_utils.simulation.records import LANES, Records
from sigmm_utils.simulation.simulator import Block, split

Measure = TypeVar("Measure")


class _Tuning(NamedTuple):
    """The settings that depend on how noisy the worth of a fill is."""

    fills_per_batch: int  # by default
    least_variance: float  # so that the difference of two like terms is not stretched into noise
    high_size: float  # of the high words as inputs, which are many, noisy and worth little
    shrinking: float  # draws weights towards zero, or those of idle terms wander with the noise
    outer_pace: float  # a unit that spots informed orders must move a quote by several times 1/k


_USUAL = _Tuning(2_000, least_variance=0.03, high_size=0.05, shrinking=0.0, outer_pace=1.0)
_IN_SCENARIOS = _Tuning(5_000, least_variance=0.3, high_size=0.02, shrinking=0.012, outer_pace=3.0)
_STEPS_PER_BATCH = 200_000  # at most, however few of them end in a fill
_PART = LANES // 2  # episodes that one thread plays, so that the smallest batch still fills two
_SURVEYED_BATCHES = 2  # which whiten the terms and start the critic
_MINIBATCHES = 16  # so that a run has the thousands of steps that sharp units take to grow
_ENOUGH_EXPOSURE = 0.1  # thinning the steps that have less adds about a tenth to the variance
# Each weight's pace beside the learning rate. Sharp units need large inner weights, and slow linear
# weights leave the signal to the units.
_LINEAR_PACE, _INNER_PACE = 0.1, 8.0
_FIRST_INNER, _FIRST_OUTER = 0.2, 0.1  # small, so that each unit starts as good as linear
_WARM_UP = 10  # iterations, in which Adam learns the size of each gradient
_SPREAD_FROM = 20  # iterations: until then the spread varies too little for the critic to weigh it
_DAMPING = 2.0  # on the curvature, which leaves out what a quote does to the later inventory
_GAE_LAMBDA = 0.7  # between those of the two learners that have a critic
_REFIT_EVERY, _CRITIC_MEMORY = 4, 0.9  # the critic follows the last forty batches or so
_AVERAGED = 0.25  # the share of the iterates, at the end, whose mean is the result


class Weights(NamedTuple):
    """All that is trained. They read whitened terms, and give offsets in units of 1/k."""

    linear: Floats
    inner: Floats
    outer: Floats

    def outputs_and_units(self, inputs: Floats) -> tuple[Floats, Floats]:
        units = Network(self.inner, self.outer).units(inputs)
        return self.linear @ inputs[: self.linear.shape[1]] + self.outer @ units, units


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

    def __init__(self, line: SignaturePolicy, whitening: Floats, fill_decay: Floats) -> None:
        self._line, self._whitening, self._fill_decay = line, whitening, fill_decay[:, None]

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
        bend = -_DAMPING * sides_first(steps, "slope") * exposure
        bend *= sides_first(steps, "bounded") == 0
        curvature = flat(bend)[:, kept] * scale / self._fill_decay
        slope = flat(through_limits(steps, derivatives))[:, kept] * scale
        return Sample(inputs, slope + curvature * weights.outputs_and_units(inputs)[0], curvature)


def hidden_units(
    trainer: Trainer,
    start: SignaturePolicy,
    units: int,
    iterations: int = 240,
    batch_size: int | None = None,
    learning_rate: float = 0.005,
    gae_lambda: float | None = None,
) -> Run:
    """Train so many `units`, from a `start` that is linear in the `starting_features`."""
    tuning = _IN_SCENARIOS if trainer.market.scenario else _USUAL
    first, judge = on_all_terms(start, trainer), _Judge(trainer, gae_lambda)
    trainer.source.follow(first)
    usual_batch = _usual_batch(trainer, tuning.fills_per_batch)
    episodes = batch_size or usual_batch
    if trainer.market.scenario and trainer.features.alphabet != ALWAYS:
        first = on_all_terms(narrowed(start, trainer.market), trainer)
        trainer.source.follow(first)

    # See how the terms vary under the start, and fit the critic to it.
    surveyed = _play(trainer, _SURVEYED_BATCHES * episodes, judge.survey)
    moments, equations = (np.sum(each, axis=0) for each in zip(*surveyed, strict=True))
    judge.refit(equations)
    whitening, low = network_inputs(
        trainer.features, moments, tuning.least_variance, tuning.high_size
    )
    normal = trainer.random.standard_normal
    weights = Weights(
        linear=np.zeros((2, low)),
        inner=_FIRST_INNER * normal((units, len(whitening))) / math.sqrt(low),
        outer=_FIRST_OUTER * normal((2, units)),
    )
    line = replace(first, bounds=trainer.market.learning_bounds)
    if start.features != LINE:
        line = replace(line, coefficients=best_line(first.coefficients, moments))
        rest = (first.coefficients - line.coefficients) * trainer.fill_decay[:, None]
        take_over(rest, Network(weights.inner, weights.outer), whitening, low)
    hidden = HiddenPolicy(line, whitening, trainer.fill_decay)

    def measure(block: Block) -> tuple[Sample, Floats]:
        derivatives, equations = judge.derivatives(block, refits)
        return hidden.sample(block, derivatives, weights), equations

    adam, iterates, history = Adam(learning_rate), [], trainer.history
    at_best, resumed = (weights, copy(judge)), 0
    for iteration in trainer.iterate(iterations, "Hidden units"):
        refits, policy = iteration % _REFIT_EVERY == 0, hidden.policy(weights)
        trainer.source.follow(policy)
        if iteration >= _SPREAD_FROM:
            judge.follow(policy)
        samples, more = zip(*_play(trainer, episodes, measure), strict=True)
        if history.has_collapsed():
            weights, judge, learning_rate = at_best[0], copy(at_best[1]), learning_rate / 2
            adam, iterates, resumed = Adam(learning_rate), [weights], iteration
            continue
        if history.best is history.batches[-1]:
            at_best = weights, copy(judge)
        if refits:
            judge.refit(np.sum(more, axis=0))
        warmth = (iteration + 1 - resumed) / _WARM_UP
        adam.rate = learning_rate * min(warmth, 1 - iteration / iterations)
        shrinking = tuning.shrinking * adam.rate
        for minibatch in _minibatches(samples, trainer.random):
            linear, inner, outer = adam.steps(minibatch.gradient(weights))
            weights = Weights(
                _stepped(weights.linear, linear, _LINEAR_PACE, shrinking),
                _stepped(weights.inner, inner, _INNER_PACE, shrinking),
                weights.outer + tuning.outer_pace * outer,
            )
        history.require_finite(weights.inner)
        iterates.append(weights)

    last = iterates[-math.ceil(_AVERAGED * iterations) :]
    mean = Weights(*(np.mean(each, axis=0) for each in zip(*last, strict=True)))
    return trainer.hand_over(hidden.policy(mean), False, f"trained {units} hidden units")


def _stepped(weights: Floats, step: Floats, pace: float, shrinking: float) -> Floats:
    moved = weights + pace * step
    return moved - np.clip(moved, -pace * shrinking, pace * shrinking)


class _Judge:
    """Gives the reward's derivative in each step's offsets, by a critic of earlier batches."""

    def __init__(self, trainer: Trainer, gae_lambda: float | None) -> None:
        self._market, self._objective = trainer.market, trainer.objective
        self._critic = trainer.critic(gae_lambda, _GAE_LAMBDA, tailored=True, spread=True)
        self._equations = np.zeros((len(self._critic), len(self._critic) + 1))

    def survey(self, block: Block) -> tuple[Floats, Floats]:
        """The terms' second moments over fills, and the critic's equations."""
        terms, exposure = flat(block.features), flat(sides_first(block.steps, "exposure"))
        _, equations = self._critic.measure(block, compensated_rewards(self._market, block.steps))
        return terms * exposure.sum(axis=0) @ terms.T, equations

    def follow(self, policy: SignaturePolicy) -> None:
        if self._market.scenario:  # only there does the critic read the policy's spread
            self._critic.features.policy = policy

    def refit(self, equations: Floats) -> None:
        self._equations = _CRITIC_MEMORY * self._equations + equations
        self._weights = solve_critic(self._equations)

    def derivatives(self, block: Block, refits: bool) -> tuple[Floats, Floats]:
        """The derivatives, and the block's part of the critic's equations if it `refits`."""
        steps = block.steps
        if self._market.utility is not None:  # no step has a reward, so as in Algorithm 1
            worth = self._objective.worth(block)
            others = (worth.utility.sum() - worth.utility) / max(len(worth.utility) - 1, 1)
            found = worth.explicit + (worth.utility - others) * scores(steps)
            return found / (np.abs(worth.marginal).mean() or 1.0), np.zeros_like(self._equations)
        rewards = compensated_rewards(self._market, steps)
        traces, equations = self._critic.measure(block, rewards, refits)
        advantages = np.concatenate([self._weights @ span for span in traces])
        found = scores(steps) * advantages.reshape(steps.shape)
        if self._market.scenario:
            found += self._critic.price_control(block)
        return found, equations


def _usual_batch(trainer: Trainer, fills: int) -> int:
    """The default number of episodes, from a few that also set how far the penalty is eased."""
    market, objective = trainer.market, trainer.objective
    totals = objective.totals(trainer.source, trainer.key, trainer.unseen_episodes(LANES))
    objective.take_stock(totals)
    filled = max(totals["fills"].mean(), 1 / LANES)
    steps = market.typical_orders if market.scenario else filled + totals["requotes"].mean()
    return LANES * math.ceil(min(fills / filled, _STEPS_PER_BATCH / steps) / LANES)


def _play(trainer: Trainer, episodes: int, measure: Callable[[Block], Measure]) -> list[Measure]:
    """Play fresh episodes under the policy that the source follows, and `measure` each block."""
    objective = trainer.objective

    def play_part(part: range) -> list[tuple[Measure, Records]]:
        blocks = trainer.source.record(trainer.key, part)
        return [(measure(objective.shown(block)), block.episodes) for block in blocks]

    parts = in_threads(play_part, split(trainer.unseen_episodes(episodes), _PART))
    measured, totals = zip(*(each for part in parts for each in part), strict=True)
    trainer.history.add(objective.reported(np.concatenate(totals)))
    objective.take_stock(np.concatenate(totals))
    return list(measured)


def _minibatches(samples: tuple[Sample, ...], random: np.random.Generator) -> Iterator[Sample]:
    # With a step in each row, picking steps reads whole runs of memory.
    whole = [
        np.concatenate([np.ascontiguousarray(part.T) for part in each])
        for each in zip(*samples, strict=True)
    ]
    for chosen in np.array_split(random.permutation(len(whole[0])), _MINIBATCHES):
        yield Sample(*(each[chosen].T for each in whole))
