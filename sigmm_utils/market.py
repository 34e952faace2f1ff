"""What a market is: an order flow, a price, and the maker's problem. Time is in seconds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sigmm_utils import checks
from sigmm_utils.fill_laws import HIGHEST_DEPTH, ExponentialLaw, FillLaw

ASK, BID, NO_FILL = 0, 1, -1
SIDES = ("ask", "bid")
MAX_INVENTORY = 1_000
MAX_ORDERS = 10_000_000  # expected in one episode
# Where orders come whatever the quote, f is a probability, and the score has a pole at f = 1.
MAX_FILL_CHANCE = 0.95

Floats = NDArray[np.float64]
PerSide = float | tuple[float, float]


def by_side(value: PerSide) -> Floats:
    """[ask, bid], from one value for both sides or a pair."""
    return np.broadcast_to(np.asarray(value, dtype=float), 2).copy()


def _check_sides(name: str, value: Any, check: Callable[[str, Any], float]) -> PerSide:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, tuple | list):
        return check(name, value)
    if len(value) != 2:
        raise ValueError(f"{name} must be a number or an (ask, bid) pair, got {value!r}")
    ask, bid = (check(name, side) for side in value)
    return ask if ask == bid else (ask, bid)


@dataclass(frozen=True)
class Poisson:
    """Market orders at a steady `rate` (A) a second on each side, or at an (ask, bid) pair."""

    rate: PerSide = 0.517

    def __post_init__(self) -> None:
        checks.settle(self, rate=_check_sides("rate", self.rate, checks.positive))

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
            baseline=_check_sides("baseline", self.baseline, checks.positive),
            jump=_check_sides("jump", self.jump, checks.non_negative),
            decay=_check_sides("decay", self.decay, checks.positive),
            cross_jump=_check_sides("cross_jump", self.cross_jump, checks.non_negative),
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


@dataclass(frozen=True)
class Bachelier:
    """dS = σ dW, with σ the `volatility` in price units per √s."""

    volatility: float = 2.0

    def __post_init__(self) -> None:
        checks.settle(self, volatility=checks.non_negative("volatility", self.volatility))


@dataclass(frozen=True)
class HiddenTrend:
    """dS = a dt + σ dW and da = −κa dt + ξ dB. The maker sees S, never the trend a.

    `reversion` is κ, and `trend_std` is the trend's long-run deviation, so ξ² = 2κ·trend_std².
    The trend starts from N(0, P), with P the `filter_variance`: the best estimate starts at 0.
    """

    volatility: float = 2.0
    trend_std: float = 1.0
    reversion: float = 0.05

    def __post_init__(self) -> None:
        checks.settle(
            self,
            volatility=checks.positive("volatility", self.volatility),
            trend_std=checks.non_negative("trend_std", self.trend_std),
            reversion=checks.positive("reversion", self.reversion),
        )

    @property
    def filter_variance(self) -> float:
        """The steady Kalman variance P = σ²(√(κ² + ξ²/σ²) − κ), written without cancellation."""
        noise = 2 * self.reversion * self.trend_std**2
        return noise / (math.sqrt(self.reversion**2 + noise / self.volatility**2) + self.reversion)


@dataclass(frozen=True)
class Market:
    """The maker's problem. The defaults are the paper's Poisson market.

    Fills come at the flow's intensity times `fill_law` of kδ, with k the `fill_decay` and δ the
    offset. The maker maximises revenue less η∫Q²d[S] until `horizon`, with η the `risk_aversion`,
    and holds at most `max_inventory` either way. Evaluation rounds offsets to `tick`, if set.
    """

    flow: Poisson | Hawkes = field(default_factory=Poisson)
    price: Bachelier | HiddenTrend = field(default_factory=Bachelier)
    fill_decay: PerSide = 0.2
    horizon: float = 300.0
    risk_aversion: float = 0.05
    max_inventory: int = 10
    tick: float | None = None
    fill_law: FillLaw = field(default_factory=ExponentialLaw)

    def __post_init__(self) -> None:
        checks.settle(
            self,
            flow=checks.instance("flow", self.flow, Poisson, Hawkes),
            price=checks.instance("price", self.price, Bachelier, HiddenTrend),
            fill_decay=_check_sides("fill_decay", self.fill_decay, checks.positive),
            horizon=checks.positive("horizon", self.horizon),
            risk_aversion=checks.non_negative("risk_aversion", self.risk_aversion),
            max_inventory=checks.whole("max_inventory", self.max_inventory, 1, MAX_INVENTORY),
            tick=None if self.tick is None else checks.positive("tick", self.tick),
            fill_law=checks.instance("fill_law", self.fill_law, FillLaw),
        )
        variance = self.price.volatility * self.price.volatility
        checks.finite("risk_aversion times volatility squared", self.risk_aversion * variance)
        if self.typical_orders > MAX_ORDERS:
            raise ValueError(
                f"horizon and the flow's rate must give at most {MAX_ORDERS:,} orders an episode, "
                f"got {self.typical_orders:.3g}"
            )

    @property
    def inventory_penalty(self) -> float:
        """φ = ησ², the cost of holding one unit for one second."""
        return self.risk_aversion * self.price.volatility**2

    @property
    def offset_bounds(self) -> Floats:
        """The lowest and highest offset allowed, by inventory + `max_inventory` and side."""
        lowest = self.fill_law.lowest_depth
        if self.flow.as_hawkes().excited_by == "orders":
            lowest = self.fill_law.depth_of(MAX_FILL_CHANCE)
        bounds = np.array([lowest, HIGHEST_DEPTH]) / by_side(self.fill_decay)[:, None]
        return np.tile(bounds, (2 * self.max_inventory + 1, 1, 1))

    @property
    def typical_orders(self) -> float:
        """Roughly how many orders an episode has on both sides. It sizes buffers and grids."""
        flow = self.flow.as_hawkes()
        exciting = 1.0 if flow.excited_by == "orders" else 1 / math.e
        damping = max(1 - exciting * flow.branching_ratio, 0.01)
        return float(by_side(flow.baseline).sum() * self.horizon / damping)
