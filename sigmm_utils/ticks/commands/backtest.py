"""`sigmm backtest`: a walk-forward study of recorded ticks, with its figures and its policy."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sigmm_utils._support.files import write_atomically
from sigmm_utils.batch.numbers import numbers_json
from sigmm_utils.ticks.commands.reading_flags import add_reading_arguments, read

if TYPE_CHECKING:
    from sigmm_utils.ticks.study.backtest import Backtest

_MARKET = ("horizon", "max_inventory", "inventory_penalty", "latency", "fee", "queue", "tick")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_arguments(parser)
    add = parser.add_argument
    add("--out", default="backtest", metavar="DIR", help="where to write (default: ./backtest)")
    add("--folds", type=int, default=2, metavar="N", help="stretches to replay (default: 2)")
    add = parser.add_argument_group("the maker and the exchange").add_argument
    add("--horizon", type=float, metavar="SECONDS", help="of one episode (default: 300)")
    add("--max-inventory", type=int, metavar="UNITS", help="long or short (default: 10)")
    add(
        "--inventory-penalty",
        type=float,
        metavar="PRICE",
        help="the cost of one unit squared, held for one second (default: from the ticks)",
    )
    add("--latency", type=float, metavar="SECONDS", help="each way (default: 0.001)")
    add("--fee", type=float, metavar="PRICE", help="of one unit; a rebate is negative (default: 0)")
    add("--queue", choices=("track", "back", "front"), help="the fill rule (default: track)")
    add("--tick", type=float, metavar="PRICE", help="the price step (default: from the ticks)")


def run(arguments: argparse.Namespace) -> int:
    from sigmm_utils.ticks.study.walk_forward import walk_forward

    ticks = read(arguments)
    given = {name: value for name in _MARKET if (value := getattr(arguments, name)) is not None}
    out = Path(arguments.out).expanduser()
    out.mkdir(parents=True, exist_ok=True)  # a folder that cannot be made fails before the work
    _show(f"{ticks}\n")
    study = walk_forward(ticks, folds=arguments.folds, progress=sys.stderr.isatty(), **given)
    _write(study, arguments, out)
    _show(f"The figures, the numbers and the policy are in {out}.\n\n{study}")
    return 0


def _show(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"  # a legacy console has no ±
    print(text.encode(encoding, "replace").decode(encoding), flush=True)


def _write(study: "Backtest", arguments: argparse.Namespace, out: Path) -> None:
    """The numbers go last, so that a folder with new numbers has new figures too."""
    import pandas as pd

    from sigmm_utils.batch.report import render
    from sigmm_utils.ticks.plots.backtest import plot_backtest, plot_sensitivity

    files: dict[str, str | bytes] = {}
    for name, figure in (
        ("profit", plot_backtest(study)),
        ("sensitivity", plot_sensitivity(study)),
    ):
        files |= {f"{name}.{kind}": render(figure, kind) for kind in ("png", "pdf")}
    episodes = pd.concat(study.episodes, names=["policy", "episode"])
    files["episodes.csv"] = episodes.to_csv(lineterminator="\n")

    parameters: dict[str, Any] = {
        name: value for name, value in vars(arguments).items() if name not in ("command", "out")
    }
    parameters |= {name: getattr(study.folds[0].market, name) for name in _MARKET}
    results = {name: estimate.estimate._asdict() for name, estimate in study.results.items()}
    attachments = {"verdict": study.verdict, "findings": study.findings}
    files["numbers.json"] = numbers_json("backtest", parameters, results, attachments)
    study.policy.save(out / "policy.json")
    for name, content in files.items():
        write_atomically(out / name, content)
