"""A linear critic, fitted by least-squares temporal differences.

Its features are products of the signature's first-level terms. By the shuffle identity those are
signature features too, and few of them are needed: an advantage depends on how value changes
with inventory, and on what that change varies with.

Where the price trends, its luck swamps the worth of a fill. So a critic with a `Forecast` also has
controls: the price's surprise times the slopes of its features. They have mean zero, and the same
solve finds the weights with which they cancel that luck.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.compiled import kernel
from sigmm_utils.learning.forecast import Forecast
from sigmm_utils.learning.gradient import flat, sides_first, spans
from sigmm_utils.learning.whitening import solve_scaled
from sigmm_utils.market import Floats
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.streaming import ASKS, BIDS
from sigmm_utils.simulation.simulator import Block

_DEGREE = 4  # a cubic quote is the slope of a quartic value
# Powers of t/T. The high ones follow the last moments, in which inventory stops costing anything.
_TIME_POWERS = (0, 1, 16, 64)
# Powers of (inventory, drift). The price's own terms span the quadratic ones.
_MIXED = [(total - drift, drift) for total in (3, _DEGREE) for drift in range(1, total + 1)]
# And of the slopes of value in the price, beside the price's own terms.
_SLOPES = [(0, 0), (1, 0), *((inventory, drift - 1) for inventory, drift in _MIXED)]


class Critic:
    def __init__(
        self,
        features: Features,
        horizon: float,
        gae_lambda: float,
        forecast: Forecast | None = None,
    ) -> None:
        self._horizon, self._forecast = horizon, forecast
        self._gae_lambda = checks.between("gae_lambda", gae_lambda, 0, 1)
        self._signals = [
            row
            for row, term in enumerate(features.terms)
            if row > BIDS and len(term.word) == 1 and term.word != ("t",)
        ]
        self._prices = features.rows_of("s")
        # Inventory follows a trend. Without the trend's square, its value is put down to inventory.
        self._pairs = [*combinations_with_replacement(self._prices, 2)]
        self._value_rows = (
            (_DEGREE + 1) * len(_TIME_POWERS) + 2 * len(self._signals) + len(self._pairs)
        )
        self._control_rows = 0
        if forecast is not None:
            self._value_rows += len(_MIXED)
            self._control_rows = len(_SLOPES) + len(self._prices)

    def __len__(self) -> int:
        return self._value_rows + self._control_rows

    def sweep(self, block: Block, rewards: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """For spans of steps, last first: the features ψ and their traces, as (row, step, episode).

        A trace sums over the steps to come, fading by λ for each fill to be expected. It sums the
        changes of a feature, or a control itself, or in the last row the rewards. So the
        generalised advantage estimate under weights w is the pairing of [w, 1] with the traces.
        """
        steps = block.steps
        kept = self._gae_lambda ** sides_first(steps, "exposure").sum(axis=0)
        elapsed = steps["time"] / self._horizon
        clocks = np.array([elapsed**power * (elapsed < 1) for power in _TIME_POWERS])
        next_seen, next_traces = np.zeros((2, len(self) + 1, steps.shape[1]))
        for span in reversed(spans(block)):
            seen = self._features(block, span, clocks[:, span])
            traces = np.empty((len(self) + 1, *seen.shape[1:]))
            _trace_back(
                seen, self._value_rows, rewards[span], kept[span], next_seen, next_traces, traces
            )
            yield span, seen, traces

    def _features(self, block: Block, span: slice, clocks: Floats) -> Floats:
        """The features and then the controls. All are 0 once an episode has ended, as `clocks`."""
        terms, steps = block.features[:, span], block.steps[span]
        inventory = _powers(terms[BIDS] - terms[ASKS])
        signals = terms[self._signals] * clocks[0]
        rows = [
            *(clocks[:, None] * inventory),
            signals,
            signals * inventory[1],
        ]
        products = [terms[first] * terms[second] * clocks[0] for first, second in self._pairs]
        if self._forecast is not None:
            drift = _powers(self._forecast.drift(terms) * clocks[0])
            surprise = steps["price_move"] - drift[1] * steps["duration"]
            slopes = [*(inventory[i] * drift[j] for i, j in _SLOPES), *terms[self._prices]]
            products += [inventory[i] * drift[j] for i, j in _MIXED]
            products += [slope * surprise for slope in slopes]
        return np.concatenate([*rows, *(product[None] for product in products)])


def _powers(values: Floats) -> Floats:
    powers = np.empty((_DEGREE + 1, *values.shape))
    powers[0] = 1.0
    for power in range(_DEGREE):
        np.multiply(powers[power], values, out=powers[power + 1])
    return powers


def critic_equations(seen: Floats, traces: Floats) -> Floats:
    """Σₙ ψₙ ⊗ traceₙ. Equations from several blocks add up."""
    return flat(seen) @ flat(traces).T


def solve_critic(equations: Floats) -> Floats:
    """[w, 1] for the weights that leave the advantages uncorrelated with every feature."""
    return np.append(solve_scaled(equations[:, :-1], -equations[:, -1]), 1.0)


@kernel
def _trace_back(
    seen: Floats,
    value_rows: int,
    rewards: Floats,
    kept: Floats,
    next_seen: Floats,
    next_traces: Floats,
    traces: Floats,
) -> None:
    """Fill `traces`. The `next_` arrays carry the first step of one span to the span before it."""
    for row in range(len(traces)):
        later, trace = next_seen[row], next_traces[row]
        source = seen[row] if row < len(seen) else rewards
        for step in range(len(rewards) - 1, -1, -1):
            now, weights, result = source[step], kept[step], traces[row, step]
            if row < value_rows:
                for lane in range(len(trace)):
                    trace[lane] = later[lane] - now[lane] + weights[lane] * trace[lane]
                    later[lane] = now[lane]
            else:
                for lane in range(len(trace)):
                    trace[lane] = now[lane] + weights[lane] * trace[lane]
            for lane in range(len(trace)):
                result[lane] = trace[lane]
