"""What a policy keeps of its training on recorded ticks, whichever learner made it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils.market import Floats
from sigmm_utils.policy import Policy, SignaturePolicy


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TrainedOnTicks(Policy):
    """The fields by which a replay knows how a policy was trained.

    Attributes
    ----------
    training_orders
        Some of the market orders that it was trained on, each as seconds since 1970 and a price.
        A replay looks for them, so that it can warn of a result that is in sample.
    trained_under
        The exchange's rules in training, by the names of `replay`'s arguments. They are a
        replay's defaults. It is empty if the policy was not trained, or predates format 3.
    """

    training_orders: Floats = field(default_factory=lambda: np.empty((0, 2)))
    trained_under: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        pairs = np.reshape(self.training_orders, (-1, 2))
        orders = checks.array("training_orders", pairs, (None, 2))
        rules = dict(checks.instance("trained_under", self.trained_under, dict))
        checks.settle(self, training_orders=orders, trained_under=rules)

    def _training_fields(self) -> dict[str, Any]:
        orders = self.training_orders.tolist()
        return {"training_orders": orders, "trained_under": self.trained_under}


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
    signals_wander: bool = checks.checked(checks.flag, False)

    @property
    def centres_signals(self) -> bool:  # type: ignore[override]
        return self.signals_wander

    @property
    def needs(self) -> frozenset[str]:
        return self.features.needs | {"order"}

    def _own_fields(self) -> dict[str, Any]:
        own = self._training_fields() | {"signals_wander": self.signals_wander}
        return SignaturePolicy._own_fields(self) | own
