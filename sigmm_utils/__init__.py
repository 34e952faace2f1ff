"""Signature methods for optimal market making."""

from sigmm_utils.evaluation import Estimate, Score, compare, evaluate
from sigmm_utils.fill_laws import ExponentialLaw, FillLaw, PowerLaw
from sigmm_utils.learning import DivergenceError, Run, train
from sigmm_utils.market import Bachelier, Hawkes, HiddenTrend, Market, Poisson
from sigmm_utils.policy import Policy, SignaturePolicy, load_policy
from sigmm_utils.signature.features import Features
from sigmm_utils.simulation import simulate

__all__ = [
    "Bachelier",
    "DivergenceError",
    "Estimate",
    "ExponentialLaw",
    "Features",
    "FillLaw",
    "Hawkes",
    "HiddenTrend",
    "Market",
    "Poisson",
    "Policy",
    "PowerLaw",
    "Run",
    "Score",
    "SignaturePolicy",
    "compare",
    "evaluate",
    "load_policy",
    "simulate",
    "train",
]
