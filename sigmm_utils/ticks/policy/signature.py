"""The paper's policy, as it comes from training on recorded ticks."""

from dataclasses import dataclass
from typing import Any

from sigmm_utils._support import checks
from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.ticks.policy.trained import TrainedOnTicks


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RecordedPolicy(TrainedOnTicks, SignaturePolicy):
    """A `SignaturePolicy` that was trained on a tape, and so requotes at its every event.

    It has `training_orders` and `trained_under`, as a `BookPolicy` has.

    Attributes
    ----------
    signals_wander
        Whether any of its signals wandered in training, as a price does. It then reads each signal
        less its first value of the episode, and otherwise reads them as they are.
    """

    kind = "recorded"
    signals_wander: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.settle(self, signals_wander=checks.flag("signals_wander", self.signals_wander))

    @property
    def centres_signals(self) -> bool:  # type: ignore[override]
        return self.signals_wander

    @property
    def needs(self) -> frozenset[str]:
        return self.features.needs | {"order"}

    def _own_fields(self) -> dict[str, Any]:
        own = self._training_fields() | {"signals_wander": self.signals_wander}
        return SignaturePolicy._own_fields(self) | own
