"""The paper's policy, as it comes from training on recorded ticks."""

from dataclasses import dataclass
from typing import Any

from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.ticks.policy.trained import TrainedOnTicks


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RecordedPolicy(TrainedOnTicks, SignaturePolicy):
    """A `SignaturePolicy` that was trained on a tape, and so requotes at its every event.

    It reads each signal less its first value of the episode. It has `landmarks` and
    `trained_under`, as a `BookPolicy` has.
    """

    kind = "recorded"
    centres_signals = True

    @property
    def needs(self) -> frozenset[str]:
        return self.features.needs | {"order"}

    def _own_fields(self) -> dict[str, Any]:
        return SignaturePolicy._own_fields(self) | self._training_fields()
