"""Where a learner's episodes come from. It asks for them, and does not know what drew them."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from sigmm_utils.policy import Policy
from sigmm_utils.simulation.records import Records
from sigmm_utils.simulation.simulator import Block


class Source(Protocol):
    """Episodes under the policy that it follows. `Simulator` is one.

    Episode n of a `key` must have the same luck whenever it is asked for, and several threads may
    ask at once. A learner sets `rounding_band`, which a source without a tick may ignore.
    """

    rounding_band: float

    @property
    def likely_steps(self) -> int:
        """A number of steps that few episodes pass, by which a batch's memory is judged."""

    @property
    def max_fills(self) -> int:
        """An episode with this many fills has exploded."""

    def follow(self, policy: Policy) -> None:
        """Quote by another policy of the same horizon, clock and features."""

    def record(self, key: np.uint64, episodes: range) -> Iterator[Block]:
        """Every step of each episode, with the features that the policy saw."""

    def totals(self, key: np.uint64, episodes: range) -> Records:
        """What each episode came to."""


# Makes a `Source` from a market and a policy to follow, as the class `Simulator` does. Its keyword
# `with_price` asks for the gain on inventory even where the reward leaves that out.
OpenSource = Callable[..., Source]
