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
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from sigmm_utils._support.threads import in_threads
from sigmm_utils.learning.gradient import flat, sides_first, through_limits
from sigmm_utils.learning.hidden_start import LINE, best_line, narrowed, on_all_terms, take_over
from sigmm_utils.learning.judges import Evidence, Judge, judge_for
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


class Weights(NamedTuple):
    """All that is trained. They read whitened terms, and give offsets in units of 1/k."""

    linear: Floats
    inner: Floats
    outer: Floats

    def outputs_and_units(self, inputs: Floats) -> tuple[Floats, Floats]:
        units = Network(self.inner, self.outer).units(inputs)
        return self.linear @ inputs[: self.linear.shape[1]] + self.outer @ units, units


class _Tuning(NamedTuple):
    """The settings that depend on how noisy the worth of a fill is."""

    fills_per_batch: int  # by default
    least_variance: float  # so that the difference of two like terms is not stretched into noise
    high_size: float  # of the high words as inputs, which are many, noisy and worth little
    shrinking: float = 0.0  # draws weights to zero, or those of idle terms wander with the noise
    outer_pace: float = 1.0  # a unit that spots informed orders must move a quote by several 1/k
    scale_pace: float = 0.0  # it must also grow sharp, since its evidence fades between orders
    aligned: tuple[int, ...] = ()  # the places in `Weights` that Adam aligns


_USUAL = _Tuning(2_000, least_variance=0.03, high_size=0.05)
_IN_SCENARIOS = _Tuning(
    5_000,
    least_variance=0.3,
    high_size=0.005,
    shrinking=0.012,
    outer_pace=5.0,
    scale_pace=2.0,
    aligned=(Weights._fields.index("inner"),),
)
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
    first, judge = on_all_terms(start, trainer), judge_for(trainer, gae_lambda)
    trainer.source.follow(first)
    usual_batch = _usual_batch(trainer, tuning.fills_per_batch)
    episodes = batch_size or usual_batch
    if trainer.market.scenario and trainer.features.alphabet != ALWAYS:
        first = on_all_terms(narrowed(start, trainer.market), trainer)
        trainer.source.follow(first)

    # See how the terms vary under the start, and fit the critic to it.
    surveyed = _play(trainer, _SURVEYED_BATCHES * episodes, partial(_survey, judge))
    moments = np.sum([each for each, _ in surveyed], axis=0)
    judge.refit([evidence for _, evidence in surveyed])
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

    def measure(block: Block) -> tuple[Sample, Evidence]:
        derivatives, evidence = judge.derivatives(block, refits)
        return hidden.sample(block, derivatives, weights), evidence

    adam, iterates, history = Adam(learning_rate, tuning.aligned), [], trainer.history
    at_best, resumed = (weights, copy(judge)), 0
    for iteration in trainer.iterate(iterations, "Hidden units"):
        refits, policy = iteration % _REFIT_EVERY == 0, hidden.policy(weights)
        trainer.source.follow(policy)
        if iteration >= _SPREAD_FROM:
            judge.follow(policy)
        samples, evidence = zip(*_play(trainer, episodes, measure), strict=True)
        if history.has_collapsed():
            weights, judge, learning_rate = at_best[0], copy(at_best[1]), learning_rate / 2
            adam, iterates, resumed = Adam(learning_rate, tuning.aligned), [weights], iteration
            continue
        if history.best is history.batches[-1]:
            at_best = weights, copy(judge)
        if refits:
            judge.refit(evidence)
        warmth = (iteration + 1 - resumed) / _WARM_UP
        adam.rate = learning_rate * min(warmth, 1 - iteration / iterations)
        for minibatch in _minibatches(samples, trainer.random):
            weights = _climbed(weights, minibatch.gradient(weights), adam, tuning)
        history.require_finite(weights.inner)
        iterates.append(weights)

    last = iterates[-math.ceil(_AVERAGED * iterations) :]
    mean = Weights(*(np.mean(each, axis=0) for each in zip(*last, strict=True)))
    return trainer.hand_over(hidden.policy(mean), False, f"trained {units} hidden units")


def _climbed(weights: Weights, gradient: Weights, adam: Adam, tuning: _Tuning) -> Weights:
    """One step, which may also scale each unit's inner weights as a whole."""
    in_scale = np.sum(gradient.inner * weights.inner, axis=1, keepdims=True)
    linear, inner, outer, scale = adam.steps([*gradient, in_scale])
    scaled = weights.inner * np.exp(tuning.scale_pace * scale)
    shrinking = tuning.shrinking * adam.rate
    return Weights(
        _stepped(weights.linear, linear, _LINEAR_PACE, shrinking),
        _stepped(scaled, inner, _INNER_PACE, shrinking),
        weights.outer + tuning.outer_pace * outer,
    )


def _stepped(weights: Floats, step: Floats, pace: float, shrinking: float) -> Floats:
    moved = weights + pace * step
    return moved - np.clip(moved, -pace * shrinking, pace * shrinking)


def _survey(judge: Judge, block: Block) -> tuple[Floats, Evidence]:
    """The terms' second moments over fills, and the judge's evidence."""
    terms, exposure = flat(block.features), flat(sides_first(block.steps, "exposure"))
    return terms * exposure.sum(axis=0) @ terms.T, judge.evidence(block)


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
