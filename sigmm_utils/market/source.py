"""Markets that the simulator cannot play, such as a recorded order book with its queues."""

from abc import ABC, abstractmethod
from typing import Any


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
    def evaluate(self, policy: Any, episodes: int | None, seed: int) -> Any: ...

    @abstractmethod
    def stepper(self, level: int, requote_interval: float | None, **features: Any) -> Any:
        """What `MarketEnv` plays one episode at a time. `MarketStepper` describes its members."""
