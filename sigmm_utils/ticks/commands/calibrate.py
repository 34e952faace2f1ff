"""`sigmm calibrate`: the market that a recording of trades and quotes implies."""

import argparse
import json
from dataclasses import replace
from typing import Any

from sigmm_utils.batch.numbers import plain
from sigmm_utils.market import by_side
from sigmm_utils.ticks import Calibration, calibrate
from sigmm_utils.ticks.commands.reading_flags import add_reading_arguments, read, show

CALIBRATION_VERSION = 2
_OF_FIT = ("rate", "fill_decay", "volatility", "fill_cost", "stderr", "warnings")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_arguments(parser)
    add = parser.add_argument
    add("--json", action="store_true", help="print JSON")
    add("--hawkes", action="store_true", help="also fit a self-exciting flow")
    add("--min-depth", type=float, default=0.0, metavar="PRICE", help="fit only deeper orders")


def run(arguments: argparse.Namespace) -> int:
    ticks = read(arguments)
    fit = calibrate(ticks, arguments.min_depth)
    if arguments.json:
        text = json.dumps(plain(_fields(fit, arguments.hawkes)), indent=2)
    else:
        reading = replace(ticks, warnings=())  # the fit repeats them
        text = "\n\n".join(map(str, [reading, fit, *([fit.hawkes] if arguments.hawkes else [])]))
    show(text)
    return 0


def _fields(fit: Calibration, with_hawkes: bool) -> dict[str, Any]:
    fields = {
        "format": "sigmm-calibration",
        "version": CALIBRATION_VERSION,
        **{name: getattr(fit, name) for name in _OF_FIT},
        "side_rates": by_side(fit.side_rates),
        "side_decays": None if fit.side_decays is None else by_side(fit.side_decays),
        "orders": len(fit.ticks.orders),
        "duration": fit.ticks.duration,
        "tick": fit.ticks.tick,
        "recognised": fit.ticks.recognised,
        "dropped": fit.ticks.dropped,
    }
    if with_hawkes:
        hawkes = fit.hawkes
        sides = {name: by_side(getattr(hawkes.flow, name)) for name in hawkes.stderr}
        errors = {name: float(by_side(error).mean()) for name, error in hawkes.stderr.items()}
        fields["hawkes"] = {name: values.mean() for name, values in sides.items()} | {
            "sides": sides,
            "stderr": errors,
            "branching_ratio": hawkes.flow.branching_ratio,
            "distance": hawkes.distance,
            "critical_distance": hawkes.critical_distance,
        }
    return fields
