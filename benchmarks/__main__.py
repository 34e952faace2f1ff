"""Run the benchmarks of speed and memory, or those named, and rewrite docs/performance.md."""

import re
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.table import HEADER, markdown
from sigmm_utils._support.files import write_atomically

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
NAMES = ("calls", "engine", "learners", "scaling", "ticks", "replay", "sweep")


def main() -> None:
    for name in sys.argv[1:] or NAMES:
        benchmark = import_module(f"benchmarks.{name}")
        if rows := benchmark.measure():
            table = markdown(rows, getattr(benchmark, "HEADER", HEADER))
            print(table, end="\n\n", flush=True)
            page = PAGE.read_text(encoding="utf-8")
            place = re.search(f"<!-- {name} -->\n(.*?)<!-- end -->", page, re.DOTALL)
            write_atomically(PAGE, f"{page[: place.start(1)]}{table}\n{page[place.end(1) :]}")


if __name__ == "__main__":
    main()
