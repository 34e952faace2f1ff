"""Step sizes for the learners that run for a fixed number of iterations."""

import numpy as np

from sigmm_utils.learning.run import Run
from sigmm_utils.learning.trainer import Trainer
from sigmm_utils.market import Floats
from sigmm_utils.simulation.records import LANES

_WARM_UP = 0.25  # the share of iterations in which only levels 0 and 1 move
_AVERAGED = 0.5  # the share of iterates, at the end, whose mean is the result
_HIGH_PACE = 0.08  # high words are many, noisy and worth little
_UNPACED_RATE = 0.25  # of the usual rate, where the many high words move at it too
_FEWEST_FILLS = 0.01  # an episode, so that a batch without any fill asks for a finite one
_FILLS_PER_BATCH = 4_000  # at least, by default; a batch of the paper's markets has over 20,000


def next_batch(trainer: Trainer, usual: int, most: int) -> int:
    """The default batch: `usual` episodes, or up to `most` where the quotes are seldom filled."""
    wanted = LANES * round(_FILLS_PER_BATCH / max(trainer.fills, _FEWEST_FILLS) / LANES)
    return max(usual, min(wanted, most))


def paces(trainer: Trainer, progress: float) -> Floats:
    """How fast each direction moves beside the others, when this share of the run is done."""
    high = 1.0
    if trainer.recipe.pacing:
        high = _HIGH_PACE if progress >= _WARM_UP and not trainer.sparse else 0.0
    return np.where(trainer.basis.is_high, high, 1.0)


def default_rate(trainer: Trainer, with_pacing: float) -> float:
    """The learning rate of the trainer's recipe."""
    return with_pacing if trainer.recipe.pacing else _UNPACED_RATE * with_pacing


def decay(trainer: Trainer, progress: float) -> float:
    """The learning rate's factor. Where the last iterate is the result, its noise must die down."""
    return 1.0 if trainer.recipe.averaging else 1 - progress


def finish_on_schedule(trainer: Trainer, moves: int, climbs: bool = True) -> Run:
    averaged = round(_AVERAGED * moves) if trainer.recipe.averaging else 1
    return trainer.finish(averaged, False, "ran its whole schedule", climbs)
