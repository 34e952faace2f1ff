"""Fill laws: how the rate of fills falls as a quote moves away from the mid."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support import checks

# Offsets are bounded, in units of 1/k, so that intensities stay finite.
LOWEST_DEPTH = -8.0
HIGHEST_DEPTH = 32.0


class FillLaw(ABC):
    """A positive, falling, differentiable f with f(0) = 1: fills come at flow × f(kδ).

    A new law needs only `share`. The simulator tabulates it, so it is plain NumPy.
    """

    @abstractmethod
    def share(self, depth: NDArray[np.float64]) -> NDArray[np.float64]:
        """The share f of the order flow that reaches `depth` = kδ."""

    @property
    def lowest_depth(self) -> float:
        """The lowest kδ that may be quoted."""
        return LOWEST_DEPTH

    def depth_of(self, share: float) -> float:
        """The kδ that this share of the flow reaches."""
        depths = np.linspace(HIGHEST_DEPTH, 0.0, 2**15)
        return float(np.interp(share, self.share(depths), depths))


@dataclass(frozen=True)
class ExponentialLaw(FillLaw):
    """The paper's law, exp(−kδ)."""

    def share(self, depth: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(-depth)


@dataclass(frozen=True)
class PowerLaw(FillLaw):
    """(1 + kδ/p)^(−p), with p the `exponent`. It tends to the exponential law as p grows."""

    exponent: float = 3.0

    def __post_init__(self) -> None:
        # Revenue δ·f(kδ) peaks at kδ = p/(p − 1), which leaves every bound as p falls to 1.
        checks.settle(self, exponent=checks.between("exponent", self.exponent, 1.1, 1e6))

    def share(self, depth: NDArray[np.float64]) -> NDArray[np.float64]:
        return (1 + depth / self.exponent) ** -self.exponent

    @property
    def lowest_depth(self) -> float:
        return max(LOWEST_DEPTH, -0.75 * self.exponent)  # the pole is at −p
