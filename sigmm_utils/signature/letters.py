"""The table of letters: the coordinates of the path whose signature a policy reads.

A letter is a name and its increment at an event. The simulator, the live quoter, the replay, the
roughpy layer and the policy file all read this one table, so a new letter is written once.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from typing import Any
from uuid import uuid4

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.compiled import (
    address_of,
    call,
    kernel,
    names_read_by,
    record_type,
    snapshot,
)
from sigmm_utils._support.pickling import Portable

MAX_SIGNALS = 16
SIGNAL = "signal:"  # "signal:lead" is the letter that follows the user's column "lead"
INVENTORY = "q"  # no letter of the path: it marks a feature that is multiplied by inventory
_MADE_UP = 2**14  # events in a fingerprint: enough to see a threshold move by a per cent

Event = Any  # one record of EVENT, whose fields are read as attributes

EVENT = record_type(
    [
        ("time", "f8"),  # of the event, in seconds since the episode began
        ("wait", "f8"),  # seconds since the event before
        ("horizon", "f8"),
        ("time_scale", "f8"),  # `Features.time_scale`, in seconds
        ("bought", "f8"),  # the units that the maker bought, less those sold
        ("inventory", "f8"),  # held during the wait
        ("price_move", "f8"),  # of the mid, since the event before
        ("order", "f8"),  # a market order's size, negative if it sells; on recorded ticks ±1
        ("bid", "f8"),
        ("ask", "f8"),
        ("bid_size", "f8"),
        ("ask_size", "f8"),
        ("signals", "f8", MAX_SIGNALS),  # in the order of `Features.signals`
        ("signal", "f8"),  # the one that this letter follows
        ("so_far", "f8"),  # this letter's sum before the event
    ]
)

# What a quoter must be told, and the fields that come of it.
_FIELDS_OF_INPUT = {
    "price": {"price_move"},
    "order": {"order"},
    "book": {"bid", "ask", "bid_size", "ask_size"},
}


@dataclass(frozen=True)
class Letter(Portable):
    """One coordinate of the path. `add_letter` describes the fields; words spell it as `symbol`.

    `mirror` is the factor by which it changes when buying and selling swap, or 0 if none is known.
    """

    name: str
    symbol: str
    increment: Callable[[Event], float] = field(compare=False)
    jumps: bool = False
    signal: str | None = None
    mirror: int = 0
    stamp: str = ""  # new at each `add_letter`, and kept by a pickle, which copies the function

    def __setstate__(self, state: Any) -> None:
        """A process that is sent a letter can name it too."""
        super().__setstate__(state)
        if self.stamp:
            LETTERS.setdefault(self.name, self)

    @cached_property
    def reads(self) -> frozenset[str]:
        """The fields of an event that its increment uses."""
        return frozenset(names_read_by(self.increment) & set(EVENT.names or ()))

    @property
    def needs(self) -> frozenset[str]:
        """Which of "price", "order" and "book" a quoter must be told for it."""
        return frozenset(name for name, fields in _FIELDS_OF_INPUT.items() if fields & self.reads)

    @property
    def address(self) -> int:
        """Where kernels find its compiled increment."""
        return address_of(self.increment, EVENT, f"the letter {self.name!r}")

    def fingerprint(self) -> dict[str, Any]:
        """What the letter does, which outlasts a new spelling of its code or another Python.

        The `marks` are the typical size of its increments at many made-up events, and their sum.
        """
        events, increments = _made_up_events(), np.empty(_MADE_UP)
        _increments(self.address, events, increments)
        increments[~np.isfinite(increments)] = 0.0
        size = float(np.median(np.abs(increments[increments != 0]))) if increments.any() else 1.0
        total = float(np.arcsinh(increments / size) @ _scattered(2))
        return {"jumps": self.jumps, "signal": self.signal, "marks": [math.log(size), total]}

    def require_unchanged(self, jumps: bool, signal: str | None, marks: list[float]) -> None:
        """Refuse to stand for the letter that had this `fingerprint`, unless it does the same."""
        same = np.allclose(self.fingerprint()["marks"], marks, rtol=0, atol=1e-7)
        if not same or (jumps, signal) != (self.jumps, self.signal):
            raise ValueError(
                f"the letter {self.name!r} has changed since the policy was saved, so its quotes "
                "would too; add the letter as it was, or train again"
            )


@kernel
def _increments(address: int, events: Event, increments: Any) -> None:
    for index in range(len(events)):
        increments[index] = call(address, events[index])


def _scattered(prime: int) -> Any:
    """Numbers spread evenly from 0 to 1, which no version of a random generator can change."""
    return np.arange(1, _MADE_UP + 1) * math.sqrt(prime) % 1


def _made_up_events() -> Event:
    """Events of all signs and sizes. Saved fingerprints rest on these, so they must stay."""
    events = np.zeros(_MADE_UP, EVENT)
    sizes = {"horizon": 3, "time_scale": 5, "wait": 7, "bid": 11, "bid_size": 13, "ask_size": 17}
    for name, prime in sizes.items():
        events[name] = 10 ** (9 * _scattered(prime) - 4)
    for name, prime in {"price_move": 19, "signal": 23, "so_far": 29}.items():
        events[name] = 1e-4 * np.sinh(40 * _scattered(prime) - 20)
    for name, prime in {"bought": 31, "order": 37, "inventory": 41}.items():
        events[name] = np.rint(50 * (2 * _scattered(prime) - 1) ** 5)
    events["time"] = events["horizon"] * _scattered(43)
    events["ask"] = events["bid"] + 10 ** (6 * _scattered(47) - 4)
    events["signals"] = events["signal"][:, None]
    return events


def _time(event: Event) -> float:
    return event.wait


def _ask_fills(event: Event) -> float:
    return max(-event.bought, 0.0)


def _bid_fills(event: Event) -> float:
    return max(event.bought, 0.0)


def _ask_count(event: Event) -> float:
    return 1.0 * (event.bought < 0)


def _bid_count(event: Event) -> float:
    return 1.0 * (event.bought > 0)


def _price(event: Event) -> float:
    return event.price_move


def _quadratic_variation(event: Event) -> float:
    return event.price_move * event.price_move


def _closing(event: Event) -> float:
    """The rise of e^(−(T − t)/τ), which is near 0 until the last few τ before the horizon."""
    now = math.exp((event.time - event.horizon) / event.time_scale)
    return now * -math.expm1(-event.wait / event.time_scale)


def _order_flow(event: Event) -> float:
    return event.order


def _order_count(event: Event) -> float:
    return 1.0 * (event.order != 0)


# A state enters the path from 0, so that its first level is its value and not its change.
def _imbalance(event: Event) -> float:
    shown = event.bid_size + event.ask_size
    return ((event.bid_size - event.ask_size) / shown if shown > 0 else 0.0) - event.so_far


def _spread(event: Event) -> float:
    return event.ask - event.bid - event.so_far


def _signal(event: Event) -> float:
    return event.signal - event.so_far


_SHIPPED = (
    Letter("time", "t", _time),
    Letter("ask_fills", "a", _ask_fills, jumps=True),
    Letter("bid_fills", "b", _bid_fills, jumps=True),
    Letter("price", "s", _price, mirror=-1),
    Letter("quadratic_variation", "qs", _quadratic_variation, mirror=1),
    Letter("closing", "closing", _closing, mirror=1),
    Letter("order_flow", "order_flow", _order_flow, jumps=True, mirror=-1),
    Letter("order_count", "order_count", _order_count, jumps=True, mirror=1),
    Letter("imbalance", "imbalance", _imbalance, jumps=True, mirror=-1),
    Letter("spread", "spread", _spread, jumps=True, mirror=1),
)
ALWAYS = _SHIPPED[:3]  # every path starts with these
FILL_COUNTS = (  # what excites a Hawkes flow, for the optimum's table to follow
    Letter("ask_count", "ask_count", _ask_count, jumps=True),
    Letter("bid_count", "bid_count", _bid_count, jumps=True),
)
LETTERS = {letter.name: letter for letter in _SHIPPED}


def add_letter(
    name: str,
    increment: Callable[[Event], float],
    *,
    jumps: bool = False,
    signal: str | None = None,
) -> None:
    """Add a letter of your own, or replace one that you added.

    A letter is one coordinate of the path whose signature a policy reads. Once it is added,
    `train`, `Features` and `MarketEnv` take its name in `letters`.

    Parameters
    ----------
    name
        What `letters=(...)`, the words of a policy and its file call the letter.
    increment
        A function of one event that gives the letter's change there. numba compiles it, so it
        may use arithmetic, `if`, `math` and NumPy's functions of numbers. docs/extending.md lists
        the event's fields. The global numbers that it reads are fixed as they stand now.
    jumps
        Whether the change comes at the instant of the event, as a fill does. Otherwise it is
        spread along the wait before the event, as time is.
    signal
        The name of a column of your ticks, whose latest value is then `event.signal`.

    Examples
    --------
    >>> import sigmm_utils as sm
    >>> sm.add_letter("falls", lambda event: min(event.price_move, 0.0))
    >>> sm.Features(level=1, letters=("falls",)).names
    ['1', 't', 'a', 'b', 'falls']
    """
    taken = {INVENTORY, *(word for each in _SHIPPED for word in (each.name, each.symbol))}
    if not isinstance(name, str) or not name.isidentifier() or name in taken:
        raise ValueError(
            "a letter's name must be a word of letters, digits and underscores that sigmm does "
            f"not use itself, got {name!r}"
        )
    if not callable(increment):
        raise ValueError(f"increment must be a function of one event, got {increment!r:.80}")
    if signal is not None:
        checks.instance("signal", signal, str)
    jumps = checks.flag("jumps", jumps)
    letter = Letter(name, name, snapshot(increment), jumps, signal, stamp=uuid4().hex)
    if "signal" in letter.reads and signal is None:
        raise ValueError(f"the letter {name!r} reads event.signal, so signal must name a column")
    _try_out(letter)
    LETTERS[name] = letter


def _try_out(letter: Letter) -> None:
    """Compile it and give it one ordinary event, so that a fault is named now."""
    letter.address  # noqa: B018
    event = np.ones(1, EVENT)[0]
    event.horizon = event.ask = 2.0
    checks.finite(f"the increment of the letter {letter.name!r}", 1.0 * letter.increment(event))


def find_letter(name: str | Letter) -> Letter:
    """The letter of this name or symbol."""
    if isinstance(name, Letter):
        return name
    checks.instance("each of letters", name, str)
    if name.startswith(SIGNAL) and name != SIGNAL:
        return Letter(name, name, _signal, jumps=True, signal=name.removeprefix(SIGNAL))
    for letter in LETTERS.values():
        if name in (letter.name, letter.symbol):
            return letter
    close = get_close_matches(name, LETTERS, 1)
    hint = f"did you mean {close[0]!r}?" if close else f"the table has {', '.join(LETTERS)}."
    raise ValueError(
        f"unknown letter {name!r}; {hint} A letter of your own must first be added with add_letter"
    )
