"""`sigmm backtest`: a walk-forward study of recorded ticks, with its report and its policy.

Files of plainly more rows than training takes are refused unread. The report is printed first, and
the files are then replaced together, so that an interrupted run never mixes two studies.
"""

import argparse
import base64
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from sigmm_utils._support import views
from sigmm_utils._support.replacing import replacing_together
from sigmm_utils.batch.numbers import numbers_json
from sigmm_utils.plots.style import render, render_files
from sigmm_utils.ticks.commands.reading_flags import add_reading_arguments, read, show
from sigmm_utils.ticks.files.sources import check_size, expand
from sigmm_utils.ticks.learn.training import check_rows
from sigmm_utils.ticks.plots.backtest import plot_backtest, plot_sensitivity, single_panels
from sigmm_utils.ticks.plots.panels import INTERVALS
from sigmm_utils.ticks.study.backtest import Backtest
from sigmm_utils.ticks.study.walk_forward import SETTINGS, walk_forward
from sigmm_utils.ticks.tape import Ticks

_DPI = 90  # which `render` makes 810 pixels: sharp on a phone, and small enough to mail
_ROUGH_COUNT = 1.5  # slack on a count of rows before reading, which includes those to be dropped


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_arguments(parser)
    add = parser.add_argument
    add("--out", default="backtest", metavar="DIR", help="where to write (default: ./backtest)")
    add("--folds", type=int, metavar="N", help="stretches to replay (default: 2)")
    add(
        "--clock-error",
        type=float,
        metavar="SECONDS",
        help="how late a trade's stamp may be, or how early a signal's (default: 0.5 or more)",
    )
    add = parser.add_argument_group("the maker and the exchange").add_argument
    add("--horizon", type=float, metavar="SECONDS", help="of one episode (default: 300)")
    add("--order-size", type=float, metavar="UNITS", help="in the files' unit of size (default: 1)")
    add("--max-inventory", type=int, metavar="ORDERS", help="long or short (default: 10)")
    add(
        "--inventory-penalty",
        type=float,
        metavar="MONEY",
        help="the cost of holding one order for one second (default: from the ticks)",
    )
    add("--latency", type=float, metavar="SECONDS", help="each way (default: 0.001)")
    add("--fee", type=float, help="the maker's, on each unit; a rebate is negative (default: 0)")
    add(
        "--taker-fee",
        type=float,
        metavar="FEE",
        help="on each unit closed at the end of an episode (default: --fee, without its sign)",
    )
    add("--fee-unit", choices=("price", "bp"), help="of both fees (default: price)")
    add("--queue", choices=("track", "back", "front"), help="the fill rule (default: track)")
    add("--tick", type=float, metavar="PRICE", help="the price step (default: from the ticks)")


def run(arguments: argparse.Namespace) -> int:
    if not (arguments.symbol or arguments.hours):  # either may leave few of the files' rows
        files = expand([arguments.trades, *arguments.quotes], "TRADES")
        check_rows(arguments.trades, check_size(files), _ROUGH_COUNT)
    ticks = read(arguments)
    names = (*SETTINGS, "horizon", "folds", "clock_error")
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    out = Path(arguments.out).expanduser()
    out.mkdir(parents=True, exist_ok=True)  # a folder that cannot be made fails before the work
    show(f"{ticks}\n")
    study = walk_forward(ticks, progress=sys.stderr.isatty(), **given)
    show(str(study))  # first, so that a write that fails does not lose it
    with replacing_together(out, last=["numbers.json"]) as draft:
        study.policy.save(draft / "policy.json")
        for name, content in _files(study, ticks, arguments).items():
            (draft / name).write_bytes(content.encode() if isinstance(content, str) else content)
    print(f"\nThe report is {out / 'report.html'}, beside its numbers and policy.", file=sys.stderr)
    return 0


def _files(study: Backtest, ticks: Ticks, arguments: argparse.Namespace) -> dict[str, str | bytes]:
    figures = {"profit": plot_backtest(study), "sensitivity": plot_sensitivity(study)}
    files: dict[str, Any] = {
        f"{name}.{kind}": content
        for name, figure in figures.items()
        for kind, content in render_files(figure).items()
    }
    files["report.html"] = _report_page(study, ticks)
    episodes = pd.concat(study.episodes, names=["policy", "episode"])
    files["episodes.csv"] = episodes.to_csv(lineterminator="\n")
    files["learned_trades.csv"] = study.trades.to_csv(index=False, lineterminator="\n")

    parameters = {
        name: value for name, value in vars(arguments).items() if name not in ("command", "out")
    }
    given = (signal.partition("=") for signal in arguments.signals)
    parameters |= study.settings | {"signals": [a + sign + Path(b).name for a, sign, b in given]}
    results = {name: estimate._asdict() for name, estimate in study.results.items()}
    told = ("verdict", "findings", "doubts", "break_even_fee", "drawdown", "messages_per_fill")
    attachments = {name: getattr(study, name) for name in told}
    attachments |= {"recognised": ticks.recognised, "dropped": ticks.dropped}
    return files | {"numbers.json": numbers_json("backtest", parameters, results, attachments)}


def _report_page(study: Backtest, ticks: Ticks) -> str:
    pictures = {
        figure.axes[0].get_title(): base64.b64encode(render(figure, "png", _DPI)).decode()
        for figure in single_panels(study)
    }
    shown = {"study": study, "ticks": ticks, "pictures": pictures, "intervals": INTERVALS}
    page = views.render("ticks/commands/report.html", **shown)
    return page.replace(" ± ", "\N{NBSP}±\N{NBSP}")  # so that no estimate breaks across lines
