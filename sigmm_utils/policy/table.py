"""A policy read from a table, which is how an exact optimum quotes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.checks import Checked, checked
from sigmm_utils._support.views import html_view
from sigmm_utils.market import SIDES, Floats, Market
from sigmm_utils.policy.base import Policy
from sigmm_utils.policy.heads import Head, OffsetTable
from sigmm_utils.signature.features import AnyTerm, Features, Term
from sigmm_utils.signature.letters import FILL_COUNTS
from sigmm_utils.signature.planning import Stream, plan

_RULE_TIMES, _RULE_REQUOTES = 1_001, 200  # in an episode, for a user's rule that reads the time


def check_nodes(name: str, value: Any) -> Floats:
    nodes = checks.array(name, value, (None,))
    if not len(nodes) or (np.diff(nodes) <= 0).any():
        raise ValueError(f"{name} must be one or more increasing numbers")
    return nodes


@dataclass(frozen=True, eq=False)
class Filter(Checked):
    """dy = −decay·y dt + ask_gain·dNᵃ + bid_gain·dNᵇ + price_gain·dS from y = 0, at `nodes`.

    A Hawkes excitation and a Kalman estimate are both of this form, which is a linear readout of
    a fading signature's first level.
    """

    nodes: Floats = checked(check_nodes)
    decay: float = checked(checks.positive)
    ask_gain: float = checked(checks.finite, 0.0)
    bid_gain: float = checked(checks.finite, 0.0)
    price_gain: float = checked(checks.finite, 0.0)

    def weights(self, asks: str, bids: str) -> dict[AnyTerm, float]:
        """Its readout, where these letters follow Nᵃ and Nᵇ."""
        gains = {asks: self.ask_gain, bids: self.bid_gain, "s": self.price_gain}
        half_life = math.log(2) / self.decay
        return {Term((letter,), half_life): gain for letter, gain in gains.items() if gain}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TablePolicy(Policy):
    """`offsets[time, inventory + max_inventory, *filters, side]`, interpolated between nodes.

    Its filters follow the units filled, or with `counts_fills` the fills whatever their sizes.
    """

    kind = "table"
    remembers_start = False  # a first position excites no flow
    times: Floats = checked(check_nodes)
    offsets: Floats
    filters: tuple[Filter, ...] = ()
    counts_fills: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.filters) > 2:
            raise ValueError(f"filters must number at most 2, got {len(self.filters)}")
        shape = (len(self.times), len(self.bounds), *(len(each.nodes) for each in self.filters), 2)
        offsets = checks.array("offsets", self.offsets, shape)
        checks.settle(self, offsets=offsets, filters=tuple(self.filters))

    @classmethod
    def for_market(
        cls,
        market: Market,
        times: Floats,
        offsets: Floats,
        filters: Sequence[Filter] = (),
        requote_interval: float | None = None,
    ) -> Self:
        """A policy with the market's horizon, cap and tick. An offset of inf is never filled."""
        bounds = market.offset_bounds * [1, 2]  # past the market's highest, no order comes
        return cls(
            horizon=market.horizon,
            bounds=bounds,
            tick=market.tick,
            requote_interval=requote_interval,
            times=times,
            offsets=np.minimum(offsets, bounds[0, :, 1]),
            filters=tuple(filters),
            counts_fills=bool(filters and market.excitation and not market.sizes.is_unit),
        )

    @classmethod
    def tabulating(cls, market: Market, function: Callable[..., Any], interval: Any) -> Self:
        """The policy of `Policy.from_function`."""
        cap = checks.instance("market", market, Market).max_inventory
        checks.instance("function", function, Callable)  # type: ignore[arg-type]
        times = np.linspace(0, market.horizon, _RULE_TIMES)
        time, held = np.meshgrid(times, np.arange(-cap, cap + 1.0), indexing="ij")
        given = function(time.copy(), held.copy())
        try:
            sides = [np.broadcast_to(side, time.shape) for side in given]
            offsets = np.stack(sides, axis=-1, dtype=float).reshape(*time.shape, len(SIDES))
        except (TypeError, ValueError):
            raise ValueError(
                "function must return the pair (ask, bid), each a number or an array in the shape "
                f"of its arguments, got {given!r:.80}"
            ) from None
        if (wrong := ~(offsets > -np.inf).all(axis=-1)).any():
            raise ValueError(
                f"function must return numbers or inf, got {offsets[wrong][0].tolist()} at the "
                f"time {time[wrong][0]:g} and the inventory {held[wrong][0]:g}"
            )
        is_steady = (offsets == offsets[0]).all()
        if interval == "auto":
            interval = None if is_steady else market.horizon / _RULE_REQUOTES
        kept = slice(1 if is_steady else None)
        return cls.for_market(market, times[kept], offsets[kept], requote_interval=interval)

    @classmethod
    def from_fields(cls, filters: Any, **fields: Any) -> Self:
        return cls(filters=tuple(Filter(**each) for each in filters), **fields)

    @cached_property
    def features(self) -> Features:
        """The letters that its filters follow, at level 1."""
        price = ["price" for each in self.filters if each.price_gain]
        return Features(1, letters=price, other_letters=FILL_COUNTS if self.counts_fills else ())

    def _stages(self) -> tuple[Stream, Floats, Head]:
        plain = self.features
        asks, bids = plain.letters[-2:] if self.counts_fills else ("a", "b")
        fading = dict.fromkeys(term for each in self.filters for term in each.weights(asks, bids))
        terms = (*plain.terms, *fading)
        weights = np.zeros((2, len(terms)))
        nodes = [np.zeros(1), np.zeros(1)]
        for axis, each in enumerate(self.filters):
            weights[axis] = [each.weights(asks, bids).get(term, 0.0) for term in terms]
            nodes[axis] = each.nodes.copy()
        offsets = self.offsets.reshape(*self.offsets.shape[:2], *map(len, nodes), 2)
        table = OffsetTable(self.times.copy(), nodes[0], nodes[1], offsets.copy())
        return plan(terms, plain.alphabet), weights, table

    def _own_fields(self) -> dict[str, Any]:
        filters = [{**vars(each), "nodes": each.nodes.tolist()} for each in self.filters]
        table = {"times": self.times.tolist(), "filters": filters, "offsets": self.offsets.tolist()}
        return table | ({"counts_fills": True} if self.counts_fills else {})

    def _repr_html_(self) -> str:
        filters = ("filters", len(self.filters), "fading sums of fills or price moves, if any")
        return html_view("Policy read from a table of offsets", [*self._facts(), filters])
