"""The fee at which a profit is gone, and the fees that a study compares.

A policy that is not trained again has the same fills at any fee, so nothing is replayed here.
"""

from collections.abc import Sequence

import numpy as np

from sigmm_utils.ticks.replay.accounts import Fills, accounts, turnover
from sigmm_utils.ticks.replay.rules import BASIS_POINT, Rules

FEE_STEPS = (-1.0, -0.5, 0.0, 0.5, 1.0)  # as shares of the sweep's reach
_LEAST_REACH = 0.4  # ticks, which spans the fees and rebates of stock exchanges
_TINY_TICK = 0.1  # basis points; venues with ticks this small charge whole basis points


def break_even_fee(stretches: Sequence[Fills], rules: Rules) -> float | None:
    """The maker's fee at which the total profit is zero, or None if nothing was traded."""
    made, taken = np.sum([np.sum(turnover(each, rules), axis=1) for each in stretches], axis=0)
    if not made:
        return None
    episodes = [accounts(each, rules) for each in stretches]
    gross = sum((each["profit"] - each["fees"]).sum() for each in episodes) / rules.size
    if rules.taker_fee is None:  # closing then pays the same fee, but earns no rebate
        return float(gross / (made + taken * (gross > 0)))
    return float((gross - rules.taker_fee * taken) / made)


def fees_to_compare(rules: Rules, price: float, break_even: float | None) -> list[float]:
    """Fees around the given one that reach the `break_even`, and are not lost beside `price`."""
    basis_point = BASIS_POINT * abs(price)
    in_basis_points = rules.fee_unit == "bp" or rules.tick < _TINY_TICK * basis_point
    reach = max(_LEAST_REACH * rules.tick, basis_point * in_basis_points)
    reach /= float(rules.fee_base(price))
    if break_even is not None:
        reach = max(reach, abs(break_even - rules.fee))
    digit = 10 ** np.floor(np.log10(reach))
    reach = float(np.ceil(np.round(reach / digit, 9)) * digit)  # up to one significant digit
    return [round(rules.fee + step * reach, 14) + 0.0 if step else rules.fee for step in FEE_STEPS]
