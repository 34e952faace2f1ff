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


def check_sides(name: str, value: Any, check: Callable[[str, Any], float]) -> PerSide:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, tuple | list):
        return check(name, value)
    if len(value) != 2:
        raise ValueError(f"{name} must be a number or an (ask, bid) pair, got {value!r}")
    ask, bid = (check(name, side) for side in value)
    return ask if ask == bid else (ask, bid)
