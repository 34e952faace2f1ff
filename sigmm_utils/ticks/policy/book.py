"""A policy that quotes from the order book, which is the kind that a recorded market trains."""

import sys
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Any, Self

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.checks import checked
from sigmm_utils._support.views import html_view
from sigmm_utils.market import MAX_INVENTORY, SIDES, Floats
from sigmm_utils.policy.heads import Head
from sigmm_utils.policy.linear import in_order
from sigmm_utils.policy.rule import Rule
from sigmm_utils.policy.table import check_nodes
from sigmm_utils.signature.features import AnyTerm, Features, Term
from sigmm_utils.signature.letters import ALWAYS, SIGNAL
from sigmm_utils.signature.planning import Stream, plan
from sigmm_utils.ticks.policy.ladder import Ladder
from sigmm_utils.ticks.policy.trained import TrainedOnTicks

Anchors = tuple[tuple[int, int], ...]  # as `Policy.anchors`

_OWN_LETTERS = frozenset(letter.symbol for letter in ALWAYS)


@lru_cache(maxsize=32)
def market_terms(features: Features) -> tuple[AnyTerm, ...]:
    """The terms of `features` that the market alone decides, after the usual 1, t, a and b."""
    first = 1 + len(ALWAYS)
    rest = (term for term in features.terms[first:] if not term.is_product)
    return (*features.terms[:first], *(term for term in rest if _OWN_LETTERS.isdisjoint(term.word)))


def market_stream(features: Features) -> Stream:
    """The plan whose state has the `market_terms` as its first rows."""
    return plan(market_terms(features), features.alphabet, features.time_scale)


def signal_anchors(features: Features) -> Anchors:
    """The row of each signal's own letter among the `market_terms`, and that signal's place."""
    terms = market_terms(features)
    return tuple(
        (terms.index(Term((SIGNAL + name,))), place)
        for place, name in enumerate(features.signals)
        if SIGNAL + name in features.letters
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BookPolicy(TrainedOnTicks):
    """A policy that quotes from the order book, as `train` makes on a `RecordedMarket`.

    On each side it quotes the price at which fills earn the most a second, or nothing if none pays.
    The prices on offer lie at fixed `distances` behind the best quote. A fill at one of them is
    worth its offset from the mid, plus its markout, plus the change in the value of inventory. The
    markout is the move of the mid in the maker's favour after the fill, which is usually negative.
    It is forecast as a number for that price plus a linear function of the market's signature.
    The policy never quotes past the mid, and its quoter needs the `book` at every event.

    Attributes
    ----------
    features, coefficients
        The signature of the market's path, and the forecast's coefficients on it: a row for each
        side and a column for each of `terms`. Those of t, a and b are zero.
    distances
        How far each price lies behind the best quote on its side. A negative distance improves it.
    rates, markouts
        For each side and distance, the fills a second, and the markout that the forecast is added
        to. The markouts are net of the fee and of the margin of safety that training chose.
        A policy that has neither, as `always_join` makes, always quotes at its one distance.
    times, values
        `values[n, inventory + max_inventory]` is the reward still to come at `times[n]`.
    typical_book
        The median (bid, ask, bid size, ask size) of the training tape, with the mid at zero.
    training_orders, trained_under
        Some of the orders that it was trained on, and the exchange's rules in that training. A
        replay says so if it meets those orders again, and follows those rules by default.
    signals_from_opening
        Whether each signal's path starts at its first value of the episode, so that fading terms
        see only its changes. Otherwise it starts at 0, as it did before format 3.
    """

    kind = "book"
    features: Features
    coefficients: Floats
    distances: Floats = checked(partial(checks.array, shape=(None,)))
    rates: Floats = field(default_factory=lambda: np.empty((2, 0)))
    markouts: Floats = field(default_factory=lambda: np.empty((2, 0)))
    times: Floats = checked(check_nodes)
    values: Floats
    typical_book: Floats = checked(partial(checks.array, shape=(4,)), (-1.0, 1.0, 1.0, 1.0))
    signals_from_opening: bool = checked(checks.flag, False)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.instance("features", self.features, Features)
        if self.requote_interval is not None:
            raise ValueError(
                "requote_interval must be None for a policy that answers every event of the "
                f"book, got {self.requote_interval}"
            )
        if not np.array_equal(self.bounds, open_bounds(self.max_inventory)):
            raise ValueError(
                "bounds must be open, from 0 outward, for a policy that quotes from the book; its "
                "distances say where it may quote"
            )
        choices = len(self.distances) if np.size(self.rates) or len(self.distances) != 1 else 0
        checks.settle(
            self,
            coefficients=checks.array("coefficients", self.coefficients, (2, len(self.terms))),
            rates=checks.array("rates", self.rates, (2, choices)),
            markouts=checks.array("markouts", self.markouts, (2, choices)),
            values=checks.array("values", self.values, (len(self.times), len(self.bounds))),
        )
        if (self.rates < 0).any():
            raise ValueError("rates must be zero or positive")
        if self.coefficients[:, 1 : 1 + len(ALWAYS)].any():
            raise ValueError("coefficients must be zero for t, a and b: a forecast is the market's")

    @classmethod
    def from_fields(cls, features: Any, coefficients: Any, **fields: Any) -> Self:
        """Build the policy from the fields of its file. To open a file, use `load_policy`."""
        seen = Features(**features)
        names = [term.name for term in market_terms(seen)]
        rows = in_order("coefficients", [coefficients[side] for side in SIDES], names)
        return cls(features=seen, coefficients=rows, **fields)

    @property
    def terms(self) -> tuple[AnyTerm, ...]:
        """The terms of the signature that the forecast reads."""
        return market_terms(self.features)

    @property
    def needs(self) -> frozenset[str]:
        return self.features.needs | {"book"}

    @property
    def anchors(self) -> Anchors:
        return signal_anchors(self.features) if self.signals_from_opening else ()

    @property
    def stands_aside(self) -> bool:
        """Whether it never quotes at all."""
        return self.rates.shape[1] == len(self.distances) and not self.rates.any()

    @property
    def ladder(self) -> Ladder:
        """Its choice of prices as plain arrays, for kernels."""
        arrays = (self.distances, self.rates, self.markouts, self.times, self.values)
        return Ladder._make([*(array.copy() for array in arrays), self.max_inventory])

    def by_word(self) -> dict[str, dict[str, float]]:
        """The forecast's coefficients by side and term, as in `by_word()["bid"]["imbalance"]`."""
        names = [term.name for term in self.terms]
        return {
            side: dict(zip(names, row, strict=True))
            for side, row in zip(SIDES, self.coefficients.tolist(), strict=True)
        }

    @cached_property
    def rule(self) -> Rule:
        """Its ladder alone decides when a side is off, so no bound may bring that side back."""
        return Rule(*self._stages(), bounds=np.full_like(self.bounds, np.inf) * [-1, 1])

    def _stages(self) -> tuple[Stream, Floats, Head]:
        return market_stream(self.features), self.coefficients.copy(), self.ladder

    def _own_fields(self) -> dict[str, Any]:
        arrays = ("distances", "rates", "markouts", "times", "values", "typical_book")
        return {
            "features": self.features.arguments(),
            "coefficients": self.by_word(),
            **{name: getattr(self, name).tolist() for name in arrays},
            **self._training_fields(),
            "signals_from_opening": self.signals_from_opening,
        }

    def _repr_html_(self) -> str:
        facts = [
            ("stands_aside", self.stands_aside, "whether it never quotes at all"),
            ("features.letters", self.features.letters[len(ALWAYS) :], "what its forecast reads"),
            ("features.memory", self.features.memory, "half-lives of fading words, in seconds"),
        ]
        prices = {"distance behind the best quote": self.distances}
        for side, rates, markouts in zip(SIDES, self.rates, self.markouts, strict=True):
            if len(rates):
                prices |= {f"{side}: fills a second": rates, f"{side}: markout": markouts}
        words = {"word": [term.name for term in self.terms]}
        words |= dict(zip(SIDES, self.coefficients, strict=True))
        details = {"The prices that it chooses from": prices, "The markout's forecast": words}
        return html_view("Policy that quotes from the book", facts + self._facts(), (), details)


def open_bounds(max_inventory: int) -> Floats:
    """The `bounds` of a `BookPolicy`, which may quote anywhere from the mid outward."""
    cap = checks.whole("max_inventory", max_inventory, 1, MAX_INVENTORY)
    return np.tile([0.0, sys.float_info.max], (2 * cap + 1, 2, 1))


def always_join(horizon: float = 300.0, max_inventory: int = 10) -> BookPolicy:
    """Make the policy that always joins the best bid and the best ask, a baseline for a replay.

    Parameters
    ----------
    horizon
        The length of an episode in seconds.
    max_inventory
        The most units that it may hold, long or short. There it stops quoting one side.

    Returns
    -------
    BookPolicy
        A policy for recorded ticks. A simulated market has no book for it to join.

    Examples
    --------
    >>> sm.always_join().start().update(0.0, book=(99.0, 101.0, 300, 900))
    (1.0, 1.0)
    """
    bounds, features = open_bounds(max_inventory), Features(level=1)
    return BookPolicy(
        horizon=horizon,
        bounds=bounds,
        features=features,
        coefficients=np.zeros((2, len(features))),
        distances=np.zeros(1),
        times=np.zeros(1),
        values=np.zeros((1, len(bounds))),
    )
