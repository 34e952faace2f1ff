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
    """How the rate of fills falls as a quote moves away from the mid.

    A quote at the offset δ is reached by a share f(kδ) of the market orders, where k is the
    market's `fill_decay`. The function f must be positive, falling and differentiable, with
    f(0) = 1. A law of your own needs only the method `share`, in plain NumPy.

    Examples
    --------
    >>> class Logistic(sm.FillLaw):
    ...     def share(self, depth):
    ...         return 2 / (1 + np.exp(depth))
    >>> market = sm.Market(fill_law=Logistic())
    """

    @abstractmethod
    def share(self, depth: NDArray[np.float64]) -> NDArray[np.float64]:
        """The share f of the market orders that reach each depth.

        Parameters
        ----------
        depth
            An array of kδ: offsets from the mid times the market's `fill_decay`. It has no unit.

        Returns
        -------
        numpy.ndarray
            The shares, in the shape of `depth`. They are above 1 at negative depths.
        """

    @property
    def lowest_depth(self) -> float:
        """The lowest kδ that may be quoted. It is −8, unless the law becomes infinite near that."""
        return LOWEST_DEPTH

    def depth_of(self, share: float) -> float:
        """The inverse of the method `share`, for depths from 0 to 32.

        Parameters
        ----------
        share
            A share of the market orders, from 0 to 1.

        Returns
        -------
        float
            The depth kδ that this share reaches.

        Examples
        --------
        >>> round(sm.ExponentialLaw().depth_of(0.5), 3)
        0.693
        """
        depths = np.linspace(HIGHEST_DEPTH, 0.0, 2**15)
        return float(np.interp(share, self.share(depths), depths))


@dataclass(frozen=True)
class ExponentialLaw(FillLaw):
    """The paper's fill law: a share exp(−kδ) of the market orders reach the offset δ.

    Examples
    --------
    >>> sm.ExponentialLaw().share(np.array([0.0, 1.0])).round(3).tolist()
    [1.0, 0.368]
    """

    def share(self, depth: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(-depth)


@dataclass(frozen=True)
class PowerLaw(FillLaw):
    """A fill law with a heavy tail: a share (1 + kδ/p)^(−p) of the orders reach the offset δ.

    Parameters
    ----------
    exponent
        p, from 1.1 to a million. As it grows, the law tends to the exponential one.

    Examples
    --------
    >>> sm.PowerLaw(exponent=2).share(np.array([0.0, 2.0])).tolist()
    [1.0, 0.25]
    """

    exponent: float = 3.0

    def __post_init__(self) -> None:
        # Revenue δ·f(kδ) peaks at kδ = p/(p − 1), which leaves every bound as p falls to 1.
        checks.settle(self, exponent=checks.between("exponent", self.exponent, 1.1, 1e6))

    def share(self, depth: NDArray[np.float64]) -> NDArray[np.float64]:
        return (1 + depth / self.exponent) ** -self.exponent

    @property
    def lowest_depth(self) -> float:
        return max(LOWEST_DEPTH, -0.75 * self.exponent)  # the pole is at −p
