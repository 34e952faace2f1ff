"""A policy at work: events in, quotes out."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.compiled import entry_point
from sigmm_utils.market import Floats
from sigmm_utils.market.scenarios import HORIZON_SLACK
from sigmm_utils.policy.rule import new_readouts, respond
from sigmm_utils.signature.letters import EVENT
from sigmm_utils.signature.streaming import BIDS, new_state

_FILLS = {"ask": -1, "bid": 1, None: 0}  # what each does to the inventory
_ORDERS: dict[Any, int] = {"buy": 1, "sell": -1, None: 0}
_LARGEST_SIZE = 10**15

# An event is all floats. Writing one by its place is five times as fast as by its field's name.
_AT_TIME, _AT_WAIT, _AT_BOUGHT, _AT_MOVE, _AT_ORDER, _AT_BOOK, _AT_SIGNALS = (
    EVENT.fields[name][1] // 8  # type: ignore[index]
    for name in ("time", "wait", "bought", "price_move", "order", "bid", "signals")
)


class Quoter:
    """One episode of a policy, from time 0. `Policy.start` makes one.

    `quotes` holds the (ask, bid) offsets from the mid, with inf where a side is off. To quote as
    in simulation, call `update` at each fill, each multiple of the policy's `requote_interval` and
    each row of a scenario. To quote as in a replay, a policy that needs the `book` takes every
    trade and every quote, and an `order` at the first print of each market order.
    `Replay.decisions` lists those events.
    """

    def __init__(self, policy: Any, inventory: int = 0) -> None:
        self._policy, self._rule = policy, policy.rule
        self._needs, self._sized, self._signals = policy.needs, policy.needs_sizes, policy.signals
        self._cap, self._latest = policy.max_inventory, policy.horizon * (1 + HORIZON_SLACK)
        self._state = new_state(policy.rule.stream, lanes=1)
        self._readouts = new_readouts(policy.rule, self._state)
        self._events = np.zeros(1, EVENT)
        self._events["horizon"] = policy.horizon
        self._fields: Any = self._events.view(float).data
        self._price: float | None = None
        self._origins: list[float] = []  # from which the policy measures its signals
        self.time = 0.0
        name = "the first inventory, which the policy's max_inventory caps,"
        self._inventory = checks.whole(name, inventory, -self._cap, self._cap)
        arguments = (policy.rule, self._state, self._readouts, self._events)
        self._respond = entry_point(respond, type(policy.rule.head), *arguments, False)
        if inventory:
            self._fields[_AT_BOUGHT] = self._inventory
            self._respond(*arguments, True)
            self._state[BIDS + 1 :] *= policy.remembers_start
        self._events["bid"] = self._events["ask"] = math.nan  # no book has been seen yet
        self.quotes = self._respond(*arguments, False)

    @property
    def terms(self) -> Floats:
        """The signature so far, in the order of the policy's features."""
        return self._state[: self._rule.stream.increments, 0].copy()

    @property
    def inventory(self) -> int:
        """The units held. Only a fill that `update` is told can change it."""
        return self._inventory

    def __getstate__(self) -> dict[str, Any]:
        made_anew = ("_rule", "_readouts", "_events", "_fields", "_respond")
        return {name: value for name, value in vars(self).items() if name not in made_anew}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy goes its own way, so it can try out what an event would do."""
        Quoter.__init__(self, state["_policy"])
        self._state[:, 0] = state["_state"][:, 0]  # another processor may have other lanes
        vars(self).update(state, _state=self._state)

    def update(
        self,
        time: float,
        fill: Literal["ask", "bid"] | None = None,
        price: float | None = None,
        *,
        size: int = 1,
        order: Literal["buy", "sell"] | int | None = None,
        book: Sequence[float] | None = None,
        signals: Mapping[str, float] | None = None,
    ) -> tuple[float, float]:
        """Take one event, and return the new (ask, bid) offsets. A refused update changes nothing.

        Parameters
        ----------
        time
            Seconds since the episode began.
        fill
            "ask" if the maker has just sold, and "bid" if the maker has just bought.
        price
            The mid, by default that of `book`. A policy sees only its changes, so the first
            price sets the start.
        size
            The units of the fill, and of the `order`.
        order
            The side of a market order that has just traded, whoever filled it. If the cap cut the
            fill short, give the order's size in its place, negative for a sale.
        book
            The best bid, the best ask, and the sizes shown at each. The sizes may be left out
            unless `policy.needs_sizes`.
        signals
            The latest value of each of the user's signals, by name.

        `policy.needs` and `policy.signals` say which of these a policy must have at every update.
        """
        if not (isinstance(time, float) and self.time <= time <= self._latest):
            time = self._check_time(time)
        try:
            bought, sign = _FILLS[fill], _ORDERS[order]
        except (KeyError, TypeError):
            bought, sign = _FILLS[checks.one_of("fill", fill, _FILLS)], _check_order(order)
        if type(size) is not int or size != 1:
            size = checks.whole("size", size, 1, _LARGEST_SIZE)
            if size > 1 and not (bought or sign):
                raise ValueError(f"size needs a fill or an order, got {size} with neither")
            bought, sign = bought * size, sign * size if isinstance(order, str) else sign
        # Short of the cap, a side that is off can still fill: its cancellation may be on the way.
        if abs(self._inventory + bought) > self._cap:
            raise ValueError(
                f"fill cannot be {fill!r} with a size of {size}: from an inventory of "
                f"{self.inventory}, that passes the cap of {self._cap}, where the side is off"
            )
        event, move = self._fields, 0.0
        if book is not None:
            bid, ask, event[_AT_BOOK + 2], event[_AT_BOOK + 3] = _check_book(book, self._sized)
            event[_AT_BOOK], event[_AT_BOOK + 1] = bid, ask
            price = (bid + ask) / 2 if price is None else price
        elif "book" in self._needs:
            raise _missing("book")
        if price is not None:
            price = checks.finite("price", price)
            move = 0.0 if self._price is None else price - self._price
        elif "price" in self._needs:
            raise _missing("price")
        if self._signals:
            self._write_signals(signals)
        event[_AT_TIME], event[_AT_WAIT], event[_AT_MOVE] = time, time - self.time, move
        event[_AT_BOUGHT], event[_AT_ORDER] = bought, sign

        self.quotes = self._respond(self._rule, self._state, self._readouts, self._events, True)
        self.time, self._price = float(time), price
        self._inventory += bought
        return self.quotes

    def _write_signals(self, signals: Mapping[str, float] | None) -> None:
        values = []
        for name in self._signals:
            if not isinstance(signals, dict | Mapping) or name not in signals:
                raise ValueError(f"signals must have {name!r} at every update of this policy")
            values.append(checks.finite(f"the signal {name!r}", signals[name]))
        if not self._origins:  # the first update
            self._origins = [value * self._policy.centres_signals for value in values]
            for row, place in self._policy.anchors:
                self._state[row] = values[place]
        for place, value in enumerate(values):
            self._fields[_AT_SIGNALS + place] = value - self._origins[place]

    def _check_time(self, time: float) -> float:
        time = checks.finite("time", time)
        if time < self.time:
            raise ValueError(f"time must not run backwards, got {time} after {self.time}")
        if time > self._latest:
            raise ValueError(
                f"time must be at most the policy's horizon of {self._policy.horizon:g} s, "
                f"got {time}; it counts from the start of the episode"
            )
        return time


def _check_order(order: Any) -> int:
    if isinstance(order, str):
        return _ORDERS[checks.one_of("order", order, _ORDERS)]
    return checks.whole("order", order, -_LARGEST_SIZE, _LARGEST_SIZE)


def _missing(name: str) -> ValueError:
    return ValueError(f"{name} is needed at every update of a policy that watches it, got None")


def _check_book(book: Any, needs_sizes: bool) -> tuple[float, float, float, float]:
    length = len(book) if hasattr(book, "__len__") and not isinstance(book, str) else 0
    if length != 4 and (length != 2 or needs_sizes):
        raise ValueError(f"book must be (bid, ask, bid size, ask size), got {book!r:.80}")
    bid, ask, bid_size, ask_size = book if length == 4 else (*book, None, None)
    bid, ask = checks.finite("the book's bid", bid), checks.finite("the book's ask", ask)
    if bid > ask or bid == bid_size == 0 or ask == ask_size == 0:
        raise ValueError(
            f"book must have two sides that do not cross, got {book!r:.80}; give the last such "
            "book instead, as read_ticks does"
        )
    if not needs_sizes and _is_unknown(bid_size) and _is_unknown(ask_size):
        return bid, ask, 0.0, 0.0
    bid_size = checks.non_negative("the book's bid size", bid_size)
    return bid, ask, bid_size, checks.non_negative("the book's ask size", ask_size)


def _is_unknown(size: Any) -> bool:
    return size is None or size != size  # NaN
