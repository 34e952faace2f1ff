"""Signature methods for optimal market making. docs/interface.md describes these names."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sigmm_utils._support.estimates import Estimate
    from sigmm_utils.learning import DivergenceError, PoorPolicyWarning, Recipe, Run, train
    from sigmm_utils.market import (
        Bachelier,
        ExponentialUtility,
        Hawkes,
        HiddenTrend,
        InformedFlow,
        Market,
        Poisson,
        PriceModel,
        Scenario,
        SwitchingVolatility,
    )
    from sigmm_utils.market.fill_laws import ExponentialLaw, FillLaw, PowerLaw
    from sigmm_utils.optimum import Optimum, solve
    from sigmm_utils.plots.paper import redraw
    from sigmm_utils.policy import Policy, SignaturePolicy, load_policy
    from sigmm_utils.signature.features import Features
    from sigmm_utils.signature.letters import add_letter
    from sigmm_utils.simulation import simulate
    from sigmm_utils.simulation.evaluation import Score, compare, evaluate
    from sigmm_utils.studies.comparison import Comparison, compare_learners
    from sigmm_utils.theory import algebra
    from sigmm_utils.ticks import RecordedMarket, calibrate, read_ticks, replay, simulate_ticks
    from sigmm_utils.ticks.policy.book import BookPolicy, always_join
    from sigmm_utils.ticks.study.walk_forward import walk_forward

__all__ = [
    "Bachelier",
    "BookPolicy",
    "Comparison",
    "DivergenceError",
    "Estimate",
    "ExponentialLaw",
    "ExponentialUtility",
    "Features",
    "FillLaw",
    "Hawkes",
    "HiddenTrend",
    "InformedFlow",
    "Market",
    "Optimum",
    "Poisson",
    "Policy",
    "PoorPolicyWarning",
    "PowerLaw",
    "PriceModel",
    "Recipe",
    "RecordedMarket",
    "Run",
    "Scenario",
    "Score",
    "SignaturePolicy",
    "SwitchingVolatility",
    "add_letter",
    "algebra",
    "always_join",
    "calibrate",
    "compare",
    "compare_learners",
    "evaluate",
    "load_policy",
    "read_ticks",
    "redraw",
    "replay",
    "simulate",
    "simulate_ticks",
    "solve",
    "train",
    "walk_forward",
]

# Each name loads when it is first used, since numba, scipy and pandas take seconds to import.
_NAMES_IN = {
    "_support.estimates": "Estimate",
    "market": "Bachelier Hawkes HiddenTrend Market Poisson PriceModel SwitchingVolatility "
    "ExponentialUtility InformedFlow Scenario",
    "market.fill_laws": "ExponentialLaw FillLaw PowerLaw",
    "signature.features": "Features",
    "signature.letters": "add_letter",
    "policy": "Policy SignaturePolicy load_policy",
    "simulation": "simulate",
    "simulation.evaluation": "Score compare evaluate",
    "optimum": "Optimum solve",
    "learning": "DivergenceError PoorPolicyWarning Recipe Run train",
    "studies.comparison": "Comparison compare_learners",
    "plots.paper": "redraw",
    "ticks": "RecordedMarket calibrate read_ticks replay simulate_ticks",
    "ticks.policy.book": "BookPolicy always_join",
    "ticks.study.walk_forward": "walk_forward",
}
_HOME = {name: module for module, names in _NAMES_IN.items() for name in names.split()}


def __getattr__(name: str) -> Any:
    if name == "algebra":
        return import_module(f"{__name__}.theory.algebra")
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return globals().setdefault(name, getattr(import_module(f"{__name__}.{_HOME[name]}"), name))


def __dir__() -> list[str]:
    return __all__
