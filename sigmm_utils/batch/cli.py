"""The `sigmm` command. Bad input gets one line and a non-zero exit, never a traceback."""

import argparse
import re
import sys
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

from sigmm_utils.batch.notebooks import bundled_notebooks, copy_notebooks, short_name
from sigmm_utils.batch.reproduce import reproduce

BAD_INPUT, INTERRUPTED = 2, 130


class _Parser(argparse.ArgumentParser):
    """A command gets its arguments only once it is chosen, so no other command is imported."""

    def __init__(self, set_up: Callable[[Any], None] | None = None, **options: Any) -> None:
        super().__init__(**options)
        self._set_up = set_up
        # argparse would take -1e-2 and -inf for options, and hide the parameter's own complaint.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)

    def parse_known_args(self, *given: Any, **named: Any) -> Any:
        if self._set_up:
            self._set_up(self)
            self._set_up = None
        return super().parse_known_args(*given, **named)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{self.prog}: {message}")


def main(argv: Sequence[str] | None = None) -> int:
    try:
        arguments = _parser().parse_args(argv)
        return arguments.command(arguments)
    except KeyboardInterrupt:
        return _refuse("interrupted; what had finished is kept", INTERRUPTED)
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except ValueError as error:
        return _refuse(str(error))
    except MemoryError:
        return _refuse("out of memory; give fewer files, or a smaller run")


def _refuse(message: str, status: int = BAD_INPUT) -> int:
    print(" ".join(message.splitlines()), file=sys.stderr)
    return status


def _parser() -> _Parser:
    parser = _Parser(prog="sigmm", description="Signature methods for optimal market making.")
    parser.add_argument("--version", action="version", version=metadata.version("sigmm"))
    commands = parser.add_subparsers(title="commands", required=True)
    for name, summary, set_up in (
        ("reproduce", "run notebooks and write their figures", _reproduce_arguments),
        ("sweep", "run a notebook over a grid of parameters", _sweep_arguments),
        ("calibrate", "fit a market to trades and quotes", _calibrate_arguments),
        ("backtest", "learn from ticks, test on later ones", _backtest_arguments),
        ("notebooks", "copy the notebooks to a folder for editing", _copy_arguments),
    ):
        commands.add_parser(name, help=summary, description=summary, set_up=set_up)
    return parser


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _add_jobs(parser: Any) -> None:
    parser.add_argument(
        "--jobs",
        type=int,
        metavar="N",
        help="how many notebooks run at once (default: one for each core)",
    )


def _reproduce_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(command=_reproduce)
    add = parser.add_argument
    names = ", ".join(map(short_name, bundled_notebooks()))
    add(
        "notebooks",
        nargs="*",
        metavar="NOTEBOOK",
        help=f"the path of a notebook, or one of {names} (default: all of these)",
    )
    add(
        "--out",
        type=_path,
        default=".",
        metavar="DIR",
        help="write figures to DIR/figures, and executed notebooks to DIR/runs (default: .)",
    )
    add("--paper", action="store_true", help="draw only the paper's figures, in DIR/figures/paper")
    add("--quick", action="store_true", help="make a trial run: short trainings and few episodes")
    add(
        "-p",
        dest="parameters",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter in each chosen notebook that has it; write a list as 1,4,16",
    )
    _add_jobs(parser)
    add("--in-place", action="store_true", help="also save the outputs in the notebooks themselves")


def _reproduce(arguments: argparse.Namespace) -> int:
    given = dict(arguments.parameters) | ({"quick": True} if arguments.quick else {})
    options = arguments.jobs, arguments.in_place, arguments.paper
    return reproduce(arguments.notebooks, arguments.out, given, *options)


def _sweep_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(command=_sweep)
    parser.add_argument(
        "grid",
        type=_path,
        metavar="GRID.yml",
        help="a YAML file that names the notebook and lists the values of its parameters",
    )
    parser.add_argument(
        "--out",
        type=_path,
        required=True,
        metavar="DIR",
        help="write the runs and results.csv to DIR; runs that are already there are not repeated",
    )
    where = parser.add_mutually_exclusive_group()
    _add_jobs(where)
    where.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run on the Dask cluster whose scheduler is at ADDRESS, as in tcp://127.0.0.1:8786",
    )


def _sweep(arguments: argparse.Namespace) -> int:
    from sigmm_utils.batch.sweep import sweep

    return sweep(arguments.grid, arguments.out, arguments.jobs, arguments.scheduler)


def _calibrate_arguments(parser: argparse.ArgumentParser) -> None:
    from sigmm_utils.ticks.commands import calibrate

    calibrate.add_arguments(parser)
    parser.set_defaults(command=calibrate.run)


def _backtest_arguments(parser: argparse.ArgumentParser) -> None:
    from sigmm_utils.ticks.commands import backtest

    backtest.add_arguments(parser)
    parser.set_defaults(command=backtest.run)


def _copy_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(command=_copy)
    parser.add_argument(
        "folder",
        type=_path,
        nargs="?",
        default="notebooks",
        metavar="DIR",
        help="where to put them; no file is replaced (default: ./notebooks)",
    )


def _copy(arguments: argparse.Namespace) -> int:
    copied = len(copy_notebooks(arguments.folder))
    kept = len(bundled_notebooks()) - copied
    print(f"copied {copied} notebooks to {arguments.folder}, and left {kept} that were there")
    return 0
