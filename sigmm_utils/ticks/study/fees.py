"""The fee at which a profit is gone, and the fees that a study compares.

A policy that is not trained again has the same fills at any fee, so nothing is replayed here.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sigmm_utils.ticks.replay.rules import Rules

FEE_STEPS = (-1.0, -0.5, 0.0, 0.5, 1.0)  # as shares of the sweep's reach


def break_even_fee(episodes: pd.DataFrame, trades: pd.DataFrame, rules: Rules) -> float | None:
    """The maker's fee at which the total profit is zero, or None if there is no such fee."""
    turnover = trades["size"] * rules.fee_base(trades["price"])  # what a fee of 1 costs
    made, taken = np.bincount(trades["cause"] == "closing", turnover, 2)
    gross = (episodes["profit"] - episodes["fees"]).sum()
    if rules.taker_fee is None:  # closing then pays as much as the fee or the rebate
        made, taken = made + taken * np.sign(gross), 0.0
    return float((gross - rules.closing_fee * taken) / made) if made > 0 else None


def at_other_fees(
    episodes: pd.DataFrame, trades: pd.DataFrame, rules: Rules, break_even: float | None
) -> Iterator[tuple[float, pd.DataFrame]]:
    """The episodes at fees around the given one that reach the `break_even`."""
    if reach := 0.0 if break_even is None else abs(break_even - rules.fee):
        digit = 10 ** np.floor(np.log10(reach))
        reach = float(np.ceil(np.round(reach / digit, 9)) * digit)  # up to one significant digit
    for step in FEE_STEPS:
        fee = round(rules.fee + step * reach, 14) + 0.0 if step * reach else rules.fee
        on_a_unit = replace(rules, fee=fee).fee_at(trades["price"], trades["cause"] == "closing")
        more = trades["size"] * on_a_unit - trades["fee"]
        paid = np.bincount(trades["episode"], more, len(episodes))
        yield fee, episodes.assign(**episodes[["profit", "fees", "reward"]].sub(paid, axis=0))
