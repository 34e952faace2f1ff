"""`sigmm redraw`: the paper's figures again, from their CSV files."""

from argparse import ArgumentParser, Namespace

from sigmm_utils.plots.paper import redraw


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", help="holds any of figure_1.csv to figure_5.csv")
    add("--style", action="append", default=[], help="a .mplstyle file, or a matplotlib style")
    add("--width", type=float, metavar="INCHES", help="(default: the style's, or else 5.5)")
    add("--out", default="output/redrawn", metavar="DIR", help="(default: output/redrawn)")


def run(arguments: Namespace) -> int:
    figures = redraw(arguments.folder, arguments.style, arguments.width, arguments.out)
    print(f"drew {len(figures)} of the paper's figures in {arguments.out}")
    return 0
