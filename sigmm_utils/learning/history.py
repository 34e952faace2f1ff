"""The record of a training, and the signs in it that training has gone wrong."""

import time
from typing import NamedTuple

import numpy as np

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.learning.run import DivergenceError
from sigmm_utils.market import Floats
from sigmm_utils.simulation.records import Records

_ADVICE = "try a lower learning_rate or level, or a larger batch_size"


class Batch(NamedTuple):
    episodes: int  # these three count from the start
    events: int
    seconds: float
    reward: float
    stderr: float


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
        self._refuse_explosions(totals, above=0.5)
        self.spend(totals)
        seconds = time.perf_counter() - self._began
        self.batches.append(Batch(self.episodes, self.events, seconds, *Estimate.of(rewards)))

    def spend(self, totals: Records) -> None:
        """Count a batch's cost, whether or not it is kept."""
        self.episodes += len(totals)
        self.events += int(totals["fills"].sum() + totals["requotes"].sum())

    def is_setback(self, totals: Records) -> bool:
        """Whether a policy that earned money has lost a fifth of it in one step, beyond chance."""
        if not self.batches:
            return False
        last = self.batches[-1]
        return bool(
            last.reward > 0 and totals["reward"].mean() < 0.8 * last.reward - 6 * last.stderr
        )

    def columns(self) -> dict[str, Floats]:
        return dict(zip(Batch._fields, np.array(self.batches).T, strict=True))

    def require_finite(self, numbers: Floats) -> None:
        if not np.isfinite(numbers).all():
            raise DivergenceError(f"training diverged: its numbers overflowed; {_ADVICE}")

    def require_sound(self, totals: Records) -> None:
        """The final policy's episodes must trade, not explode, and not lag the best batch."""
        self._refuse_explosions(totals, above=0.02)
        if not totals["fills"].any():
            raise DivergenceError(f"training diverged: the policy is never filled; {_ADVICE}")
        # Only the best batch's error is allowed for: a ruinous policy's own would excuse it.
        best, reward = (
            max(self.batches, key=lambda b: b.reward - 3 * b.stderr),
            totals["reward"].mean(),
        )
        if not reward >= best.reward - 0.1 * abs(best.reward) - 6 * best.stderr:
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
