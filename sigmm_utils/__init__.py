"""Signature methods for optimal market making. docs/interface.md describes these names."""

import ast
from pathlib import Path
from typing import TYPE_CHECKING, Any

# The one list of public names. Editors and type checkers read these imports as they stand. Python
# runs each when its name is first used, since numba, scipy and pandas take seconds to import.
if TYPE_CHECKING:
    from sigmm_utils._support.estimates import Estimate as Estimate
    from sigmm_utils.learning import DivergenceError as DivergenceError
    from sigmm_utils.learning import PoorPolicyWarning as PoorPolicyWarning
    from sigmm_utils.learning import Recipe as Recipe
    from sigmm_utils.learning import Run as Run
    from sigmm_utils.learning import train as train
    from sigmm_utils.market import Bachelier as Bachelier
    from sigmm_utils.market import ExponentialUtility as ExponentialUtility
    from sigmm_utils.market import Hawkes as Hawkes
    from sigmm_utils.market import HiddenTrend as HiddenTrend
    from sigmm_utils.market import InformedFlow as InformedFlow
    from sigmm_utils.market import Market as Market
    from sigmm_utils.market import Poisson as Poisson
    from sigmm_utils.market import PriceModel as PriceModel
    from sigmm_utils.market import Scenario as Scenario
    from sigmm_utils.market import SwitchingVolatility as SwitchingVolatility
    from sigmm_utils.market.fill_laws import ExponentialLaw as ExponentialLaw
    from sigmm_utils.market.fill_laws import FillLaw as FillLaw
    from sigmm_utils.market.fill_laws import PowerLaw as PowerLaw
    from sigmm_utils.optimum import Optimum as Optimum
    from sigmm_utils.optimum import solve as solve
    from sigmm_utils.plots.paper import redraw as redraw
    from sigmm_utils.policy import Policy as Policy
    from sigmm_utils.policy import SignaturePolicy as SignaturePolicy
    from sigmm_utils.policy import load_policy as load_policy
    from sigmm_utils.signature.features import Features as Features
    from sigmm_utils.signature.letters import add_letter as add_letter
    from sigmm_utils.simulation import simulate as simulate
    from sigmm_utils.simulation.evaluation import Score as Score
    from sigmm_utils.simulation.evaluation import compare as compare
    from sigmm_utils.simulation.evaluation import evaluate as evaluate
    from sigmm_utils.studies.comparison import Comparison as Comparison
    from sigmm_utils.studies.comparison import compare_learners as compare_learners
    from sigmm_utils.theory import algebra as algebra
    from sigmm_utils.ticks import RecordedMarket as RecordedMarket
    from sigmm_utils.ticks import calibrate as calibrate
    from sigmm_utils.ticks import read_ticks as read_ticks
    from sigmm_utils.ticks import replay as replay
    from sigmm_utils.ticks import simulate_ticks as simulate_ticks
    from sigmm_utils.ticks.policy.book import BookPolicy as BookPolicy
    from sigmm_utils.ticks.policy.book import always_join as always_join
    from sigmm_utils.ticks.study.walk_forward import walk_forward as walk_forward
else:
    _MODULE_OF = {
        statement.names[0].name: statement.module
        for statement in ast.walk(ast.parse(Path(__file__).read_bytes()))
        if isinstance(statement, ast.ImportFrom) and statement.names[0].asname
    }
    __all__ = sorted(_MODULE_OF)

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = __import__(_MODULE_OF[name], fromlist=[name])  # as `from module import name` does
        return globals().setdefault(name, getattr(module, name))

    def __dir__() -> list[str]:
        return __all__
