"""An estimate with its error. Every error bar and interval of the package is made here."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

CONFIDENCE = 0.95
_QUANTILE = (1 + CONFIDENCE) / 2


class _Pair(NamedTuple):
    mean: float
    stderr: float


class Estimate(_Pair):
    """A mean and its standard error, in one unit. It unpacks as that pair.

    Attributes
    ----------
    mean
        The estimate.
    stderr
        Its standard error.
    freedom
        The degrees of freedom of that error, for Student's law. The default, infinity, takes the
        error as known, and so gives the normal law.

    Examples
    --------
    >>> print(sm.Estimate(445.3916, 0.123))
    445.39 ± 0.12
    """

    freedom: float = math.inf

    def __new__(cls, mean: float, stderr: float, freedom: float = math.inf) -> "Estimate":
        self = super().__new__(cls, mean, stderr)
        self.freedom = freedom
        return self

    @classmethod
    def of(cls, sample: ArrayLike) -> "Estimate":
        """Estimate a mean from independent draws.

        Parameters
        ----------
        sample
            The draws, in one dimension.

        Returns
        -------
        Estimate
            Their mean and its standard error, which is infinite if there is only one draw.

        Examples
        --------
        >>> sm.Estimate.of(np.array([1.0, 3.0]))
        2.0 ± 1.0
        """
        draws = np.asarray(sample, float)
        spread = draws.std(ddof=1) if len(draws) > 1 else math.inf
        stderr = float(spread / math.sqrt(len(draws)))
        return cls(float(draws.mean()), stderr, max(len(draws) - 1, 1))

    @classmethod
    def of_seeds(cls, seeds: "Sequence[Estimate]") -> "Estimate":
        """Pool the results of several seeds, each of which has an error of evaluation.

        The scatter between seeds holds that error too, but a few seeds can agree by chance. So
        neither the error nor the interval is ever less than that of evaluation alone.

        Parameters
        ----------
        seeds
            Each seed's estimate, from episodes of its own.

        Examples
        --------
        >>> print(sm.Estimate.of_seeds([sm.Estimate(90.0, 0.4), sm.Estimate(90.01, 0.4)]))
        90.00 ± 0.28
        """
        from scipy.special import stdtridf

        if len(seeds) == 1:
            return seeds[0]
        scatter = cls.of([seed.mean for seed in seeds])
        evaluation = cls(scatter.mean, math.hypot(*(seed.stderr for seed in seeds)) / len(seeds))
        if not evaluation.stderr > scatter.stderr:
            return scatter
        if evaluation.margin >= scatter.margin:
            return evaluation
        # The degrees of freedom that give the larger error the wider interval.
        return cls(*evaluation, float(stdtridf(_QUANTILE, scatter.margin / evaluation.stderr)))

    @classmethod
    def of_series(cls, series: ArrayLike) -> "Estimate":
        """Estimate the mean of a series whose neighbours may be dependent, as on a tape.

        The error is the equal-weighted cosine estimator of Lazarus, Lewis, Stock and Watson
        (2018). It projects the T terms on their ν = 0.4·T^(2/3) slowest cosine waves, whose mean
        square estimates the long-run variance, and it has ν degrees of freedom. We never take it
        to be less than the error of independent terms: with few waves, a smaller one is more
        often chance than a sign of negative dependence.

        Parameters
        ----------
        series
            The terms, in time order.

        Examples
        --------
        >>> slow = np.repeat([1.0, -1.0, 2.0, 0.0], 25)  # four values, not a hundred
        >>> print(sm.Estimate.of_series(slow), "against", sm.Estimate.of(slow))
        0.50 ± 0.36 against 0.50 ± 0.11
        """
        from scipy.fft import dct

        values = np.asarray(series, float)
        mean, stderr = cls.of(values)
        freedom = max(int(0.4 * len(values) ** (2 / 3)), 1)
        if len(values) > 1:
            waves = dct(values - mean, norm="ortho")[1 : freedom + 1]
            stderr = max(stderr, math.sqrt(np.mean(waves**2) / len(values)))
        return cls(mean + 0.0, stderr, freedom)  # adding zero turns −0 into 0

    @classmethod
    def of_jackknife(cls, values: NDArray[np.float64]) -> "Estimate":
        """Any statistic, from its `values` on all blocks of data and then without each in turn."""
        freedom = len(values) - 2
        known = np.isfinite(values).all()
        stderr = math.sqrt(freedom * values[1:].var()) if known else math.inf
        return cls(float(values[0]), stderr, freedom)

    @property
    def margin(self) -> float:
        """Half the width of the 95% interval, by Student's law."""
        from scipy.special import stdtrit

        return float(stdtrit(self.freedom, _QUANTILE) * self.stderr)

    @property
    def interval(self) -> tuple[float, float]:
        """The lower and the upper end of the 95% interval."""
        return self.mean - self.margin, self.mean + self.margin

    @property
    def sign(self) -> int:
        """1 or −1 if the 95% interval lies above or below zero, and 0 if it holds zero."""
        return int(self.mean > self.margin) - int(self.mean < -self.margin)

    def verdict(self, above: str, below: str, neither: str) -> str:
        """The one of three phrases that the 95% interval supports."""
        return {1: above, -1: below, 0: neither}[self.sign]

    def __repr__(self) -> str:
        """The mean and the error, both rounded to the error's second digit."""
        if self == (0, 0):  # as for a policy that never trades
            return "0"
        if not 1e-12 < self.stderr < 1e12:
            return f"{self.mean:.6g} ± {self.stderr:.2g}"
        places = max(1 - math.floor(math.log10(self.stderr)), 0)
        return f"{self.mean:.{places}f} ± {self.stderr:.{places}f}"


def jackknife_ratios(above: np.ndarray, below: np.ndarray) -> NDArray[np.float64]:
    """The ratio of two totals over all blocks, then with each block left out in turn."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return (above.sum() - np.r_[0, above]) / (below.sum() - np.r_[0, below])
