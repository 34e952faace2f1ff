"""How long `sigmm reproduce` takes, from an empty folder, with the kernels already compiled."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.table import Row, show

SIGMM = (sys.executable, "-m", "sigmm_utils.batch")


def seconds(*arguments: str, cores: int = 2) -> float:
    """The wall time of a sigmm command. Its folder is new, so it reuses nothing."""
    environment = os.environ | {"NUMBA_NUM_THREADS": str(cores)}
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        command = (*SIGMM, *arguments, "--out", out)
        subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - start


def measure() -> list[Row]:
    seconds("reproduce", "--quick")  # compiles the kernels
    return [
        Row(f"{work}, two cores", f"{seconds('reproduce', *arguments):.0f} s")
        for work, arguments in (("All notebooks, quick", ("--quick",)), ("All notebooks", ()))
    ]


if __name__ == "__main__":
    show(measure())
