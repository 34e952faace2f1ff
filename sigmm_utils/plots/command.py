"""`sigmm redraw`: the paper's figures again, from their CSV files."""

import os
from argparse import ArgumentParser, Namespace
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from sigmm_utils._support.files import write_atomically
from sigmm_utils.plots.paper import draw, tables_in
from sigmm_utils.plots.style import render_files


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", help="holds any of figure_1.csv to figure_5.csv")
    add("--style", action="append", default=[], help="a .mplstyle file, or a matplotlib style")
    add("--width", type=float, metavar="INCHES", help="(default: the style's, or else 5.5)")
    add("--out", default="output/redrawn", metavar="DIR", help="(default: output/redrawn)")


def run(arguments: Namespace) -> int:
    tables = tables_in(arguments.folder)
    with ProcessPoolExecutor(min(len(tables), os.cpu_count() or 1)) as pool:
        look = arguments.style, arguments.width
        drawn = {n: pool.submit(_files, n, tables[n], *look) for n in sorted(tables, reverse=True)}
    for number, files in drawn.items():
        for kind, content in files.result().items():
            write_atomically(Path(arguments.out, f"figure_{number}.{kind}"), content)
    print(f"drew {len(tables)} of the paper's figures in {arguments.out}")
    return 0


def _files(*figure: Any) -> dict[str, bytes]:
    return render_files(draw(*figure))
