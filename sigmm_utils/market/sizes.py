"""The sizes of market orders."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils.market.sides import Floats

MAX_SIZES = 100


class OrderSizes(dict[int, float]):
    """The chance of each whole size, smallest size first."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))

    @property
    def is_unit(self) -> bool:
        """Whether every order is for one unit."""
        return list(self) == [1]

    def mean_fill(self, room: Any) -> Floats:
        """The mean units that an order fills, where the cap leaves so much `room`."""
        return np.minimum.outer(room, list(self)) @ np.array(list(self.values()))


def check_sizes(given: Any, cap: int) -> OrderSizes:
    """Sizes may be written as text, as the keys of a JSON object are."""
    checks.instance("order_sizes", given, Mapping)
    checks.whole("the number of order_sizes", len(given), 1, MAX_SIZES)
    chances: dict[int, float] = {}
    for size, chance in given.items():
        size = int(size) if isinstance(size, str) and size.isdecimal() else size
        size = checks.whole("each of order_sizes, which max_inventory caps,", size, 1, cap)
        chances[size] = checks.non_negative("each chance in order_sizes", chance)
    if not math.isclose(total := sum(chances.values()), 1, rel_tol=1e-9):
        raise ValueError(f"the chances in order_sizes must sum to 1, got {total:.10g}")
    return OrderSizes({size: chance for size, chance in sorted(chances.items()) if chance})
