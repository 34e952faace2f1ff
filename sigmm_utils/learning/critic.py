"""A linear critic, fitted by least-squares temporal differences.

Its features are products of the signature's first-level terms. By the shuffle identity those are
signature features too, and few of them are needed: an advantage depends on how value changes
with inventory, and on what that change varies with.
"""

import numpy as np

from sigmm_utils import checks
from sigmm_utils.compiled import kernel
from sigmm_utils.learning.gradient import flat
from sigmm_utils.market import Floats
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.streaming import BIDS
from sigmm_utils.simulation.simulator import Block

_INVENTORY_POWERS = 5  # a cubic quote is the slope of a quartic value
# Powers of t/T. The high ones follow the last moments, in which inventory stops costing anything.
_TIME_POWERS = (0, 1, 16, 64)


class Critic:
    def __init__(self, features: Features, horizon: float, gae_lambda: float) -> None:
        self._horizon = horizon
        self._gae_lambda = checks.between("gae_lambda", gae_lambda, 0, 1)
        self._signals = [
            row
            for row, term in enumerate(features.terms)
            if row > BIDS and len(term.word) == 1 and term.word != ("t",)
        ]

    def __len__(self) -> int:
        return _INVENTORY_POWERS * len(_TIME_POWERS) + 2 * len(self._signals)

    def observe(self, block: Block, rewards: Floats) -> tuple[Floats, Floats]:
        """The critic's features ψ, and the traces that make advantages: each (row, step, episode).

        A trace sums the changes of one feature over the steps to come, or in the last row the
        rewards, fading by λ for each fill to be expected. So the generalised advantage estimate
        under weights w is the pairing of [w, 1] with the traces.
        """
        steps = block.steps
        seen = self._features(block)
        traces = np.empty((len(seen) + 1, *steps.shape))
        np.subtract(seen[:, 1:], seen[:, :-1], out=traces[:-1, :-1])
        traces[:-1, -1] = -seen[:, -1]
        traces[-1] = rewards
        expected_fills = steps["exposure"][..., 0] + steps["exposure"][..., 1]
        _accumulate_backwards(traces, self._gae_lambda**expected_fills)
        return seen, traces

    def _features(self, block: Block) -> Floats:
        elapsed = block.steps["time"] / self._horizon
        inventory = block.steps["inventory"].astype(float)
        powers = np.empty((_INVENTORY_POWERS, *elapsed.shape))
        powers[0] = elapsed < 1  # nothing is worth anything after the end
        for power in range(1, _INVENTORY_POWERS):
            np.multiply(powers[power - 1], inventory, out=powers[power])

        factors = [(elapsed**power, powers) for power in _TIME_POWERS]
        factors += [(block.features[row], powers[:2]) for row in self._signals]
        seen = np.empty((len(self), *elapsed.shape))
        first = 0
        for factor, rows in factors:
            np.multiply(factor, rows, out=seen[first : first + len(rows)])
            first += len(rows)
        return seen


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
def _accumulate_backwards(traces: Floats, kept: Floats) -> None:
    for trace in traces:
        for step in range(len(trace) - 2, -1, -1):
            now, later, weights = trace[step], trace[step + 1], kept[step]
            for lane in range(len(now)):
                now[lane] += weights[lane] * later[lane]
