"""`Estimate.of_series` as a triple, which is how a walk-forward study gives its means."""

from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from sigmm_utils._support.estimates import CONFIDENCE, Estimate

__all__ = ["CONFIDENCE", "SerialMean"]


class SerialMean(NamedTuple):
    """An `Estimate`, with all its attributes, that unpacks with its degrees of freedom."""

    mean: float
    stderr: float
    freedom: int

    @classmethod
    def of(cls, series: ArrayLike) -> "SerialMean":
        """Estimate the mean of a `series` that is in time order."""
        estimate = Estimate.of_series(series)
        return cls(*estimate, int(estimate.freedom))

    @property
    def estimate(self) -> Estimate:
        """The same, as a pair."""
        return Estimate(*self)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # pickle and NumPy ask for such names
            raise AttributeError(name)
        return getattr(self.estimate, name)

    def __str__(self) -> str:
        return str(self.estimate)
