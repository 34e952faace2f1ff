"""The `sigmm` command. Bad input gets one line and a non-zero exit, never a traceback."""

import argparse
import re
import sys
from collections.abc import Sequence
from importlib import import_module, metadata
from typing import Any, NoReturn

BAD_INPUT, INTERRUPTED = 2, 130
# Each command's module, which has `add_arguments(parser)` and `run(arguments)`, and its summary.
COMMANDS = {
    "reproduce": ("batch.reproduce", "run notebooks and write their figures"),
    "redraw": ("plots.command", "draw the paper's figures again, from their CSV files"),
    "sweep": ("batch.sweep", "run a notebook over a grid of parameters"),
    "calibrate": ("ticks.commands.calibrate", "fit a market to trades and quotes"),
    "backtest": ("ticks.commands.backtest", "learn from ticks, test on later ones"),
    "notebooks": ("batch.notebooks", "copy the notebooks to a folder for editing"),
}


class _Parser(argparse.ArgumentParser):
    """A command gets its arguments only once it is chosen, so no other command is imported."""

    def __init__(self, module: str = "", **options: Any) -> None:
        super().__init__(**options)
        self._module = module
        # argparse would take -1e-2 and -inf for options, and hide the parameter's own complaint.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)

    def parse_known_args(self, *given: Any, **named: Any) -> Any:
        if self._module and not self.get_default("command"):
            command = import_module(f"sigmm_utils.{self._module}")
            command.add_arguments(self)
            self.set_defaults(command=command.run)
        return super().parse_known_args(*given, **named)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{self.prog}: {message}")


def main(argv: Sequence[str] | None = None) -> int:
    # nbformat's jsonschema would spend over a second on this optional grammar, which it never uses.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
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
    for name, (module, summary) in COMMANDS.items():
        commands.add_parser(name, help=summary, description=summary, module=module)
    return parser
