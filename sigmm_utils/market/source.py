"""Markets that the simulator cannot play, such as a recorded order book with its queues."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

from sigmm_utils.market.sides import Floats


class Stepper(Protocol):
    """One episode at a time, under quotes that come from outside. `MarketEnv` drives it.

    It only connects the environment to an engine. The simulator draws each fill by a law, and its
    fills may excite later orders. A tape's orders are fixed, and a queue decides which fill.
    """

    features: Any  # the `Features` that `terms` has
    sizes: Floats  # the typical size of each term
    unit: Floats  # the ask's and the bid's offset under an action of 0

    @property
    def terms(self) -> Floats: ...

    @property
    def time(self) -> float: ...

    def begin(self, seed: int, episode: int | None = None, inventory: int | None = None) -> None:
        """A fresh episode, or the one of this number that `evaluate` plays under this seed."""

    def step(self, ask: float, bid: float) -> float:
        """Hold these offsets until the next event, and return the reward until then."""


class ExternalMarket(ABC):
    """A market with a learner, an evaluation and a stepper of its own.

    `train`, `evaluate` and `MarketEnv` hand their whole call over to it. Each method gets the
    arguments of its caller, and one that the user left out is None or empty. To give the package's
    own learners other episodes, see `learning.source.Source`.
    """

    horizon: float
    max_inventory: int

    @abstractmethod
    def train(self, method: str | None, level: int | None, seed: int, **options: Any) -> Any: ...

    @abstractmethod
    def evaluate(
        self, policy: Any, episodes: int | None, seed: int, requote_interval: float | None
    ) -> Any: ...

    @abstractmethod
    def stepper(self, level: int, requote_interval: float | None, **features: Any) -> Stepper: ...
