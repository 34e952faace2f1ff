"""A policy at work: events in, quotes out."""

from typing import Literal, Self

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils.market import ASK, BID, NO_FILL
from sigmm_utils.policy.rule import Rule, respond
from sigmm_utils.signature.streaming import new_state

_SIDES = {"ask": ASK, "bid": BID, None: NO_FILL}


class Quoter:
    """One episode of a policy, from time 0 with no inventory. `Policy.start` makes one.

    `quotes` holds the (ask, bid) offsets from the mid, with inf where a side is off. To quote as
    in simulation, call `update` at each fill and each multiple of the policy's `requote_interval`.
    """

    def __init__(self, rule: Rule, horizon: float, needs_price: bool) -> None:
        self._rule, self._horizon, self._needs_price = rule, horizon, needs_price
        self._state = new_state(rule.stream, lanes=1)
        self._offsets = np.empty_like(self._state[:2])
        self._price: float | None = None
        self.time = 0.0
        self.inventory = 0
        self.quotes = respond(rule, self._state, self._offsets, 0.0, 0.0, NO_FILL)

    def __copy__(self) -> Self:
        """A copy goes its own way, so it can try out what an event would do."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _state=self._state.copy(), _offsets=self._offsets.copy())
        return twin

    def update(
        self, time: float, fill: Literal["ask", "bid"] | None = None, price: float | None = None
    ) -> tuple[float, float]:
        """Move to `time`, take the `fill` there if any, and return the new quotes.

        "ask" means that the maker sold one. The first `price` sets the start: a policy sees only
        changes. An update that is refused changes nothing.
        """
        time = self._check_time(time)
        side = self._check_fill(fill)
        if price is not None:
            price = checks.finite("price", price)
        elif self._needs_price:
            raise ValueError(
                "price is needed at every update of a policy that watches it, got None"
            )

        move = 0.0 if price is None or self._price is None else price - self._price
        self.quotes = respond(self._rule, self._state, self._offsets, time - self.time, move, side)
        self.time, self._price = time, price
        self.inventory += (side == BID) - (side == ASK)
        return self.quotes

    def _check_time(self, time: float) -> float:
        time = checks.finite("time", time)
        if time < self.time:
            raise ValueError(f"time must not run backwards, got {time} after {self.time}")
        if time > self._horizon * (1 + 1e-9):
            raise ValueError(
                f"time must be at most the policy's horizon of {self._horizon:g} s, got {time}; "
                "it counts from the start of the episode"
            )
        return time

    def _check_fill(self, fill: str | None) -> int:
        side = _SIDES[checks.one_of("fill", fill, _SIDES)]
        if side != NO_FILL and self.quotes[side] == np.inf:
            raise ValueError(
                f"fill cannot be {fill!r}: that side is off at an inventory of {self.inventory}"
            )
        return side
