"""The value of inventory, by dynamic programming on the rates and markouts that a tape showed.

With V(t, q) the reward still to come from an inventory q at time t, and φ the inventory penalty,

    −∂V/∂t = −φq² + Σ over sides of  E max(0, max over prices of  rate · (edge + V(q ± 1) − V(q))),

where the edge is what a fill earns against the later mid, and E averages over the scenes. At the
horizon, V is the cost of closing the position.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.ticks.learn.prices import Prices

_TIMES = 32
_LAST_MOMENT = 1e-3  # of the horizon: how close to the end the table of values still has a row


class Stakes(NamedTuple):
    horizon: float
    cap: int
    penalty: float
    fee: float


def inventory_values(prices: Prices, stakes: Stakes, drift: float = 0.0) -> tuple[Floats, Floats]:
    """Some times, and V at each of them by inventory + cap, if the mid has this `drift`."""
    inventory = np.arange(-stakes.cap, stakes.cap + 1)
    offsets = np.add.outer(prices.half_spreads, prices.distances)  # (scene, rung)
    rates = prices.rates[:, None] * (offsets > -1e-6 * prices.half_spreads.mean())
    incomes = rates * (offsets + prices.forecasts[:, None] + prices.markouts[:, None])
    running = drift * inventory - stakes.penalty * inventory**2.0

    def from_fills(side: int, changes: Floats) -> Floats:
        by_price = incomes[side] + np.multiply.outer(changes, rates[side])
        return by_price.max(axis=2, initial=0.0).mean(axis=1)

    def growth(_: float, values: Floats) -> Floats:
        steps = np.diff(values)
        return running + np.r_[0.0, from_fills(ASK, -steps)] + np.r_[from_fills(BID, steps), 0.0]

    closing = -np.abs(inventory) * (prices.half_spreads.mean() + max(stakes.fee, 0.0))
    left = stakes.horizon * np.r_[0.0, np.geomspace(_LAST_MOMENT, 1.0, _TIMES)]
    accuracy = {
        "rtol": 1e-7,
        "atol": 1e-5 * (prices.typical_offset or 1e-6),
        "lband": 1,
        "uband": 1,
    }
    solved = solve_ivp(growth, (0.0, stakes.horizon), closing, "LSODA", left, **accuracy)
    return stakes.horizon - left[::-1], solved.y.T[::-1]


def holding_time(prices: Prices, stakes: Stakes) -> float:
    """The seconds for which one more unit stays on the maker's book.

    A drift of the mid raises the value of that unit by the drift times those seconds.
    """
    drift = 0.05 * (prices.typical_offset or 1e-6) / stakes.horizon
    values = inventory_values(prices, stakes, drift)[1] - inventory_values(prices, stakes)[1]
    return float(values[0, stakes.cap + 1] - values[0, stakes.cap - 1]) / (2 * drift)
