"""Bounds that keep a polynomial from ruining the rare episode in which it extrapolates.

High words feed the history of inventory back into the quotes. Far from the paths seen in training
that loop can lock in a large position, or trade back and forth at a loss. So offsets are kept
within a band around the policy's own best fit by a line in the inventory.
"""

import numpy as np

from sigmm_utils.learning.whitening import Basis
from sigmm_utils.market import Floats, Market, by_side
from sigmm_utils.signature.streaming import ASKS, BIDS, ONE

_DEVIATIONS = 4.0  # the band's half-width, in deviations from the line: usual paths never reach it
_MARGIN = 0.25  # and this much more, in units of 1/k, or a straight policy could never bend


def line_terms(features: int) -> Floats:
    """The constant and the inventory, as two rows of coefficients of so many `features`."""
    terms = np.zeros((2, features))
    terms[0, ONE], terms[1, BIDS], terms[1, ASKS] = 1.0, 1.0, -1.0
    return terms


def guarded_bounds(market: Market, coefficients: Floats, basis: Basis) -> Floats:
    """`Policy.bounds`, from α and the second moments of the features over fills."""
    terms = line_terms(coefficients.shape[1])
    inventories = np.arange(-market.max_inventory, market.max_inventory + 1)

    allowed = market.learning_bounds
    bands = np.empty_like(allowed)
    for side, fill_decay in enumerate(by_side(market.fill_decay)):
        products = basis.products(side, np.vstack([terms, coefficients[side]]))
        line = np.linalg.lstsq(products[:2, :2], products[:2, 2])[0]
        deviation = np.sqrt(max(products[2, 2] - line @ products[:2, 2], 0.0))
        half_width = _DEVIATIONS * deviation + _MARGIN / fill_decay
        bands[:, side] = np.add.outer(line[0] + line[1] * inventories, [-half_width, half_width])
    return np.clip(bands, allowed[..., :1], allowed[..., 1:])
