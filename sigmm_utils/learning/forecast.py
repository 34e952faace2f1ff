"""What a policy's own features say of the price's next move, by least squares.

Only the critic uses it, to tell a move that could be foreseen from luck. No quote depends on it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sigmm_utils.learning.gradient import flat
from sigmm_utils.learning.whitening import solve_scaled
from sigmm_utils.market import Floats
from sigmm_utils.signature.features import Features
from sigmm_utils.simulation.simulator import Block


class Forecast(NamedTuple):
    rows: list[int]  # of the features
    weights: Floats

    @classmethod
    def solving(cls, rows: list[int], equations: Floats) -> "Forecast":
        return cls(rows, solve_scaled(equations[:, :-1], equations[:, -1]))

    def drift(self, terms: Floats) -> Floats:
        """The price's expected change a second, from terms as (feature, …)."""
        return np.tensordot(self.weights, terms[self.rows], 1)


def can_forecast(features: Features) -> bool:
    """Without memory the one regressor is S − S₀, and most of a trend would pass for luck."""
    return "s" in features.letters and bool(features.memory)


def fit_forecast(features: Features, blocks: Iterable[Block]) -> Forecast:
    """Regress each step's price move on the price's first-level terms.

    Higher words would fit a little better, but the critic could not value what they foresee.
    """
    rows = features.rows_of("s")
    equations = np.sum([forecast_equations(rows, block) for block in blocks], axis=0)
    return Forecast.solving(rows, equations)


def forecast_equations(rows: list[int], block: Block) -> Floats:
    """The regression's matrix, and then its right-hand side. Those of several blocks add up."""
    terms = flat(block.features[rows])
    gram = terms * block.steps["duration"].ravel() @ terms.T
    return np.column_stack([gram, terms @ block.steps["price_move"].ravel()])
