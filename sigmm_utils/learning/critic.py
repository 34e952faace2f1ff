"""A linear critic, fitted by least-squares temporal differences.

Its features are products of the signature's first-level terms. By the shuffle identity those are
signature features too, and few of them are needed: an advantage depends on how value changes
with inventory, and on what that change varies with.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from sigmm_utils import checks
from sigmm_utils.compiled import kernel
from sigmm_utils.learning.gradient import flat, sides_first, spans
from sigmm_utils.market import Floats
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.streaming import ASKS, BIDS
from sigmm_utils.simulation.simulator import Block

_INVENTORY_POWERS = 5  # a cubic quote is the slope of a quartic value
# Powers of t/T. The high ones follow the last moments, in which inventory stops costing anything.
_TIME_POWERS = (0, 1, 16, 64)


class Critic:
    def __init__(self, features: Features, horizon: float, gae_lambda: float) -> None:
        self._horizon = horizon
        self._gae_lambda = checks.between("gae_lambda", gae_lambda, 0, 1)
        signals = {
            row: term.word[0]
            for row, term in enumerate(features.terms)
            if row > BIDS and len(term.word) == 1 and term.word != ("t",)
        }
        self._signals = list(signals)
        # Inventory follows a trend. Without the trend's square, its value is put down to inventory.
        prices = [i for i, letter in enumerate(signals.values()) if letter == "s"]
        self._pairs = np.array([*combinations_with_replacement(prices, 2)], dtype=int).reshape(
            -1, 2
        )

    def __len__(self) -> int:
        return _INVENTORY_POWERS * len(_TIME_POWERS) + 2 * len(self._signals) + len(self._pairs)

    def sweep(self, block: Block, rewards: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """For spans of steps, last first: the features ψ and their traces, as (row, step, episode).

        A trace sums the changes of one feature over the steps to come, or in the last row the
        rewards, fading by λ for each fill to be expected. So the generalised advantage estimate
        under weights w is the pairing of [w, 1] with the traces.
        """
        steps = block.steps
        kept = self._gae_lambda ** sides_first(steps, "exposure").sum(axis=0)
        elapsed = steps["time"] / self._horizon
        clocks = np.array([elapsed**power * (elapsed < 1) for power in _TIME_POWERS])
        next_seen, next_traces = np.zeros((2, len(self) + 1, steps.shape[1]))
        for span in reversed(spans(block)):
            seen = self._features(block.features[:, span], clocks[:, span])
            traces = np.empty((len(self) + 1, *seen.shape[1:]))
            _trace_back(seen, rewards[span], kept[span], next_seen, next_traces, traces)
            yield span, seen, traces

    def _features(self, terms: Floats, clocks: Floats) -> Floats:
        """All are 0 once an episode has ended, as `clocks` are."""
        powers = np.empty((_INVENTORY_POWERS, *terms.shape[1:]))
        powers[0], powers[1] = 1.0, terms[BIDS] - terms[ASKS]
        for power in range(2, _INVENTORY_POWERS):
            np.multiply(powers[power - 1], powers[1], out=powers[power])
        signals = terms[self._signals] * clocks[0]
        return np.concatenate(
            [
                (clocks[:, None] * powers).reshape(-1, *terms.shape[1:]),
                signals,
                signals * powers[1],
                signals[self._pairs[:, 0]] * signals[self._pairs[:, 1]],
            ]
        )


def critic_equations(seen: Floats, traces: Floats) -> Floats:
    """Σₙ ψₙ ⊗ traceₙ. Equations from several blocks add up."""
    return flat(seen) @ flat(traces).T


def solve_critic(equations: Floats) -> Floats:
    """[w, 1] for the weights that leave the advantages uncorrelated with every feature."""
    matrix, rewards = equations[:, :-1], equations[:, -1]
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    sizes = np.where(sizes > 0, sizes, 1.0)
    scaled = np.linalg.lstsq(matrix / np.outer(sizes, sizes), -rewards / sizes, rcond=1e-10)[0]
    return np.append(scaled / sizes, 1.0)


@kernel
def _trace_back(
    seen: Floats,
    rewards: Floats,
    kept: Floats,
    next_seen: Floats,
    next_traces: Floats,
    traces: Floats,
) -> None:
    """Fill `traces`. The `next_` arrays carry the first step of one span to the span before it."""
    for row in range(len(traces)):
        later, trace = next_seen[row], next_traces[row]
        for step in range(len(rewards) - 1, -1, -1):
            weights, result = kept[step], traces[row, step]
            if row < len(seen):
                now = seen[row, step]
                for lane in range(len(trace)):
                    trace[lane] = later[lane] - now[lane] + weights[lane] * trace[lane]
                    later[lane] = now[lane]
            else:
                for lane in range(len(trace)):
                    trace[lane] = rewards[step, lane] + weights[lane] * trace[lane]
            for lane in range(len(trace)):
                result[lane] = trace[lane]
