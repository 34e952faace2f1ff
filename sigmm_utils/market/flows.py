"""Order flows: when market orders come. Time is in seconds."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.checks import Checked, checked
from sigmm_utils.market.sides import ASK, BID, Floats, PerSide, by_side, each_side

_PAPER_DECAY = 2.0  # β, a second


@dataclass(frozen=True)
class Poisson(Checked):
    """An order flow in which market orders come independently, at a steady rate.

    Parameters
    ----------
    rate
        A, in orders a second on each side. An (ask, bid) pair gives each side its own rate. Buy
        orders hit the ask.

    Examples
    --------
    >>> sm.Market(flow=sm.Poisson((0.75, 0.25)), horizon=60).typical_orders
    60.0
    """

    rate: PerSide = checked(each_side(checks.positive), 0.517)

    # What a `Hawkes` flow without jumps would say, so that callers can treat both flows alike.
    decay: ClassVar[PerSide] = _PAPER_DECAY
    excited_by: ClassVar[str] = "fills"
    branching_ratio: ClassVar[float] = 0.0

    @property
    def baseline(self) -> PerSide:
        """The orders a second that come without any excitation, which here is all of `rate`."""
        return self.rate

    @property
    def jumps(self) -> Floats:
        """Zeros, as in `Hawkes.jumps`: no event excites this flow."""
        return np.zeros((2, 2))


@dataclass(frozen=True)
class Hawkes(Checked):
    """An order flow that excites itself, so that market orders come in bursts.

    Each side's orders come at μ + X a second. The excitation X starts at 0, and follows
    dX = −βX dt + jump·dN + cross_jump·dN', where N counts the events on that side and N' those on
    the other. Each number may be an (ask, bid) pair, by the side whose rate it moves.

    Parameters
    ----------
    baseline
        μ, the orders a second that come without any excitation.
    jump
        The rise in a side's rate at an event on that side, in orders a second.
    decay
        β, the rate a second at which the excitation fades.
    cross_jump
        The rise in a side's rate at an event on the other side, in orders a second.
    excited_by
        With "fills", as in the paper, the events are the maker's own fills. With "orders" they are
        all market orders, as on a recorded tape, and `branching_ratio` must be below 1.

    Examples
    --------
    >>> sm.Hawkes(baseline=0.3, jump=1.0, decay=2.0).branching_ratio
    0.5
    """

    baseline: PerSide = checked(each_side(checks.positive), 0.3102)
    jump: PerSide = checked(each_side(checks.non_negative), 1.0)
    decay: PerSide = checked(each_side(checks.positive), _PAPER_DECAY)
    cross_jump: PerSide = checked(each_side(checks.non_negative), 0.0)
    excited_by: Literal["fills", "orders"] = "fills"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("excited_by", self.excited_by, ("fills", "orders"))
        if self.excited_by == "orders" and self.branching_ratio >= 1:
            raise ValueError(
                "jump and cross_jump must add up to less than decay when every order excites "
                f"the flow, got a branching ratio of {self.branching_ratio:.3g}"
            )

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
        """How many orders one event brings about directly, which the paper calls n.

        It is the largest eigenvalue of `offspring`. From 1 upward, the flow can explode.
        """
        return float(np.abs(np.linalg.eigvals(self.offspring)).max())
