"""Signature methods for optimal market making. docs/interface.md describes these names."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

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
from sigmm_utils.policy import Policy, SignaturePolicy, load_policy
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.letters import add_letter
from sigmm_utils.simulation import simulate
from sigmm_utils.simulation.evaluation import Score, compare, evaluate

if TYPE_CHECKING:
    from sigmm_utils.optimum import Optimum, solve
    from sigmm_utils.plots.paper import redraw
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

# These bring in scipy, pandas or roughpy, so they load when first used.
_LAZY = {
    **dict.fromkeys(("Optimum", "solve"), "optimum"),
    **dict.fromkeys(("Comparison", "compare_learners"), "studies.comparison"),
    "redraw": "plots.paper",
    **dict.fromkeys(
        ("RecordedMarket", "calibrate", "read_ticks", "replay", "simulate_ticks"), "ticks"
    ),
    **dict.fromkeys(("BookPolicy", "always_join"), "ticks.policy.book"),
    "walk_forward": "ticks.study.walk_forward",
}


def __getattr__(name: str) -> Any:
    if name == "algebra":
        return import_module(f"{__name__}.theory.algebra")
    if name in _LAZY:
        return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
