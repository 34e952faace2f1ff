"""A policy at work: events in, quotes out."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils.policy.rule import respond
from sigmm_utils.signature.letters import EVENT
from sigmm_utils.signature.streaming import new_state

if TYPE_CHECKING:
    from sigmm_utils.policy.base import Policy

_FILLS = {"ask": -1, "bid": 1, None: 0}  # what each does to the inventory
_ORDERS = {"buy": 1, "sell": -1, None: 0}


class Quoter:
    """One episode of a policy, from time 0 with no inventory. `Policy.start` makes one.

    `quotes` holds the (ask, bid) offsets from the mid, with inf where a side is off. To quote as
    in simulation, call `update` at each fill and each multiple of the policy's `requote_interval`.
    To quote as in a replay, a policy that needs the `book` takes every trade and every quote, and
    an `order` at the first print of each market order. `Replay.decisions` lists those events.
    """

    def __init__(self, policy: "Policy") -> None:
        self._policy, self._needs, self._signals = policy, policy.needs, policy.signals
        self._needs_sizes = policy.needs_sizes
        self._state = new_state(policy.rule.stream, lanes=1)
        self._offsets = np.empty_like(self._state[:2])
        self._price: float | None = None
        self.time = 0.0
        self.inventory = 0
        self.quotes = self._respond(np.zeros(0, EVENT))

    def __copy__(self) -> Self:
        """A copy goes its own way, so it can try out what an event would do."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _state=self._state.copy(), _offsets=self._offsets.copy())
        return twin

    def update(
        self,
        time: float,
        fill: Literal["ask", "bid"] | None = None,
        price: float | None = None,
        *,
        order: Literal["buy", "sell"] | None = None,
        book: Sequence[float] | None = None,
        signals: Mapping[str, float] | None = None,
    ) -> tuple[float, float]:
        """Take one event, and return the new (ask, bid) offsets. A refused update changes nothing.

        Parameters
        ----------
        time
            Seconds since the episode began.
        fill
            "ask" if the maker has just sold one unit, and "bid" if the maker has just bought one.
        price
            The mid, by default that of `book`. A policy sees only its changes, so the first
            price sets the start.
        order
            The side of a market order that has just traded, whoever filled it.
        book
            The best bid, the best ask, and the sizes shown at each. The sizes may be left out
            unless `policy.needs_sizes`.
        signals
            The latest value of each of the user's signals, by name.

        `policy.needs` and `policy.signals` say which of these a policy must have at every update.
        """
        time = self._check_time(time)
        events = np.zeros(1, EVENT)
        event = events[0]
        event["bought"] = bought = self._check_fill(fill)
        event["order"] = _ORDERS[checks.one_of("order", order, _ORDERS)]
        if self._given("book", book):
            touch = _check_book(book, self._needs_sizes)
            event["bid"], event["ask"], event["bid_size"], event["ask_size"] = touch
            price = (touch[0] + touch[1]) / 2 if price is None else price
        if self._given("price", price):
            price = checks.finite("price", price)
            event["price_move"] = 0.0 if self._price is None else price - self._price
        for place, name in enumerate(self._signals):
            if not isinstance(signals, Mapping) or name not in signals:
                raise ValueError(f"signals must have {name!r} at every update of this policy")
            event["signals"][place] = checks.finite(f"the signal {name!r}", signals[name])
        event["time"], event["wait"] = time, time - self.time
        event["horizon"] = self._policy.horizon

        self.quotes = self._respond(events)
        self.time, self._price = time, price
        self.inventory += bought
        return self.quotes

    def _respond(self, events: Any) -> tuple[float, float]:
        return respond(self._policy.rule, self._state, self._offsets, events)

    def _given(self, name: str, value: object) -> bool:
        if value is None and name in self._needs:
            raise ValueError(
                f"{name} is needed at every update of a policy that watches it, got None"
            )
        return value is not None

    def _check_time(self, time: float) -> float:
        time = checks.finite("time", time)
        if time < self.time:
            raise ValueError(f"time must not run backwards, got {time} after {self.time}")
        if time > self._policy.horizon * (1 + 1e-9):
            raise ValueError(
                f"time must be at most the policy's horizon of {self._policy.horizon:g} s, "
                f"got {time}; it counts from the start of the episode"
            )
        return time

    def _check_fill(self, fill: str | None) -> int:
        bought = _FILLS[checks.one_of("fill", fill, _FILLS)]
        # Short of the cap, a side that is off can still fill: its cancellation may be on the way.
        if abs(self.inventory + bought) > self._policy.max_inventory:
            raise ValueError(
                f"fill cannot be {fill!r}: that side is off at an inventory of {self.inventory}"
            )
        return bought


def _check_book(book: Any, needs_sizes: bool) -> list[float]:
    lengths = (4,) if needs_sizes else (2, 4)
    if isinstance(book, str) or not hasattr(book, "__len__") or len(book) not in lengths:
        raise ValueError(f"book must be (bid, ask, bid size, ask size), got {book!r:.80}")
    bid, ask, *sizes = book
    bid, ask = checks.finite("the book's bid", bid), checks.finite("the book's ask", ask)
    if bid > ask or any(price == size == 0 for price, size in zip((bid, ask), sizes, strict=False)):
        raise ValueError(
            f"book must have two sides that do not cross, got {book!r:.80}; give the last such "
            "book instead, as read_ticks does"
        )
    if not needs_sizes and all(size is None or size != size for size in sizes):  # None or NaN
        return [bid, ask, 0.0, 0.0]
    return [
        bid,
        ask,
        checks.non_negative("the book's bid size", sizes[0]),
        checks.non_negative("the book's ask size", sizes[1]),
    ]
