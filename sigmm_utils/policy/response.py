"""How any policy weighs past price moves, found by showing its quoter one."""

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.policy.base import Policy

_INSTANT = 1e-6  # of the horizon: how long the move takes


def price_response(policy: Policy, ages: Floats, move: float) -> Floats:
    """The rise of the quotes' midpoint, per unit of a price `move` made each of `ages` ago.

    It is read half-way through an episode without fills, as the difference between a rise and a
    fall, so that the policy's leaning with time cancels.
    """
    now = policy.horizon / 2

    def midpoint(age: float, size: float) -> float:
        quoter = policy.start()
        quoter.update(max(now - age - _INSTANT * policy.horizon, 0.0), price=0.0)
        quoter.update(now - age, price=size)
        ask, bid = quoter.update(now, price=size)
        return (ask - bid) / 2

    return np.array([midpoint(age, move) - midpoint(age, -move) for age in ages]) / (2 * move)
