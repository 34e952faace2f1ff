"""The fee at which a profit is gone, and the fees that a study compares.

A policy that is not trained again has the same fills at any fee, so nothing is replayed here.
"""

from collections.abc import Sequence

import numpy as np

from sigmm_utils.ticks.replay.accounts import Fills, accounts, turnover
from sigmm_utils.ticks.replay.rules import Rules

FEE_STEPS = (-1.0, -0.5, 0.0, 0.5, 1.0)  # as shares of the sweep's reach


def break_even_fee(stretches: Sequence[Fills], rules: Rules) -> float | None:
    """The maker's fee at which the total profit is zero, or None if there is no such fee."""
    made, taken = np.sum([np.sum(turnover(each, rules), axis=1) for each in stretches], axis=0)
    if not made:
        return None
    episodes = [accounts(each, rules) for each in stretches]
    gross = sum((each["profit"] - each["fees"]).sum() for each in episodes) / rules.size
    if rules.taker_fee is None:  # closing then pays as much as the fee or the rebate
        paying = made + taken * np.sign(gross)
        return float(gross / paying) if paying > 0 else None
    return float((gross - rules.taker_fee * taken) / made)


def fees_to_compare(rules: Rules, break_even: float | None) -> list[float]:
    """Fees around the given one that reach the `break_even`, past which nothing new happens."""
    if break_even is None or break_even == rules.fee:
        return [rules.fee]
    reach = abs(break_even - rules.fee)
    digit = 10 ** np.floor(np.log10(reach))
    reach = float(np.ceil(np.round(reach / digit, 9)) * digit)  # up to one significant digit
    return [round(rules.fee + step * reach, 14) + 0.0 if step else rules.fee for step in FEE_STEPS]
