"""Standard errors from the scatter between equal stretches of time."""

import math

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.simulation.evaluation import Estimate

BLOCKS = 50


def ratios(above: np.ndarray, below: np.ndarray) -> Floats:
    """The ratio of two totals over all blocks, then with each block left out in turn."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return (above.sum() - np.r_[0, above]) / (below.sum() - np.r_[0, below])


def jackknife(values: Floats) -> Estimate:
    """An estimate and its error, from its value on all blocks and then without each in turn."""
    known = np.isfinite(values).all()
    return Estimate(
        float(values[0]), math.sqrt((BLOCKS - 1) * values[1:].var()) if known else math.inf
    )
