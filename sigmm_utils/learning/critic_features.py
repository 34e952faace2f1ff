"""What the critic sees. Each of its features is a product, written as the tuple of its factors.

A factor is a row of the policy's features, or a `Derived` quantity: `(Q, Q, 7)` is the square of
the inventory times the policy's term number 7, and `()` is the constant 1. To give the critic a new
feature, add a tuple to a list in `tailored_features`. To give it a new factor, add a name to
`Derived` and its values to `CriticFeatures.of`.
"""

from collections.abc import Iterable, Sequence
from enum import Enum
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support.compiled import kernel
from sigmm_utils.learning.gradient import flat
from sigmm_utils.learning.whitening import solve_scaled
from sigmm_utils.market import Floats
from sigmm_utils.signature.features import Features, PairTerm
from sigmm_utils.signature.letters import ALWAYS
from sigmm_utils.signature.streaming import BIDS
from sigmm_utils.simulation.simulator import Block


class Derived(Enum):
    """The factors that are not among the policy's own terms. Each value is its row among them."""

    RUNNING = 0  # 1 until the episode ends, and then 0; every product has this factor
    INVENTORY = 1
    ELAPSED = 2  # t/T
    LATE = 3  # (t/T)¹⁶
    LAST = 4  # (t/T)⁶⁴, for the last moments, in which inventory stops costing anything
    DRIFT = 5  # the forecast of the price's change a second
    SURPRISE = 6  # the step's price move less its forecast


Product = tuple[int | Derived, ...]
Q, DRIFT = Derived.INVENTORY, Derived.DRIFT
_DERIVED = len(Derived)
_CLOCKS: list[Product] = [(), (Derived.ELAPSED,), (Derived.LATE,), (Derived.LAST,)]
_DEGREE = 4  # a cubic quote is the slope of a quartic value
# The cost of holding inventory, and how it changes as the horizon nears.
_HOLDING = [(*clock, *(Q,) * power) for clock in _CLOCKS for power in range(_DEGREE + 1)]


class CriticFeatures:
    """The `values`, on which the reward to come depends, the `controls`, and then the `rates`.

    `critic.py` says how each kind enters an advantage. A `forecast` is from `price_forecast`.
    """

    def __init__(
        self,
        values: Sequence[Product],
        controls: Sequence[Product],
        horizon: float,
        forecast: Floats | None = None,
        rates: Sequence[Product] = (),
    ) -> None:
        self.values, self.controls, self.rates = values, controls, rates
        self._horizon, self._forecast = horizon, forecast
        products = [*values, *controls, *rates]
        self._rows = sorted({f for product in products for f in product if isinstance(f, int)})
        factors = [*Derived, *self._rows]
        self._places = np.full((len(products), max(map(len, products))), -1)
        for places, product in zip(self._places, products, strict=True):
            places[: len(product)] = [factors.index(factor) for factor in product]

    def __len__(self) -> int:
        return len(self._places)

    def of(self, block: Block, span: slice) -> Floats:
        """Each product as (row, step, episode). All are 0 once an episode has ended."""
        terms, steps = block.features[:, span], block.steps[span]
        factors = np.empty((_DERIVED + len(self._rows), *steps.shape))
        _write_state(steps, self._horizon, factors)
        if self._forecast is not None:
            factors[DRIFT.value] = drift = np.tensordot(self._forecast, terms, 1)
            factors[Derived.SURPRISE.value] = steps["price_move"] - drift * steps["duration"]
        if self._rows:
            factors[_DERIVED:] = terms[self._rows]
        products = np.empty((len(self._places), *steps.shape))
        _multiply(flat(factors), self._places, flat(products))
        return products


def signature_features(features: Features, horizon: float) -> CriticFeatures:
    """The paper's critic, V(Y): a function of the signature, here linear as the policy is."""
    return CriticFeatures([(row,) for row in range(len(features))], [], horizon)


def order_features(features: Features, horizon: float) -> CriticFeatures:
    """Our critic where each step is one order, whatever the quote: only the inventory has a value.

    Recent fills are left out. They come more often while trading pays, and a critic that saw them
    would credit each fill with bringing such times about.
    """
    of_the_market = {(letter,) for letter in features.letters[len(ALWAYS) :]}
    signals = [row for row, term in enumerate(features.terms) if term.word in of_the_market]
    # A pair, such as a markout, does not lean either way. It says what inventory costs just now.
    states: list[Product] = [
        (row,) for row, term in enumerate(features.terms) if isinstance(term, PairTerm)
    ]
    values = [*_HOLDING, *((signal, Q) for signal in signals), *((*each, Q, Q) for each in states)]
    return CriticFeatures(values, [], horizon, rates=states)


def tailored_features(
    features: Features, horizon: float, forecast: Floats | None = None
) -> CriticFeatures:
    """Our critic. By the shuffle identity its products are signature features too.

    An advantage depends only on how value changes with inventory, and on what that change varies
    with. So a few products do better than the whole signature.
    """
    signals = [
        row
        for row, term in enumerate(features.terms)
        if row > BIDS and len(term.word) == 1 and term.word != ("t",)
    ]
    prices, squares = features.rows_of("s"), features.rows_of("qs")

    values = list(_HOLDING)
    # What each other first-level term is worth, and how it changes the worth of inventory.
    values += [(signal,) for signal in signals if signal not in squares]
    values += [(signal, Q) for signal in signals]
    # A policy that can change its skew with a term needs a critic whose cost of inventory can too.
    skewing = {letter.symbol for letter in features.other_letters} - {"s", "qs"}
    if features.inventory_products:
        skewing |= set(features.letters) - {"t", "a", "b"}
    values += [(row, Q, Q) for row in signals if features.terms[row].word[0] in skewing]
    # Inventory follows a trend. Without the trend's square, its value is put down to inventory.
    values += combinations_with_replacement(prices, 2)
    # Recent variance says how much the coming seconds will earn, whatever the maker does.
    rates: list[Product] = [(square,) for square in squares]
    if forecast is None:
        return CriticFeatures(values, [], horizon, rates=rates)

    # The cubic and quartic products of drift and inventory. The lists above span the quadratic.
    mixed: list[Product] = [
        (DRIFT,) * drifts + (Q,) * (degree - drifts)
        for degree in (3, _DEGREE)
        for drifts in range(1, degree + 1)
    ]
    # Random price moves add far more variance to the reward than a fill does. A surprise moves the
    # value by its slope in the price, so the controls are the surprise times each possible slope.
    slopes: list[Product] = [(), (Q,), *((price,) for price in prices)]
    slopes += [product[1:] for product in mixed]
    controls = [(Derived.SURPRISE, *slope) for slope in slopes]
    return CriticFeatures(values + mixed, controls, horizon, forecast, rates)


def price_forecast(features: Features, blocks: Iterable[Block]) -> Floats:
    """Weights on the terms that give the price's expected change a second, by least squares.

    They tell a move that could be foreseen from luck, and no quote depends on them. Only the
    price's first-level terms get any: the critic could not value what higher words foresee.
    """
    rows, weights = features.rows_of("s"), np.zeros(len(features))
    gram, moves = np.zeros((len(rows), len(rows))), np.zeros(len(rows))
    for block in blocks:
        terms = flat(block.features[rows])
        gram += terms * block.steps["duration"].ravel() @ terms.T
        moves += terms @ block.steps["price_move"].ravel()
    weights[rows] = solve_scaled(gram, moves)
    return weights


@kernel
def _write_state(steps: Any, horizon: float, factors: Floats) -> None:
    """Fill the rows of the `Derived` factors that need no forecast."""
    for step in range(steps.shape[0]):
        for episode in range(steps.shape[1]):
            elapsed = steps[step, episode].time / horizon
            late = elapsed
            for _ in range(4):  # far faster than a power
                late *= late
            factors[Derived.RUNNING.value, step, episode] = elapsed < 1
            factors[Derived.INVENTORY.value, step, episode] = steps[step, episode].inventory
            factors[Derived.ELAPSED.value, step, episode] = elapsed
            factors[Derived.LATE.value, step, episode] = late
            factors[Derived.LAST.value, step, episode] = (late * late) * (late * late)


@kernel
def _multiply(factors: Floats, places: NDArray[np.int64], products: Floats) -> None:
    """Fill row i with the product of the `factors` that `places[i]` names. −1 names none."""
    running = factors[Derived.RUNNING.value]
    for row in range(len(places)):
        product = products[row]
        for column in range(len(running)):
            product[column] = running[column]
        for place in places[row]:
            if place >= 0:
                factor = factors[place]
                for column in range(len(running)):
                    product[column] *= factor[column]
