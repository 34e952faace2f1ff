"""Released import paths of what now lives elsewhere. Each gives the module or the object itself."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

PACKAGE = "sigmm_utils"

MOVED = {
    "checks": "_support.checks",
    "compiled": "_support.compiled",
    "vectors": "_support.vectors",
    "files": "_support.files",
    "fill_laws": "market.fill_laws",
    "evaluation": "simulation.evaluation",
    "claims": "studies.claims",
    "comparison": "studies.comparison",
    "levels": "studies.levels",
    "learning.level_selection": "studies.quote_regression",
    "signature.algebra": "theory.algebra",
    "signature.functional": "theory.functional",
    "signature.linearisation": "theory.linearisation",
    "signature.market_path": "theory.market_path",
    "simulation.continuous": "theory.continuous",
    "learning.literal": "theory.literal",
    "learning.continuous_score": "theory.continuous_score",
    "ticks.cells": "ticks.files.cells",
    "ticks.clock": "ticks.files.clock",
    "ticks.delimited": "ticks.files.delimited",
    "ticks.layouts": "ticks.files.layouts",
    "ticks.orders": "ticks.files.orders",
    "ticks.reading": "ticks.files.reading",
    "ticks.sessions": "ticks.files.sessions",
    "ticks.streams": "ticks.files.streams",
    "ticks.table": "ticks.files.table",
    "ticks.text": "ticks.files.text",
    "ticks.calibration": "ticks.fit.calibration",
    "ticks.hawkes": "ticks.fit.hawkes",
    "ticks.matching": "ticks.replay.matching",
    "ticks.replaying": "ticks.replay.replaying",
    "policy.book": "ticks.policy.book",
    "policy.ladder": "ticks.policy.ladder",
    "studies.backtest": "ticks.study.backtest",
    "studies.dependence": "ticks.study.dependence",
    "studies.known_optima": "ticks.study.known_optima",
    "studies.walk_forward": "ticks.study.walk_forward",
    "plots.backtest": "ticks.plots.backtest",
    "plots.ticks": "ticks.plots.ticks",
    "batch.kernel": "batch.execution",
    "batch.backtest_command": "ticks.commands.backtest",
    "batch.calibrate_command": "ticks.commands.calibrate",
    "batch.reading_flags": "ticks.commands.reading_flags",
}

# Names that left a module which stays. That module sets `__getattr__ = moved_names(__name__)`.
MOVED_NAMES = {
    "policy:BookPolicy": "ticks.policy.book:BookPolicy",
    "policy:always_join": "ticks.policy.book:always_join",
    "policy.rule:Table": "policy.heads:OffsetTable",
    "studies.quoting:Habits": "studies.quoting:MeanQuotes",
    "studies.quoting:habits": "studies.quoting:mean_quotes",
    "plots.quotes:margins": "ticks.plots.training:margins",
    "plots.quotes:on_tape": "ticks.plots.training:on_tape",
}


def moved_names(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for `module`, which finds the names and the submodules that have left it."""
    path = module.partition(".")[2]

    def find(name: str) -> Any:
        if place := MOVED_NAMES.get(f"{path}:{name}") or MOVED.get(f"{path}.{name}"):
            return resolve_name(f"{PACKAGE}.{place}")
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        return ModuleSpec(name, self) if package == PACKAGE and path in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        # An import returns whatever stands in `sys.modules` once the module has run.
        path = MOVED[module.__name__.partition(".")[2]]
        sys.modules[module.__name__] = import_module(f"{PACKAGE}.{path}")


def forward_moved_imports() -> None:
    sys.meta_path.append(_Forwarder())
