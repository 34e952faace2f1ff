"""The paper's policy, as it comes from training on recorded ticks."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils.market import Floats
from sigmm_utils.policy import SignaturePolicy


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RecordedPolicy(SignaturePolicy):
    """A `SignaturePolicy` that was trained on a tape, and so requotes at its every event.

    Attributes
    ----------
    landmarks, trained_under
        As in a `BookPolicy`.
    """

    kind = "recorded"
    landmarks: Floats = field(default_factory=lambda: np.empty((0, 2)))
    trained_under: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        landmarks = checks.array("landmarks", np.reshape(self.landmarks, (-1, 2)), (None, 2))
        rules = dict(checks.instance("trained_under", self.trained_under, dict))
        checks.settle(self, landmarks=landmarks, trained_under=rules)

    @property
    def needs(self) -> frozenset[str]:
        return self.features.needs | {"order"}

    def _own_fields(self) -> dict[str, Any]:
        own = {"landmarks": self.landmarks.tolist(), "trained_under": self.trained_under}
        return super()._own_fields() | own
