"""How a replay knows that a policy was trained on its ticks, however they were cut or read."""

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.ticks.tape import Ticks

MOST_LANDMARKS = 500
_SAME_TIME = 2e-6  # seconds; a float holds a time since 1970 to about a tenth of this


def landmarks_of(ticks: Ticks) -> Floats:
    """The time since 1970 and the price of some market orders, spread over the whole tape."""
    rows = np.unique(np.linspace(0, len(ticks.orders) - 1, MOST_LANDMARKS).astype(int))
    time, price = (ticks.orders[name].to_numpy()[rows] for name in ("time", "price"))
    return np.column_stack([ticks.origin.value / 1e9 + time, price])


def shares_orders(ticks: Ticks, landmarks: Floats) -> bool:
    """Whether most of the landmarks that fall within the sessions of `ticks` are its orders.

    Times alone would not do: another instrument, or another simulated tape, has the same ones.
    """
    time, price = landmarks[:, 0] - ticks.origin.value / 1e9, landmarks[:, 1]
    inside = np.searchsorted(ticks.sessions.ravel(), time) % 2 == 1
    if not inside.any():
        return False
    times, prices = (ticks.orders[name].to_numpy() for name in ("time", "price"))
    firsts, ends = np.searchsorted(times, np.add.outer([-_SAME_TIME, _SAME_TIME], time[inside]))
    spans = zip(firsts, ends, price[inside], strict=True)
    return bool(np.mean([wanted in prices[first:end] for first, end, wanted in spans]) > 0.5)
