"""The paper's general objective: the mean of a utility U of what an episode came to."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike

from sigmm_utils._support import checks
from sigmm_utils._support.checks import Checked, checked
from sigmm_utils.market.sides import Floats

Utility = Callable[[Floats, Floats, Floats], ArrayLike]  # of arrays of Z, I, and Q or I²

_INVENTORY_NAMES = re.compile(r"_+|q(_?t)?|inv|\w*(inventory|position)", re.IGNORECASE)
_SQUARED_GAIN_NAMES = re.compile(r"(i|gain)(_?t)?_?(2|sq|squared)|squared_gain", re.IGNORECASE)


@final
@dataclass(frozen=True)
class ExponentialUtility(Checked):
    """The utility −exp(−γW) of the wealth W = Z + I, as in Avellaneda and Stoikov (2008).

    Under it, `solve` and `evaluate` give the certainty equivalent, −ln E[exp(−γW)]/γ. That is the
    sure amount of money that the maker would take in place of the episode.

    Parameters
    ----------
    risk_aversion
        γ, per unit of price. For a normal W the certainty equivalent is its mean less γ/2 times
        its variance, so γ/2 corresponds to the paper's η.

    Examples
    --------
    >>> market = sm.Market(horizon=60, utility=sm.ExponentialUtility(0.02))
    >>> round(sm.solve(market).value, 1)
    99.2
    """

    risk_aversion: float = checked(checks.positive)

    def __call__(self, revenue: Floats, gain: Floats, inventory: Floats) -> Floats:
        return -np.exp(-self.risk_aversion * (revenue + gain))

    def certainty_equivalent(self, wealth: Floats) -> float:
        """The sure amount that is worth as much as an even chance of each of these amounts.

        Examples
        --------
        >>> round(sm.ExponentialUtility(0.1).certainty_equivalent(np.array([0.0, 10.0])), 2)
        3.8
        """
        least = wealth.min()  # measured from it, no exponential can overflow
        losses = np.expm1(-self.risk_aversion * (wealth - least))
        return float(least - np.log1p(losses.mean()) / self.risk_aversion)

    def in_money(self, wealth: Floats, reference: float | None = None) -> Floats:
        """The utility of each `wealth`, shifted and scaled to touch the line U = W at `reference`.

        By default that is the certainty equivalent. The mean of the result is then the certainty
        equivalent itself, and the error of that mean is its error, to first order.
        """
        if reference is None:
            reference = self.certainty_equivalent(wealth)
        return reference - np.expm1(-self.risk_aversion * (wealth - reference)) / self.risk_aversion


def takes_squared_gain(utility: Any) -> bool:
    """Whether its third argument is the paper's I², and not the inventory. Only its name tells."""
    try:
        *_, third = inspect.signature(utility).bind("revenue", "gain", "third").arguments
    except (TypeError, ValueError):
        third = None
    if third is None or isinstance(utility, type):
        raise ValueError(
            "utility must be an ExponentialUtility(γ), or a function of the three arrays revenue, "
            f"gain and inventory, got {name_of(utility)}"
        )
    if not (_SQUARED_GAIN_NAMES.fullmatch(third) or _INVENTORY_NAMES.fullmatch(third)):
        raise ValueError(
            f"the third argument of the utility {name_of(utility)} must be named inventory, or I2 "
            f"for the square of the gain as in the paper, got {third!r}"
        )
    return bool(_SQUARED_GAIN_NAMES.fullmatch(third))


def checked_utilities(utility: Any, revenue: Floats, gain: Floats, inventory: Any) -> Floats:
    """U of each episode, or an error that names the utility and the fault."""
    third = gain**2 if takes_squared_gain(utility) else inventory
    totals = [np.array(total, dtype=float) for total in (revenue, gain, third)]
    with np.errstate(all="ignore"):  # the error below says more than NumPy's warning
        values = utility(*totals)

    def place(at: int) -> str:
        return f"for revenue={revenue[at]:.6g}, gain={gain[at]:.6g} and inventory={inventory[at]:g}"

    demand, meaning = f"the utility {name_of(utility)} must return", "one number for each episode"
    return checks.returned(demand, values, revenue.shape, meaning, place).copy()


def name_of(utility: Any) -> str:
    return getattr(utility, "__name__", None) or f"{utility!r:.80}"
