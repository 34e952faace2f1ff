"""How any policy responds to a price move or to a fill, found by showing its quoter one."""

from copy import copy
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.policy.base import Policy

_FILLS: tuple[Literal["ask"], Literal["bid"]] = ("ask", "bid")
_MOVE_TIME = 1e-6  # of the horizon: how long the move takes


def price_response(policy: Policy, ages: Floats, move: float) -> Floats:
    """The rise of the quotes' midpoint, per unit of a price `move` made each of `ages` ago.

    It is read half-way through an episode without fills, as the difference between a rise and a
    fall, so that the policy's leaning with time cancels.
    """
    policy, now = replace(policy, tick=None), policy.horizon / 2

    def midpoint(age: float, size: float) -> float:
        quoter = policy.start()
        quoter.update(max(now - age - _MOVE_TIME * policy.horizon, 0.0), price=0.0)
        quoter.update(now - age, price=size)
        ask, bid = quoter.update(now, price=size)
        return (ask - bid) / 2

    return np.array([midpoint(age, move) - midpoint(age, -move) for age in ages]) / (2 * move)


def skew_along(policy: Policy, durations: Floats, sides: NDArray, prices: Floats) -> Floats:
    """How far one more unit of inventory would lower the quotes' midpoint, after each step.

    The arrays are one episode of `Paths`. At each step we try a purchase and a sale on copies of
    the quoter. The result is NaN where either would come to the inventory's cap.
    """
    quoter = replace(policy, tick=None).start()
    quoter.update(0.0, price=0.0)
    skews = np.full(len(durations), np.nan)
    for step, (time, side, price) in enumerate(zip(durations.cumsum(), sides, prices, strict=True)):
        quoter.update(time, "ask" if side == ASK else "bid" if side == BID else None, price)
        if abs(quoter.inventory) < policy.max_inventory - 1:
            sold, bought = (copy(quoter).update(time, fill, price) for fill in _FILLS)
            skews[step] = ((sold[ASK] - sold[BID]) - (bought[ASK] - bought[BID])) / 4
    return skews
