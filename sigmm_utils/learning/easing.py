"""Easing in the inventory penalty, where at first it dwarfs all that trading earns.

The first quotes ignore inventory. At a high risk aversion they lose so much that the gradient says
only "quote wider", and a learner that obeys is soon never filled, and so never learns to skew its
quotes. While that lasts, the learner is shown only a share of the penalty. The share is 1 for any
policy that earns money, so it does not change what training converges to.
"""

import numpy as np

from sigmm_utils.learning.gradient import fills, sides_first
from sigmm_utils.market import Floats
from sigmm_utils.simulation.records import Records
from sigmm_utils.simulation.simulator import Block

_LARGEST_COST = (
    6.0  # that is shown for each fill, in units of 1/k: a quote that covers it still fills
)


def penalty_share(totals: Records, fill_decay: Floats) -> float:
    """The share of the penalty to show next, after episodes that came to these `totals`."""
    reward, cost = totals["reward"].mean(), np.mean(totals["revenue"] - totals["reward"])
    bearable = _LARGEST_COST * totals["fills"].mean() / fill_decay.mean()
    return float(bearable / cost) if reward < 0 and cost > bearable else 1.0


def eased(block: Block, share: float, fill_cost: float) -> Block:
    """The block with all but the revenue scaled by `share`. Its steps are changed in place."""
    if share == 1:
        return block
    steps, episodes = block.steps, block.episodes.copy()
    revenue = np.where(fills(steps) > 0, sides_first(steps, "offsets") - fill_cost, 0.0).sum(axis=0)
    steps["reward"] = share * steps["reward"] + (1 - share) * revenue
    episodes["reward"] = steps["reward"].sum(axis=0)
    return block._replace(episodes=episodes)
