"""The two sides of the book, and values that may differ between them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

ASK, BID, NO_FILL = 0, 1, -1
SIDES = ("ask", "bid")

Floats = NDArray[np.float64]
PerSide = float | tuple[float, float]


def by_side(value: PerSide) -> Floats:
    """[ask, bid], from one value for both sides or a pair."""
    return np.broadcast_to(np.asarray(value, dtype=float), 2).copy()


def each_side(check: Callable[[str, Any], float]) -> Callable[[str, Any], PerSide]:
    """From the check of a number, that of a number or an (ask, bid) pair."""

    def check_sides(name: str, value: Any) -> PerSide:
        pair = value.tolist() if isinstance(value, np.ndarray) else value
        pair = pair if isinstance(pair, tuple | list) else (pair, pair)
        if len(pair) != 2:
            raise ValueError(f"{name} must be a number or an (ask, bid) pair, got {value!r}")
        ask, bid = (check(name, side) for side in pair)
        return ask if ask == bid else (ask, bid)

    return check_sides
