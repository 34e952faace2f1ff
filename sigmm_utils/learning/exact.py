"""The method "exact": Adam on a gradient that is summed over the fills, and so needs no critic.

Where orders and prices ignore the maker, an episode can be drawn once, without any quotes, and
`recursion` then gives what any policy expects of it. The policy must follow the maker's fills only
through the inventory. So its terms are the market's alone, and they set each side's offset and the
logarithms of the skews by which the inventory moves it.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sigmm_utils._support.threads import threads
from sigmm_utils.learning.network import Adam
from sigmm_utils.learning.recursion import Expectation, Venue, expectation, venue_of
from sigmm_utils.learning.run import History, Run
from sigmm_utils.learning.task import Task
from sigmm_utils.market import ExponentialUtility, Floats, Market, by_side
from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.policy.heads import SKEWS, leans
from sigmm_utils.signature.features import Features, PairTerm
from sigmm_utils.signature.letters import INVENTORY
from sigmm_utils.simulation.unquoted import Array, Steps, Unquoted

UNITS = 16
_STEPS_PER_BATCH = 6_000  # by default, which is about twenty episodes of the paper's orders
_LEAST_STEPS = 100  # that an episode counts for, since even a short one takes a while to draw
_MOST_ORDERS = 50_000  # in an episode, whose terms must all be held at once
_REPLAYS = 8  # Adam's steps for each fresh batch, which costs as much as several of them to draw
_REPLAY_BYTES = 2**29  # of earlier batches, to replay
_WARM_UP_STEPS = 20  # in which Adam learns the size of each gradient
_MELTING = 0.15  # the share of the steps in which the first, large losses melt away
_ADDED_VARIANCE = 0.3  # or the gap between like terms would be stretched into noise
_LASSO = 0.04  # of the learning rate, by which each step draws a term's weights towards 0
_FIRST_SKEW = 0.3  # in units of 1/k
_LARGEST_LOG_SKEW = 20.0  # far past any bound, so this only keeps the exponential finite
# The sum covers inventories up to a reach, which doubles towards the cap whenever it is felt.
_FIRST_REACH, _FELT = 6, 1e-3


class Weights(NamedTuple):
    """They read whitened terms. The outputs are each side's kδ, and ln(k·skew) of each skew."""

    start: Floats  # (output,)
    linear: Floats  # (term, output)
    inner: Floats  # (term, unit)
    outer: Floats  # (unit, output)

    def shrunk(self, amount: float) -> "Weights":
        """As in the lasso, which keeps the price's noise out of the terms that say nothing."""
        linear, inner = (each - each.clip(-amount, amount) for each in (self.linear, self.inner))
        return self._replace(linear=linear, inner=inner)


def refusal(market: Market, features: Features) -> str:
    """Why the method cannot serve this market and policy, or nothing if it can."""
    if market.excitation is not None:
        return "a Hawkes flow reacts to the maker's own fills, or can be seen only through them"
    if market.typical_orders > _MOST_ORDERS:
        return f"an episode has over {_MOST_ORDERS:,} orders"
    # Only an unwatched Brownian gain has an exponential utility that is a sum over the steps.
    brownian = market.price_structure.is_steady and not features.needs
    if market.utility and not (brownian and isinstance(market.utility, ExponentialUtility)):
        return "this utility values only a whole episode"
    for letter in features.other_letters:
        if letter.reads & {"bought", "inventory"}:
            return f"the letter {letter.name!r} follows the maker's own fills"
    return ""


def exact(
    task: Task, iterations: int = 250, batch_size: int | None = None, learning_rate: float = 0.04
) -> Run:
    """Each iteration draws a fresh batch, and climbs on it and on some earlier ones."""
    market, random, rows = task.market, np.random.default_rng(task.seed), _market_rows(task)
    batches = _batches(task, rows, iterations, batch_size)
    first = list(itertools.islice(batches, _REPLAYS))
    mean, whitening = _whitening(np.vstack([half.terms for batch in first for half in batch]))
    weights, venue = _first_weights(task, len(rows), random), venue_of(market, first[0][0])
    # A sum of fewer inputs needs larger steps in each weight to move as far.
    paces = np.sqrt(UNITS / np.array([len(weights.start), len(rows), len(rows), task.hidden or 1]))
    adam = Adam(learning_rate, squares_momentum=0.9)
    history, steps = History(), _REPLAYS * iterations
    reach = min(_FIRST_REACH + abs(venue.initial_inventory), market.max_inventory)
    kept: deque[Steps] = deque(maxlen=max(2 * _REPLAY_BYTES // first[0][0].terms.nbytes, _REPLAYS))
    batches = itertools.chain(first, batches)

    def whitened(half: Steps) -> Steps:
        return half._replace(terms=((half.terms - mean) @ whitening).astype(np.float32))

    with threads(2) as in_parallel:
        for iteration in task.iterate(iterations):
            batch = list(in_parallel(whitened, next(batches)))
            kept += batch
            shapes = shapes_of(market, reach).astype(np.float32)
            venue = venue._replace(band=task.rounding_band(2 * iteration / iterations))
            for step in range(_REPLAYS * iteration, _REPLAYS * (iteration + 1)):
                climb = partial(reward_and_gradient, venue, shapes, weights)
                found, halves = zip(*in_parallel(climb, batch), strict=True)
                if step % _REPLAYS == 0:
                    rewards = np.concatenate([each.rewards for each in found])
                    history.add(rewards, events=sum(len(half.terms) for half in batch))
                gradient = Weights(*(np.sum(each, axis=0) for each in zip(*halves, strict=True)))
                if step <= _MELTING * steps:  # the gradient then shrinks faster than Adam follows
                    size = np.linalg.norm(gradient.start.astype(float)) or 1.0
                adam.rate = learning_rate * min((step + 1) / _WARM_UP_STEPS, 1 - step / steps)
                paced = zip(weights, paces, adam.steps([g / size for g in gradient]), strict=True)
                weights = Weights(*(each + pace * move for each, pace, move in paced))
                weights = weights.shrunk(_LASSO * adam.rate)
                batch = [kept[each] for each in random.integers(len(kept), size=len(batch))]
            if np.mean([each.at_the_edge.mean() for each in found]) > _FELT:
                reach = min(2 * reach, market.max_inventory)

    reading = np.zeros((len(task.features), len(rows)))  # from all terms to the whitened ones
    reading[rows] = whitening
    reading[0] -= mean @ whitening
    return history.run(policy_of(task, venue, weights, reading), False, "ran its whole schedule")


def reward_and_gradient(
    venue: Venue, shapes: Array, weights: Weights, steps: Steps
) -> tuple[Expectation, Weights]:
    """What the episodes are worth, and the gradient of that sum, in the precision of the terms."""
    terms, flat_shapes = steps.terms, shapes.reshape(len(shapes), -1)
    start, linear, inner, outer = (each.astype(terms.dtype) for each in weights)
    units = np.tanh(terms @ inner)
    outputs = np.ascontiguousarray((terms @ linear + units @ outer + start).T)
    outputs[2:] = np.exp(np.minimum(outputs[2:], _LARGEST_LOG_SKEW))
    offsets = (outputs.T @ flat_shapes).reshape(len(terms), *shapes.shape[1:])
    found = expectation(venue, steps, offsets)

    upstream = flat_shapes @ found.gradient.reshape(len(terms), -1).T
    upstream[2:] *= outputs[2:]
    through_units = (upstream.T @ outer.T) * (1 - units * units)
    slopes = upstream.sum(axis=1), (upstream @ terms).T, terms.T @ through_units
    return found, Weights(*slopes, (upstream @ units).T)


def shapes_of(market: Market, reach: int) -> Floats:
    """How far each output moves each offset, as (output, side, inventory + reach)."""
    decays, lean = by_side(market.fill_decay), leans(reach)
    return np.vstack([np.diag(1 / decays)[..., None] + 0 * lean[0], lean / decays.mean()])


def policy_of(task: Task, venue: Venue, weights: Weights, reading: Floats) -> SignaturePolicy:
    """The policy of these weights, whose inputs are its terms times the matrix `reading`."""
    decays, terms = by_side(task.market.fill_decay), len(task.features)
    outputs = np.vstack([reading @ weights.linear, weights.outer]).T
    outputs[:, 0] += weights.start
    outputs[:2] /= decays[:, None]
    outputs[2:, 0] -= math.log(decays.mean())
    return replace(
        task.policy(outputs[:2, :terms]),
        bounds=np.broadcast_to(venue.bounds, task.market.offset_bounds.shape),
        hidden_inputs=(reading @ weights.inner).T,
        hidden_outputs=outputs[:2, terms:],
        skews=outputs[2:],
    )


def _market_rows(task: Task) -> list[int]:
    """The terms that no fill moves, but for pairs with the clock, which say nothing of order."""
    return [
        row
        for row, term in enumerate(task.features.terms)
        if (task.fitted[row] or not term.word)
        and not {"a", "b", INVENTORY} & set(term.word)
        and not (isinstance(term, PairTerm) and "closing" in term.word)
    ]


def _batches(task: Task, rows: list[int], count: int, size: int | None) -> Iterator[list[Steps]]:
    """Each is two halves, one for a thread."""
    source = Unquoted(task.market, task.features, rows, task.requote_interval)
    if not source.is_random:
        return itertools.repeat(list(source.groups(task.key, 1, 1)), count)
    half = math.ceil((size or _STEPS_PER_BATCH / max(source.typical_steps, _LEAST_STEPS)) / 2)
    halves = source.groups(task.key, 2 * count, half)
    return ([first, next(halves)] for first in halves)


def _whitening(sample: Floats) -> tuple[Floats, Floats]:
    """What to subtract from the terms, and the matrix that then nearly decorrelates them.

    Each stays as near to itself as it can, as Adam paces each by itself. The constant is kept, and
    any other term that never varies is left out.
    """
    mean, spread = sample.mean(axis=0), sample.std(axis=0)
    scale = 1 / np.where(spread > 1e-9 * np.abs(mean), spread, np.inf)
    mean[0], scale[0] = 0.0, 1.0
    scaled = (sample - mean) * scale
    variances, axes = np.linalg.eigh(scaled.T @ scaled / len(sample))
    stretches = np.sqrt((1 + _ADDED_VARIANCE) / (variances + _ADDED_VARIANCE))
    return mean, scale[:, None] * (axes * stretches @ axes.T)


def _first_weights(task: Task, terms: int, random: np.random.Generator) -> Weights:
    """The offset 1/k above a fill's cost, a skew that knows nothing of risk, and small units."""
    depths = 1 + task.market.fill_cost * by_side(task.market.fill_decay)
    start = np.append(depths, [math.log(_FIRST_SKEW)] * len(SKEWS))
    inner = 0.5 * random.standard_normal((terms, task.hidden)) / math.sqrt(terms)
    outer = 0.02 * random.standard_normal((task.hidden, len(start)))
    return Weights(start, np.zeros((terms, len(start))), inner, outer)
