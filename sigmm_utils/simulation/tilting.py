"""Importance sampling for the exponential utility, whose mean is set by rare, poor episodes.

The poor episodes are those with few fills. So we play a market with fewer orders, by the factor
1/(1 + g) with g = γ/k, and correct each episode by its likelihood ratio. Exactly, for any policy,

    E[exp(−γW)] = Ẽ[exp(−γ(W + C))],    γC = Σ_sides g·Λ̃ − ln(1 + g)·N,

where N counts the fills and Λ̃ is their compensator in the market that is played. A fill is worth
about 1/k under good quotes, and then the correction C cancels nearly all the luck of the flow.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from sigmm_utils.market import ASK, BID, Floats, Market, Poisson, by_side
from sigmm_utils.simulation.records import Records
from sigmm_utils.simulation.simulator import Block


def tilts(market: Market) -> Floats:
    """g on each side. It is 0 where orders come whatever the quote, as we cannot thin those."""
    return 2 * market.risk_weight / by_side(market.fill_decay) * (not market.exogenous_orders)


def tilted(market: Market) -> Market:
    """The market to play. It has no utility, and its reward charges γ/2·[I]."""
    flow, kept = market.flow, 1 / (1 + tilts(market))
    names = ("rate",) if isinstance(flow, Poisson) else ("baseline", "jump", "cross_jump")
    rates: dict[str, Any] = {name: kept * by_side(getattr(flow, name)) for name in names}
    return replace(
        market, flow=replace(flow, **rates), utility=None, risk_aversion=market.risk_weight
    )


def corrected(market: Market, block: Block) -> Records:
    """The totals of a block of the `tilted` market, with C added to the revenue and the reward."""
    totals, tilt = block.episodes.copy(), tilts(market)
    fills = np.stack([np.sum(block.steps["side"] == side, axis=0) for side in (ASK, BID)], axis=-1)
    log_ratio = block.steps["exposure"].sum(axis=0) @ tilt - fills @ np.log1p(tilt)
    for field in ("revenue", "reward"):
        totals[field] += log_ratio / (2 * market.risk_weight)
    return totals
