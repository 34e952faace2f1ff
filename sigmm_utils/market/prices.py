"""Price models."""

import math
from dataclasses import dataclass

from sigmm_utils._support import checks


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
