"""What the critic sees. Each of its features is a product, written as the tuple of its factors.

A factor is a row of the policy's features, or a `Derived` quantity: `(Q, Q, 7)` is the square of
the inventory times the policy's term number 7, and `()` is the constant 1. To give the critic a new
feature, add a tuple to a list in `tailored_features`. To give it a new factor, add a name to
`Derived` and its values to `CriticFeatures.of`.
"""

from collections.abc import Sequence
from enum import Enum
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support.compiled import kernel
from sigmm_utils.learning.forecast import Forecast
from sigmm_utils.learning.gradient import flat, spans
from sigmm_utils.market import Floats
from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.signature.features import Features, PairTerm
from sigmm_utils.signature.letters import ALWAYS, INVENTORY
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
    SPREAD = 7  # what the policy would quote, in this state of the market, if it had never traded


Product = tuple[int | Derived, ...]
Q, DRIFT = Derived.INVENTORY, Derived.DRIFT
_DERIVED = len(Derived)
_CLOCKS: list[Product] = [(), (Derived.ELAPSED,), (Derived.LATE,), (Derived.LAST,)]
_DEGREE = 4  # a cubic quote is the slope of a quartic value
# The cost of holding inventory, and how it changes as the horizon nears.
_HOLDING = [(*clock, *(Q,) * power) for clock in _CLOCKS for power in range(_DEGREE + 1)]


class CriticFeatures:
    """The `values`, on which the reward to come depends, the `controls`, and then the `rates`.

    `critic.py` says how each kind enters an advantage.
    """

    policy: SignaturePolicy | None = None  # whose `SPREAD` is meant; without one that is 0

    def __init__(
        self,
        values: Sequence[Product],
        controls: Sequence[Product],
        horizon: float,
        forecast: Forecast | None = None,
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

    def of(self, block: Block, span: slice, inventory: float | None = None) -> Floats:
        """Each product as (row, step, episode), at the step's own inventory unless one is given.

        All are 0 once an episode has ended.
        """
        terms, steps = block.features[:, span], block.steps[span]
        factors = np.empty((_DERIVED + len(self._rows), *steps.shape))
        _write_state(steps, self._horizon, factors)
        if inventory is not None:
            factors[Q.value] = inventory
        if self._forecast is not None:
            factors[DRIFT.value] = drift = self._forecast.drift(terms)
            factors[Derived.SURPRISE.value] = steps["price_move"] - drift * steps["duration"]
        factors[Derived.SPREAD.value] = _flat_spread(self.policy, terms) if self.policy else 0.0
        if self._rows:
            factors[_DERIVED:] = terms[self._rows]
        products = np.empty((len(self._places), *steps.shape))
        _multiply(flat(factors), self._places, flat(products))
        return products

    def in_inventory(self, block: Block, weights: Floats) -> Floats:
        """The value under `weights` as a polynomial in the inventory: (power, step, episode)."""
        by_power = np.zeros((_DEGREE + 1, len(self)))
        for row, product in enumerate(self.values):
            by_power[product.count(Q), row] = weights[row]
        parts = [by_power @ flat(self.of(block, span, inventory=1.0)) for span in spans(block)]
        return np.hstack(parts).reshape(-1, *block.steps.shape)


def market_signals(features: Features) -> list[int]:
    """The rows of the first-level terms whose letters are neither time nor the maker's fills."""
    of_the_market = {(letter,) for letter in features.letters[len(ALWAYS) :]}
    return [row for row, term in enumerate(features.terms) if term.word in of_the_market]


def signature_features(features: Features, horizon: float) -> CriticFeatures:
    """The paper's critic, V(Y): a function of the signature, here linear as the policy is."""
    return CriticFeatures([(row,) for row in range(len(features))], [], horizon)


def scenario_features(features: Features, horizon: float, spread: bool = False) -> CriticFeatures:
    """Our critic for a market that does not react to the maker: only the inventory has a value.

    Recent fills are left out. They come more often while trading pays, and a critic that saw them
    would credit each fill with bringing such times about. Hidden units tell those times apart more
    sharply than any one term does, and with `spread` the critic learns of them from the policy.
    """
    signals = market_signals(features)
    # A pair, such as a markout, does not lean either way. It says what inventory costs just now.
    states: list[Product] = [
        (row,) for row, term in enumerate(features.terms) if isinstance(term, PairTerm)
    ]
    states += [(Derived.SPREAD,)] * spread
    values = [*_HOLDING, *((signal, Q) for signal in signals), *((*each, Q, Q) for each in states)]
    return CriticFeatures(values, [], horizon, rates=states)


def tailored_features(
    features: Features, horizon: float, forecast: Forecast | None = None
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


def _flat_spread(policy: SignaturePolicy, terms: Floats) -> Floats:
    """The sum of the two offsets, with 0 in place of each term that counts the maker's fills."""
    kept = [not {"a", "b", INVENTORY} & set(term.word) for term in policy.features.terms]
    sums = np.vstack([policy.coefficients.sum(axis=0), policy.hidden_inputs]) * kept @ flat(terms)
    spread = sums[0] + policy.hidden_outputs.sum(axis=0) @ np.tanh(sums[1:])
    return spread.reshape(terms.shape[1:])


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
