"""Step sizes for the learners that run for a fixed number of iterations."""

import numpy as np

from sigmm_utils.learning.run import Run
from sigmm_utils.learning.trainer import Trainer
from sigmm_utils.market import Floats

_WARM_UP = 0.25  # the share of iterations in which only levels 0 and 1 move
_AVERAGED = 0.5  # the share of iterates, at the end, whose mean is the result
_HIGH_PACE = 0.08  # high words are many, noisy and worth little


def paces(trainer: Trainer, progress: float) -> Floats:
    """The learning rate's factor for each direction, when this share of the run is done."""
    high = _HIGH_PACE if progress >= _WARM_UP else 0.0
    return np.where(trainer.basis.is_high, high, 1.0)


def finish_on_schedule(trainer: Trainer, moves: int, climbs: bool = True) -> Run:
    return trainer.finish(round(_AVERAGED * moves), False, "ran its whole schedule", climbs)
