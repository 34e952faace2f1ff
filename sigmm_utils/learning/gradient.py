"""The pieces of ∇J that every learner shares, from a block of recorded steps."""

import numpy as np

from sigmm_utils.market import ASK, BID, Floats, Market
from sigmm_utils.simulation.records import Records
from sigmm_utils.simulation.simulator import Block

_SPAN = 1024  # steps, over all of a block's episodes: 40 features of them fit a core's cache


def sides_first(steps: Records, field: str) -> Floats:
    """A field of the steps as (side, step, episode)."""
    return np.array([steps[field][..., ASK], steps[field][..., BID]])


def fills(steps: Records) -> Floats:
    """ΔN, as (side, step, episode)."""
    sides = steps["side"].copy()  # a field is slow to read, as its values lie far apart
    return np.array([sides == ASK, sides == BID], dtype=float)


def units(steps: Records) -> Floats:
    """The units filled, likewise. They are the derivative of revenue in the offset."""
    return fills(steps) * steps["size"].astype(float)


def scores(steps: Records) -> Floats:
    """The derivative of a step's log-likelihood in the offset: −k(ΔN − ΔΛ)."""
    return sides_first(steps, "slope") * (fills(steps) - sides_first(steps, "exposure"))


def fill_luck(market: Market, steps: Records) -> Floats:
    """The units filled less those to be expected, as (side, step, episode). Its mean is zero."""
    expected, cap = sides_first(steps, "exposure"), market.max_inventory
    if market.scenario:  # whose order has its size, fill or miss
        expected *= steps["size"]
    elif not market.sizes.is_unit:
        rooms = cap + np.multiply.outer([1, -1], steps["inventory"])
        expected *= market.sizes.mean_fill(np.arange(2 * cap + 1))[rooms]
    luck = units(steps) - expected
    if market.exogenous_orders:  # the luck is then an order's coin toss
        luck *= 1 - sides_first(steps, "shares")
    return luck


def compensated_rewards(market: Market, steps: Records) -> Floats:
    """Each step's reward less the `fill_luck` over k, which has mean zero under any policy.

    At the optimum a unit filled is worth 1/k, so this takes out nearly all the luck of the flow.
    Its covariance with the score is minus the explicit gradient, which therefore drops out too.
    """
    slope = sides_first(steps, "slope")
    worth = -1 / np.where(slope < 0, slope, -np.inf)  # 0 for a side that is off
    return steps["reward"] - np.sum(worth * fill_luck(market, steps), axis=0)


def through_limits(steps: Records, derivatives: Floats) -> Floats:
    """Turn derivatives in the posted offsets into derivatives in ⟨α, Y⟩, by the chain rule."""
    derivatives = derivatives * sides_first(steps, "stretch").astype(float)
    if not (crossed := steps["crossed"]).any():
        return derivatives
    derivatives = np.where(crossed, (derivatives - np.flip(derivatives, -3)) / 2, derivatives)
    return derivatives * (sides_first(steps, "bounded") == 0)


def flat(array: Floats) -> Floats:
    """(row, step, episode) as a matrix, for BLAS."""
    return array.reshape(len(array), -1)


def along_features(block: Block, derivatives: Floats) -> Floats:
    """Σₙ φₙ·derivativeₙ over the block, from (…, side, step, episode) to (…, side, feature)."""
    rows = through_limits(block.steps, derivatives).reshape(-1, block.steps.size)
    return (flat(block.features) @ rows.T).T.reshape(*derivatives.shape[:-2], -1)


def spans(block: Block) -> list[slice]:
    """Runs of steps so short that what is computed from one stays in the cache."""
    steps, episodes = block.steps.shape
    length = max(_SPAN // episodes, 1)
    return [slice(start, start + length) for start in range(0, steps, length)]


def fisher(block: Block, rewriting: Floats | None = None, slopes: Floats | None = None) -> Floats:
    """k²∫λ Y Yᵀ dt summed over the block, as (side, feature, feature).

    With a `rewriting` matrix, Y is that matrix times the features. The `slopes` of the two sides
    are by default those on record.
    """
    roots = np.sqrt(sides_first(block.steps, "exposure"))
    roots *= sides_first(block.steps, "slope") if slopes is None else slopes[:, None, None]
    total = np.zeros((2, len(block.features), len(block.features)))
    for span in spans(block):
        terms = block.features[:, span]
        if rewriting is not None:
            terms = (rewriting @ flat(terms)).reshape(terms.shape)
        rows = np.empty((len(terms), terms[0].size))
        for side in (ASK, BID):
            np.multiply(flat(terms), roots[side, span].ravel(), out=rows)
            total[side] += rows @ rows.T
    return total
