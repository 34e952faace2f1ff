"""The pieces of ∇J that every learner shares, from a block of recorded steps."""

import numpy as np

from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.simulation.engine import Records
from sigmm_utils.simulation.simulator import Block


def by_side(steps: Records, field: str) -> Floats:
    """A field of the steps as (side, step, episode)."""
    return np.ascontiguousarray(np.moveaxis(steps[field], -1, 0))


def fills(steps: Records) -> Floats:
    """ΔN, as (side, step, episode). It is also the derivative of revenue in the offset."""
    return np.array([steps["side"] == ASK, steps["side"] == BID], dtype=float)


def scores(steps: Records) -> Floats:
    """The derivative of a step's log-likelihood in the offset: −k(ΔN − ΔΛ)."""
    return by_side(steps, "slope") * (fills(steps) - by_side(steps, "exposure"))


def through_limits(steps: Records, derivatives: Floats) -> Floats:
    """Turn derivatives in the posted offsets into derivatives in ⟨α, Y⟩, by the chain rule."""
    if (crossed := steps["crossed"]).any():
        derivatives = np.where(crossed, (derivatives - derivatives[::-1]) / 2, derivatives)
    return derivatives * (by_side(steps, "bounded") == 0)


def flat(array: Floats) -> Floats:
    """(row, step, episode) as a matrix, for BLAS."""
    return array.reshape(len(array), -1)


def along_features(block: Block, derivatives: Floats) -> Floats:
    """Σₙ φₙ·derivativeₙ over the block, as (side, feature): a derivative in α."""
    return flat(through_limits(block.steps, derivatives)) @ flat(block.features).T


def fisher(block: Block) -> Floats:
    """k²∫λ Y Yᵀ dt summed over the block, as (side, feature, feature)."""
    roots = by_side(block.steps, "slope") * np.sqrt(by_side(block.steps, "exposure"))
    weighted = (flat(block.features * root) for root in roots)
    return np.array([rows @ rows.T for rows in weighted])
