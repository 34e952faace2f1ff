"""A policy read from a table, which is how an exact optimum quotes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.views import html_view
from sigmm_utils.market import Floats, Market
from sigmm_utils.policy.base import Policy
from sigmm_utils.policy.heads import Head, OffsetTable
from sigmm_utils.signature.features import AnyTerm, Features, Term
from sigmm_utils.signature.planning import Stream, plan


@dataclass(frozen=True, eq=False)
class Filter:
    """dy = −decay·y dt + ask_gain·dNᵃ + bid_gain·dNᵇ + price_gain·dS from y = 0, at `nodes`.

    A Hawkes excitation and a Kalman estimate are both of this form, which is a linear readout of
    a fading signature's first level.
    """

    nodes: Floats
    decay: float
    ask_gain: float = 0.0
    bid_gain: float = 0.0
    price_gain: float = 0.0

    def __post_init__(self) -> None:
        checks.settle(
            self,
            nodes=_check_nodes("nodes", self.nodes),
            decay=checks.positive("decay", self.decay),
            ask_gain=checks.finite("ask_gain", self.ask_gain),
            bid_gain=checks.finite("bid_gain", self.bid_gain),
            price_gain=checks.finite("price_gain", self.price_gain),
        )

    @property
    def weights(self) -> dict[AnyTerm, float]:
        gains = {"a": self.ask_gain, "b": self.bid_gain, "s": self.price_gain}
        half_life = math.log(2) / self.decay
        return {Term((letter,), half_life): gain for letter, gain in gains.items() if gain}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TablePolicy(Policy):
    """`offsets[time, inventory + max_inventory, *filters, side]`, interpolated between nodes."""

    kind = "table"
    times: Floats
    offsets: Floats
    filters: tuple[Filter, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.filters) > 2:
            raise ValueError(f"filters must number at most 2, got {len(self.filters)}")
        times = _check_nodes("times", self.times)
        shape = (len(times), len(self.bounds), *(len(each.nodes) for each in self.filters), 2)
        offsets = checks.array("offsets", self.offsets, shape)
        checks.settle(self, times=times, offsets=offsets, filters=tuple(self.filters))

    @classmethod
    def for_market(
        cls,
        market: Market,
        times: Floats,
        offsets: Floats,
        filters: Sequence[Filter] = (),
        requote_interval: float | None = None,
    ) -> Self:
        """A policy with the market's horizon, cap and bounds."""
        return cls(
            horizon=market.horizon,
            bounds=market.offset_bounds,
            requote_interval=requote_interval,
            times=times,
            offsets=offsets,
            filters=tuple(filters),
        )

    @classmethod
    def from_fields(cls, filters: Any, **fields: Any) -> Self:
        return cls(filters=tuple(Filter(**each) for each in filters), **fields)

    @property
    def needs(self) -> frozenset[str]:
        return frozenset("price" for each in self.filters if each.price_gain)

    def _stages(self) -> tuple[Stream, Floats, Head]:
        fading = dict.fromkeys(term for each in self.filters for term in each.weights)
        plain = Features(level=1, letters=sorted(self.needs))
        terms = (*plain.terms, *fading)
        weights = np.zeros((2, len(terms)))
        nodes = [np.zeros(1), np.zeros(1)]
        for axis, each in enumerate(self.filters):
            weights[axis] = [each.weights.get(term, 0.0) for term in terms]
            nodes[axis] = each.nodes.copy()
        offsets = self.offsets.reshape(*self.offsets.shape[:2], *map(len, nodes), 2)
        table = OffsetTable(self.times.copy(), nodes[0], nodes[1], offsets.copy())
        return plan(terms, plain.alphabet), weights, table

    def _own_fields(self) -> dict[str, Any]:
        filters = [{**vars(each), "nodes": each.nodes.tolist()} for each in self.filters]
        return {"times": self.times.tolist(), "filters": filters, "offsets": self.offsets.tolist()}

    def _repr_html_(self) -> str:
        filters = ("filters", len(self.filters), "fading sums of fills or price moves, if any")
        return html_view("Policy read from a table of offsets", [*self._facts(), filters])


def _check_nodes(name: str, value: Any) -> Floats:
    nodes = checks.array(name, value, (None,))
    if not len(nodes) or (np.diff(nodes) <= 0).any():
        raise ValueError(f"{name} must be one or more increasing numbers")
    return nodes
