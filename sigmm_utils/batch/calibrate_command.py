"""`sigmm calibrate`: the market that a recording of trades and quotes implies."""

import argparse
import json
import math
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sigmm_utils.ticks import Calibration

FORMAT_VERSION = 1
_READING = ("merge_within", "max_gap", "symbol", "time_unit", "day_first", "decimal")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("trades", metavar="TRADES", help="a file of trades, or of both: CSV, .gz or .zip")
    add("quotes", metavar="QUOTES", nargs="?", help="a file of quotes")
    add("--json", action="store_true", help="print JSON")
    add("--hawkes", action="store_true", help="also fit a self-exciting flow")
    add("--min-depth", type=float, default=0.0, metavar="PRICE", help="fit only deeper orders")
    add(
        "--merge-within",
        type=float,
        default=0.0,
        metavar="SECONDS",
        help="prints of one side this close are one order (default: one time stamp)",
    )
    add("--max-gap", type=float, metavar="SECONDS", help="a longer silence is not time observed")
    add(
        "--columns",
        action="append",
        metavar="ROLE=NAME,...",
        help="as in time=Stamp,price=2,side=None; give it twice if the files differ",
    )
    add("--symbol", help="the instrument to keep, in files that hold several")
    add("--time-unit", metavar="UNIT", help="of numeric times: s, ms, us, ns or days")
    add("--day-first", action=argparse.BooleanOptionalAction, help="01/02 is the 1st of February")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")


def run(arguments: argparse.Namespace) -> int:
    from sigmm_utils.ticks import calibrate, read_ticks

    options = {name: getattr(arguments, name) for name in _READING}
    columns = _columns(arguments.columns or [""])
    ticks = read_ticks(arguments.trades, arguments.quotes, columns=columns, **options)
    fit = calibrate(ticks, arguments.min_depth)
    if arguments.json:
        text = json.dumps(_fields(fit, arguments.hawkes), indent=2)
    else:
        text = "\n\n".join(map(str, [ticks, fit, fit.hawkes] if arguments.hawkes else [ticks, fit]))
    encoding = sys.stdout.encoding or "utf-8"  # a legacy console has no √
    print(text.encode(encoding, "replace").decode(encoding))
    return 0


def _columns(options: list[str]) -> Any:
    if len(options) > 2:
        raise ValueError(f"--columns may be given once for each file, got it {len(options)} times")
    mappings = [dict(map(_column, filter(None, option.split(",")))) for option in options]
    return mappings[0], mappings[-1]


def _column(item: str) -> tuple[str, str | int | None]:
    role, _, name = (part.strip() for part in item.partition("="))
    if not name:
        raise ValueError(f"--columns takes ROLE=NAME pairs with commas between, got {item!r}")
    return role, None if name == "None" else int(name) if name.isdecimal() else name


def _fields(fit: "Calibration", with_hawkes: bool) -> dict[str, Any]:
    fields = {
        "format": "sigmm-calibration",
        "version": FORMAT_VERSION,
        "rate": fit.rate,
        "fill_decay": fit.fill_decay,
        "volatility": fit.volatility,
        "stderr": _finite(fit.stderr),
        "warnings": fit.warnings,
        "orders": len(fit.ticks.orders),
        "duration": fit.ticks.duration,
        "tick": fit.ticks.tick,
        "recognised": fit.ticks.recognised,
        "dropped": fit.ticks.dropped,
    }
    if with_hawkes:
        hawkes = fit.hawkes
        fields["hawkes"] = {name: getattr(hawkes.flow, name) for name in hawkes.stderr} | {
            "stderr": _finite(hawkes.stderr),
            "branching_ratio": hawkes.flow.branching_ratio,
            "distance": hawkes.distance,
            "critical_distance": hawkes.critical_distance,
        }
    return fields


def _finite(errors: dict[str, float]) -> dict[str, float | None]:
    return {name: error if math.isfinite(error) else None for name, error in errors.items()}
