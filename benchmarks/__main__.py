"""Run every benchmark of speed and memory, and rewrite the table in docs/performance.md."""

import os
import platform
import re
from pathlib import Path

from benchmarks import engine, learners, notebooks, released, replay, scaling, sweep, ticks
from benchmarks.table import markdown
from sigmm_utils._support.files import write_atomically

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
TABLE = re.compile(r"(?<=<!-- table -->\n).*(?=<!-- end of table -->)", re.DOTALL)


def main() -> None:
    from llvmlite.binding import get_host_cpu_name

    rows = []
    for benchmark in (engine, learners, released, scaling, ticks, replay, sweep, notebooks):
        measured = benchmark.measure()
        print(markdown(measured), end="\n\n", flush=True)
        rows += measured
    machine = f"{os.cpu_count()} cores ({get_host_cpu_name()}), {platform.system()}"
    table = f"Measured on {machine}, Python {platform.python_version()}.\n\n{markdown(rows)}\n"
    write_atomically(PAGE, TABLE.sub(lambda _: table, PAGE.read_text(encoding="utf-8")))


if __name__ == "__main__":
    main()
