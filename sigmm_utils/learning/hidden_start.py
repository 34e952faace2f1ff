"""The linear policy from which hidden units start, and how it is handed to them."""

from dataclasses import replace

import numpy as np

from sigmm_utils.learning.guard import line_terms
from sigmm_utils.learning.network import Network
from sigmm_utils.learning.trainer import Trainer
from sigmm_utils.market import Floats, Market, by_side
from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.streaming import ASKS, ONE

_WIDEST_START, _STEEPEST_START = 2.5, 1.0  # a scenario's first offset and skew, in units of 1/k
LINE = Features(level=1)
_REACH = 2.0  # in units of 1/k, at which a unit that takes over a linear policy levels off


def starting_features(market: Market, features: Features) -> Features:
    """Those of the linear policy from which the units start: as a rule, only time and fills.

    A skew that follows the price may be ten times as steep in a storm as in a calm, which is
    further than small units travel. A scenario is too noisy for such a start to be a good one.
    """
    priced = any("price_move" in letter.reads for letter in features.alphabet)
    return features if priced and features.inventory_products and not market.scenario else LINE


def narrowed(line: SignaturePolicy, market: Market) -> SignaturePolicy:
    """The line without its band, scaled down until both sides are filled at small inventories.

    Where some orders are very costly, the best line hardly trades. A quote that is never filled has
    no gradient, so the units would not learn to narrow it when their letters say that orders are
    harmless.
    """
    depths = np.abs(line.coefficients) * by_side(market.fill_decay)[:, None]
    excess = np.empty_like(depths)
    excess[:, :ASKS] = depths[:, [ONE]] / _WIDEST_START
    excess[:, ASKS:] = depths[:, ASKS:].mean(axis=1, keepdims=True) / _STEEPEST_START
    coefficients = line.coefficients / np.maximum(excess, 1)
    return replace(line, coefficients=coefficients, bounds=market.learning_bounds)


def on_all_terms(start: SignaturePolicy, trainer: Trainer) -> SignaturePolicy:
    coefficients = np.zeros_like(trainer.coefficients)
    coefficients[:, : len(start.features)] = start.coefficients
    return replace(start, features=trainer.features, coefficients=coefficients)


def best_line(coefficients: Floats, moments: Floats) -> Floats:
    """The least-squares fit to these offsets by a constant and the inventory."""
    terms = line_terms(len(moments))
    return np.linalg.lstsq(terms @ moments @ terms.T, terms @ moments @ coefficients.T)[0].T @ terms


def take_over(coefficients: Floats, network: Network, whitening: Floats, low: int) -> None:
    """Set a unit for each side to the `low` terms of these offsets, up to its `_REACH`."""
    sides = min(len(network.inner), 2)
    whitened = np.linalg.lstsq(whitening.T, coefficients.T)[0].T
    network.inner[:sides] = 0.0
    network.inner[:sides, :low] = whitened[:sides, :low] / _REACH
    network.outer[:, :sides] = _REACH * np.eye(2, sides)
