"""The value of inventory, by dynamic programming on the rates and markouts that a tape showed.

Let V(t, q) be the reward still to come from an inventory q at time t, φ the inventory penalty and
μ the mid's drift. Then

    −∂V/∂t = μq − φq² + Σ over sides of E max(0, rate · (edge + V(q ± 1) − V(q)) at each price),

where the edge is what a fill earns against the later mid, and E averages over the scenes. At the
horizon, V is the cost of closing the position.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from sigmm_utils._support.compiled import kernel
from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.ticks.learn.prices import Prices

_TIMES = 32
_LAST_MOMENT = 1e-3  # of the horizon: how close to the end the table of values still has a row


class Stakes(NamedTuple):
    horizon: float
    cap: int
    penalty: float
    fee: float


def inventory_values(prices: Prices, stakes: Stakes) -> tuple[Floats, Floats]:
    """Some times, and V at each of them by inventory + cap."""
    inventory = np.arange(-stakes.cap, stakes.cap + 1)
    offsets = np.add.outer(prices.half_spreads, prices.distances)  # (scene, rung)
    short_of_mid = offsets > -1e-6 * prices.half_spreads.mean()
    rates = np.ascontiguousarray(prices.rates[:, None] * short_of_mid)
    edges = np.ascontiguousarray(offsets + prices.forecasts[:, None] + prices.markouts[:, None])
    running = prices.drift * inventory - stakes.penalty * inventory**2.0

    def growth(_: float, values: Floats) -> Floats:
        total = running.copy()
        _add_fills(rates, edges, values, total)
        return total

    closing = -np.abs(inventory) * (prices.half_spreads.mean() + max(stakes.fee, 0.0))
    left = stakes.horizon * np.r_[0.0, np.geomspace(_LAST_MOMENT, 1.0, _TIMES)]
    accuracy = {"rtol": 1e-7, "atol": 1e-5 * prices.typical_offset, "lband": 1, "uband": 1}
    solved = solve_ivp(growth, (0.0, stakes.horizon), closing, "LSODA", left, **accuracy)
    if not solved.success:
        raise ArithmeticError(f"the value of inventory could not be found: {solved.message}")
    return stakes.horizon - left[::-1], solved.y.T[::-1]


@kernel
def _add_fills(rates: Floats, edges: Floats, values: Floats, growth: Floats) -> None:
    """Add the sum over sides to `growth`. `rates` and `edges` go by side, scene and rung."""
    _, scenes, rungs = rates.shape
    for shelf in range(len(values)):
        for side, after in ((ASK, shelf - 1), (BID, shelf + 1)):
            if 0 <= after < len(values):
                change = values[after] - values[shelf]
                for scene in range(scenes):
                    best = 0.0
                    for rung in range(rungs):
                        income = rates[side, scene, rung] * (edges[side, scene, rung] + change)
                        best = income if income > best else best
                    growth[shelf] += best / scenes


def holding_time(prices: Prices, stakes: Stakes) -> float:
    """The seconds for which one more unit stays on the maker's book.

    A drift of the mid raises the value of that unit by the drift times those seconds.
    """
    drift = 0.05 * prices.typical_offset / stakes.horizon
    drifting = prices._replace(drift=prices.drift + drift)
    values = inventory_values(drifting, stakes)[1] - inventory_values(prices, stakes)[1]
    return float(values[0, stakes.cap + 1] - values[0, stakes.cap - 1]) / (2 * drift)
