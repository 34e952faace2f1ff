"""The record of a training, and the signs in it that training has gone wrong."""

import time
from typing import NamedTuple

import numpy as np

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.learning.run import DivergenceError
from sigmm_utils.market import Floats
from sigmm_utils.simulation.records import Records

_ADVICE = "try a lower learning_rate or level, or a larger batch_size"
# Shares of a batch's episodes that may explode. Early policies quote tight, and recover.
_EXPLOSIONS_IN_TRAINING, _EXPLOSIONS_AT_THE_END = 0.5, 0.02
_SETBACK = 0.8  # of the last batch's reward: no sound step of the default length loses more
_FINAL_LAG = 0.1  # of the best batch's reward, by which the final policy may fall short
_BEYOND_CHANCE = 6  # standard errors, as rewards have heavy tails and there are hundreds of batches
_LUCK = 3  # standard errors taken off each batch, so that the best is not merely the noisiest


class Batch(NamedTuple):
    episodes: int  # these three count from the start
    events: int
    seconds: float
    reward: float
    stderr: float


def _is_far_below(earlier: Batch, reward: float) -> bool:
    floor = _SETBACK * earlier.reward - _BEYOND_CHANCE * earlier.stderr
    return bool(earlier.reward > 0 and reward < floor)


class History:
    def __init__(self, max_fills: int) -> None:
        self.batches: list[Batch] = []
        self.episodes = self.events = 0
        self._max_fills = max_fills
        self._began = time.perf_counter()

    def add(self, totals: Records) -> None:
        """Note a batch, from the final state of its episodes."""
        rewards = totals["reward"]
        self.require_finite(rewards)
        self._refuse_explosions(totals, above=_EXPLOSIONS_IN_TRAINING)
        self.spend(totals)
        seconds = time.perf_counter() - self._began
        self.batches.append(Batch(self.episodes, self.events, seconds, *Estimate.of(rewards)))

    def spend(self, totals: Records) -> None:
        """Count a batch's cost, whether or not it is kept."""
        self.episodes += len(totals)
        self.events += int(totals["fills"].sum() + totals["requotes"].sum())

    def is_setback(self, totals: Records) -> bool:
        """Whether a policy that earned money has lost a fifth of it in one step, beyond chance."""
        return bool(self.batches) and _is_far_below(self.batches[-1], totals["reward"].mean())

    def has_collapsed(self) -> bool:
        """The same for the latest batch beside the best, and by more than one ruinous episode."""
        last = self.batches[-1]
        return _is_far_below(self.best, last.reward + _LUCK * last.stderr)

    @property
    def best(self) -> Batch:
        return max(self.batches, key=lambda batch: batch.reward - _LUCK * batch.stderr)

    def columns(self) -> dict[str, Floats]:
        return dict(zip(Batch._fields, np.array(self.batches).T, strict=True))

    def require_finite(self, numbers: Floats) -> None:
        if not np.isfinite(numbers).all():
            raise DivergenceError(f"training diverged: its numbers overflowed; {_ADVICE}")

    def require_sound(self, totals: Records) -> None:
        """The final policy's episodes must trade, not explode, and not lag the best batch."""
        self._refuse_explosions(totals, above=_EXPLOSIONS_AT_THE_END)
        if not totals["fills"].any():
            raise DivergenceError(f"training diverged: the policy is never filled; {_ADVICE}")
        # Only the best batch's error is allowed for: a ruinous policy's own would excuse it.
        best, reward = self.best, totals["reward"].mean()
        if not reward >= best.reward - _FINAL_LAG * abs(best.reward) - _BEYOND_CHANCE * best.stderr:
            raise DivergenceError(
                f"training diverged: the mean reward fell from {best.reward:.4g} to {reward:.4g}; "
                f"{_ADVICE}"
            )

    def _refuse_explosions(self, totals: Records, above: float) -> None:
        exploded = np.mean(totals["fills"] >= self._max_fills)
        if exploded > above:
            raise DivergenceError(
                f"training diverged: fills exploded in {exploded:.0%} of a batch's episodes; "
                "the flow's jump is too large beside its decay, or learning_rate is too high"
            )
