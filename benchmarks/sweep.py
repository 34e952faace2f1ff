"""How a sweep scales: with the cores that it is given, and with the runs that it has to do."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import nbformat
import psutil

from benchmarks.table import Row, show

SIGMM = (sys.executable, "-m", "sigmm_utils.batch")
# A megabyte from each run, so a driver that held on to its runs would show it.
HEAVY_CELL = "import os, pathlib; pathlib.Path('payload').write_bytes(os.urandom(10**6))"


def seconds(*arguments: str, cores: int = 2) -> float:
    """The wall time of a sigmm command. Its folder is new, so it reuses nothing."""
    environment = os.environ | {"NUMBA_NUM_THREADS": str(cores)}
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        command = (*SIGMM, *arguments, "--out", out)
        subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - start


def write_grid(folder: Path, head: str, runs: int) -> str:
    path = folder / f"grid{runs}.yml"
    path.write_text(f"{head}\nparameters:\n  seed: {list(range(runs))}\n")
    return str(path)


def speed_up(folder: Path, runs: int) -> Row:
    head = "notebook: poisson\nquick: true"
    seconds("sweep", write_grid(folder, head, 1))  # compiles the kernels
    grid = write_grid(folder, head, runs)
    one, two = (seconds("sweep", grid, "--jobs", str(cores), cores=cores) for cores in (1, 2))
    work = f"A sweep of {runs} quick Poisson runs, `--jobs 2`"
    return Row(work, f"{two:.0f} s", f"one core: {one:.0f} s", f"{one / two:.2f}×")


def driver_megabytes(folder: Path, runs: int) -> float:
    """The peak resident memory of the sweep's own process, without its kernels."""
    cells = [
        nbformat.v4.new_code_cell("seed = 0", metadata={"tags": ["parameters"]}),
        nbformat.v4.new_code_cell(HEAVY_CELL),
    ]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), folder / "heavy.ipynb")
    grid = write_grid(folder, "notebook: heavy.ipynb", runs)
    command = (*SIGMM, "sweep", grid, "--jobs", "2", "--out", str(folder / f"out{runs}"))
    driver, peak = psutil.Popen(command, stdout=subprocess.DEVNULL), 0
    while driver.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, driver.memory_info().rss)
        time.sleep(0.05)
    if driver.returncode:
        raise subprocess.CalledProcessError(driver.returncode, command)
    return peak / 1e6


def memory(folder: Path, few: int, many: int) -> Row:
    small, large = (driver_megabytes(folder, runs) for runs in (few, many))
    work = f"A sweep driver's peak memory, {many} runs of 1 MB each"
    return Row(work, f"{large:.0f} MB", f"{few} runs: {small:.0f} MB", f"{large / small:.2f}×")


def measure(timed_runs: int = 4, few: int = 4, many: int = 40) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return [speed_up(Path(folder), timed_runs), memory(Path(folder), few, many)]


if __name__ == "__main__":
    show(measure())
