"""Signature methods for optimal market making."""

from sigmm_utils.fill_laws import ExponentialLaw, FillLaw, PowerLaw
from sigmm_utils.market import Bachelier, Hawkes, HiddenTrend, Market, Poisson

__all__ = [
    "Bachelier",
    "ExponentialLaw",
    "FillLaw",
    "Hawkes",
    "HiddenTrend",
    "Market",
    "Poisson",
    "PowerLaw",
]
