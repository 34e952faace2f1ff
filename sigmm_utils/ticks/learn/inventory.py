"""The value of inventory, by dynamic programming on the rates and markouts that a tape showed.

Let V(t, q) be the reward still to come from an inventory q at time t, φ the inventory penalty and
μ the mid's drift. Then

    −∂V/∂t = μq − φq² + Σ over sides of E max(0, rate · (edge + V(q ± 1) − V(q)) at each price),

where the edge is what a fill earns against the later mid, and E averages over the market's
states. At the horizon, V is the cost of closing the position.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from sigmm_utils._support.compiled import kernel
from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.ticks.learn.depth_profile import DepthProfile

_TIMES = 32  # rows of the table of values, which crowd toward the horizon, where V bends
_LAST_MOMENT = 1e-3  # of the horizon: how close to the end the table still has a row
_ACCURACY = 1e-5  # of V, in typical offsets: far below a tick's worth
_TRIAL_DRIFT = 0.05  # typical offsets a horizon: above that accuracy, and too small to move quotes
_MOST_CALLS = 100_000  # of the equation; the solver needs a few thousand, and has no limit itself
_TOO_STEEP = (
    "the value of inventory could not be found: inventory_penalty, or a fee, is too large beside "
    "what a fill earns"
)


class Objective(NamedTuple):
    """The maker's problem for orders of one unit, all in units of price."""

    horizon: float
    cap: int
    penalty: float
    fee: float
    closing_fee: float


def inventory_values(profile: DepthProfile, objective: Objective) -> tuple[Floats, Floats]:
    """Some times, and V at each of them by inventory + cap."""
    inventory = np.arange(-objective.cap, objective.cap + 1)
    offsets = np.add.outer(profile.distances, profile.half_spreads)  # (depth, state)
    short_of_mid = offsets > -1e-6 * profile.half_spreads.mean()
    rates = np.ascontiguousarray(profile.rates[..., None] * short_of_mid)
    edges = np.ascontiguousarray(offsets + profile.forecasts + profile.markouts[..., None])
    running = profile.drift * inventory - objective.penalty * inventory**2.0

    calls, best = itertools.count(), np.empty(len(profile.half_spreads))

    def growth(_: float, values: Floats) -> Floats:
        if next(calls) > _MOST_CALLS:
            raise ValueError(_TOO_STEEP)
        total = running.copy()
        _add_fills(rates, edges, values, best, total)
        return total

    closing = -np.abs(inventory) * (profile.half_spreads.mean() + objective.closing_fee)
    left = objective.horizon * np.r_[0.0, np.geomspace(_LAST_MOMENT, 1.0, _TIMES)]
    accuracy = {"rtol": 1e-7, "atol": _ACCURACY * profile.typical_offset, "lband": 1, "uband": 1}
    solved = solve_ivp(growth, (0.0, objective.horizon), closing, "LSODA", left, **accuracy)
    if not solved.success or not np.isfinite(solved.y).all():
        raise ValueError(_TOO_STEEP)
    return objective.horizon - left[::-1], solved.y.T[::-1]


@kernel
def _add_fills(rates: Floats, edges: Floats, values: Floats, best: Floats, growth: Floats) -> None:
    """Add the sum over sides to `growth`. `rates` and `edges` go by side, depth and state.

    `best` is room for each state's best income so far, so that states run side by side.
    """
    _, depths, states = rates.shape
    for held in range(len(values)):
        for side, after in ((ASK, held - 1), (BID, held + 1)):
            if 0 <= after < len(values):
                change = values[after] - values[held]
                best[:] = 0.0
                for depth in range(depths):
                    for state in range(states):
                        income = rates[side, depth, state] * (edges[side, depth, state] + change)
                        best[state] = max(income, best[state])
                for state in range(states):
                    growth[held] += best[state] / states


def holding_time(profile: DepthProfile, objective: Objective) -> float:
    """The seconds for which one more unit stays on the maker's book.

    A drift of the mid raises the value of that unit by the drift times those seconds.
    """
    drift = _TRIAL_DRIFT * profile.typical_offset / objective.horizon
    drifting = profile._replace(drift=profile.drift + drift)
    values = inventory_values(drifting, objective)[1] - inventory_values(profile, objective)[1]
    return float(values[0, objective.cap + 1] - values[0, objective.cap - 1]) / (2 * drift)
