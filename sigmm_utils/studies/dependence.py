"""The mean of a series whose neighbours may be dependent, as consecutive episodes of a tape are.

The error is the equal-weighted cosine estimator. It projects the series on its ν slowest cosine
waves, whose mean square estimates the long-run variance, and its test is Student's with ν degrees
of freedom. With T terms we take ν = 0.4·T^(2/3).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import dct
from scipy.special import stdtrit

from sigmm_utils.simulation.evaluation import Estimate

CONFIDENCE = 0.95


class SerialMean(NamedTuple):
    """A mean, its standard error, and the degrees of freedom of that error."""

    mean: float
    stderr: float
    freedom: int

    @classmethod
    def of(cls, series: ArrayLike) -> "SerialMean":
        """Estimate the mean of a series that is in time order.

        The error is never less than that of independent terms: with few cosine waves, a smaller
        one is more often chance than a sign of negative dependence.

        Examples
        --------
        >>> import numpy as np
        >>> slow = np.repeat([1.0, -1.0, 2.0, 0.0], 25)  # four values, not a hundred
        >>> print(SerialMean.of(slow), "against", Estimate.of(slow))
        0.50 ± 0.36 against 0.50 ± 0.11
        """
        values = np.asarray(series, float)
        mean, stderr = Estimate.of(values)
        freedom = max(int(0.4 * len(values) ** (2 / 3)), 1)
        if len(values) > 1:
            waves = dct(values - mean, norm="ortho")[1 : freedom + 1]
            stderr = max(stderr, math.sqrt(np.mean(waves**2) / len(values)))
        return cls(mean + 0.0, stderr, freedom)

    @property
    def estimate(self) -> Estimate:
        """The mean and its standard error alone."""
        return Estimate(self.mean, self.stderr)

    @property
    def margin(self) -> float:
        """Half the width of the 95% interval."""
        return float(stdtrit(self.freedom, (1 + CONFIDENCE) / 2) * self.stderr)

    @property
    def sign(self) -> int:
        """1 or −1 if the 95% interval lies above or below zero, and 0 if it holds zero."""
        return int(self.mean > self.margin) - int(self.mean < -self.margin)

    def verdict(self, above: str, below: str, neither: str) -> str:
        """The one of three phrases that the 95% interval supports."""
        return {1: above, -1: below, 0: neither}[self.sign]

    def __str__(self) -> str:
        return str(self.estimate)
