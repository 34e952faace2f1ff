"""Released import paths of modules that now live elsewhere. Each gives the module itself."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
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
    "ticks.digits": "ticks.files.digits",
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
}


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
