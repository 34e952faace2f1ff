"""The options of `read_ticks` as flags, for every command that reads trades and quotes."""

import argparse
import inspect
import json
import os
import re
import sys
from contextlib import suppress
from typing import Any

from sigmm_utils.ticks import Ticks, read_ticks


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add TRADES, QUOTES and the flags that say how to read them."""
    add = parser.add_argument
    add("trades", metavar="TRADES", help="trades, or both: a file, a folder or a 'quoted glob'")
    add("quotes", metavar="QUOTES", nargs="*", help="the quotes likewise, or any further files")
    add = parser.add_argument_group("reading the files").add_argument
    add("--hours", nargs=2, metavar=("FROM", "TO"), help="the hours to keep, as in 09:35 16:00")
    add("--time-zone", metavar="ZONE", help="of the hours and of local times, as in Europe/London")
    add(
        "--quote-delay",
        type=float,
        default=0.0,
        metavar="SECONDS",
        help="by how much the quotes' clock runs later than the trades'",
    )
    add(
        "--signal",
        action="append",
        default=[],
        dest="signals",
        metavar="NAME[=FILES]",
        help="a numeric column of your own, or another instrument's files, as in 'spy=spy/*.zip'",
    )
    add(
        "--signal-option",
        action="append",
        default=[],
        nargs=3,
        metavar=("NAME", "OPTION", "VALUE"),
        help="how to read such files: delay, symbol, columns, time-zone, time-unit, day-first or "
        "decimal, as in spy delay 0.002",
    )
    add("--quote-lot", type=float, metavar="UNITS", help="traded units to a quoted one, as in 100")
    add("--keep-off-exchange", action="store_true", help="keep prints made off the exchanges")
    add(
        "--merge-within",
        type=float,
        metavar="SECONDS",
        help="prints of one side this close are one order (default: one time stamp, or a sweep)",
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


def read(arguments: argparse.Namespace) -> Ticks:
    """The ticks that the parsed arguments ask for."""
    keywords = list(inspect.signature(read_ticks).parameters)[2:]
    options = {name: getattr(arguments, name) for name in keywords}
    columns = arguments.columns and _columns(arguments.columns)
    files = [arguments.trades, *arguments.quotes]
    if len(files) > 2 and columns and columns[0] != columns[1]:
        raise ValueError("--columns is given twice, so give TRADES and QUOTES as two quoted globs")
    sources = [files] if len(files) > 2 else files  # as when the shell has expanded a glob
    options |= {"columns": columns, "signals": _signals(arguments)}
    return read_ticks(*sources, **options)


def show(text: str) -> None:
    """Print a report, even on a legacy console that has no ± or √."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), flush=True)


def _signals(arguments: argparse.Namespace) -> dict[str, Any]:
    signals: dict[str, Any] = {}
    for given in arguments.signals:
        name, _, files = given.partition("=")
        if re.search(r"[/\\*]|\.[A-Za-z]", files) or (files and os.path.exists(files)):
            signals[name] = {"files": [*(signals.get(name) or {}).get("files", []), files]}
        else:  # a column, whose name may hold = too
            signals[given] = None
    for name, option, text in arguments.signal_option:
        if signals.get(name) is None:
            raise ValueError(f"--signal-option is for {name}, so give --signal {name}=FILES too")
        signals[name][option := option.replace("-", "_")] = _value(option, text)
    return signals


def _value(option: str, text: str) -> Any:
    """An option's value as `read_ticks` takes it. What is wrong is left for that to name."""
    if option == "columns":
        return _columns([text])[0]
    with suppress(ValueError):
        return json.loads(text.lower()) if option in ("delay", "day_first") else text
    return text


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
