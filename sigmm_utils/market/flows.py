"""Order flows: when market orders come. Time is in seconds."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils.market.sides import ASK, BID, Floats, PerSide, by_side, check_sides


@dataclass(frozen=True)
class Poisson:
    """Market orders at a steady `rate` (A) a second on each side, or at an (ask, bid) pair."""

    rate: PerSide = 0.517

    def __post_init__(self) -> None:
        checks.settle(self, rate=check_sides("rate", self.rate, checks.positive))

    def as_hawkes(self) -> "Hawkes":
        """The same flow, as the Hawkes flow that nothing excites."""
        return Hawkes(baseline=self.rate, jump=0.0)


@dataclass(frozen=True)
class Hawkes:
    """Self-exciting orders at μ + X a second, with dX = −βX dt + jump·dN + cross_jump·dN'.

    `baseline` is μ, `decay` is β, and N' counts the other side. Each value may be an (ask, bid)
    pair, by the side whose X it moves. With `excited_by="fills"`, as in the paper, N counts the
    maker's own fills. With "orders" it counts every market order, as on a recorded tape.
    """

    baseline: PerSide = 0.3102
    jump: PerSide = 1.0
    decay: PerSide = 2.0
    cross_jump: PerSide = 0.0
    excited_by: Literal["fills", "orders"] = "fills"

    def __post_init__(self) -> None:
        checks.settle(
            self,
            baseline=check_sides("baseline", self.baseline, checks.positive),
            jump=check_sides("jump", self.jump, checks.non_negative),
            decay=check_sides("decay", self.decay, checks.positive),
            cross_jump=check_sides("cross_jump", self.cross_jump, checks.non_negative),
            excited_by=checks.one_of("excited_by", self.excited_by, ("fills", "orders")),
        )
        if self.excited_by == "orders" and self.branching_ratio >= 1:
            raise ValueError(
                "jump and cross_jump must add up to less than decay when every order excites "
                f"the flow, got a branching ratio of {self.branching_ratio:.3g}"
            )

    def as_hawkes(self) -> "Hawkes":
        return self

    @property
    def jumps(self) -> Floats:
        """`jumps[i, j]` is what an event on side j adds to the X of side i."""
        own, cross = by_side(self.jump), by_side(self.cross_jump)
        return np.array([[own[ASK], cross[ASK]], [cross[BID], own[BID]]])

    @property
    def offspring(self) -> Floats:
        """`offspring[i, j]` is how many orders on side i an event on side j brings about."""
        return self.jumps / by_side(self.decay)[:, None]

    @property
    def branching_ratio(self) -> float:
        """The paper's n: the spectral radius of `offspring`."""
        return float(np.abs(np.linalg.eigvals(self.offspring)).max())
