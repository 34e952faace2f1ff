"""Reading and calibrating tick files, beside the time that pandas takes only to load them."""

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.measuring import in_new_process, peak_bytes, timed
from benchmarks.table import Row, show
from sigmm_utils import Bachelier, Market, Poisson
from sigmm_utils.ticks import calibrate, read_ticks, simulate_ticks
from sigmm_utils.ticks.synthetic import QUOTES_PER_ORDER

ROWS = 10_000_000
REPEATS = 3
PARTS = 10  # of the trades and of the quotes, for the case of many files
RATE = 5.0
MARKET = Market(Poisson(RATE), Bachelier(0.02), fill_decay=20.0, tick=0.01)
START = np.datetime64("2024-03-04T00:00:00", "us")


def write_files(folder: Path, rows: int, dates: bool) -> None:
    """The trades and the quotes, each as one file and also cut into parts."""
    frames = simulate_ticks(MARKET, rows / (2 * RATE * (1 + QUOTES_PER_ORDER)))
    for frame, kind in zip(frames, ("trades", "quotes"), strict=True):
        stamps = START + np.rint(frame["time"].to_numpy() * 1e6).astype("timedelta64[us]")
        frame = frame.assign(time=stamps if dates else stamps.astype(np.int64))
        header = ",".join(frame.columns) + "\n"
        with (folder / f"whole_{kind}.csv").open("w") as whole:
            whole.write(header)
            for number, part in frame.groupby(frame.index * PARTS // len(frame)):
                lines = part.to_csv(index=False, header=False, lineterminator="\n")
                (folder / f"part_{kind}_{number}.csv").write_text(header + lines)
                whole.write(lines)


def fit(paths: list[Path]) -> None:
    calibrate(read_ticks(paths))


def load(paths: list[Path], **options: Any) -> None:
    for path in paths:
        pd.read_csv(path, **options)


def time_and_memory(work: Callable[[list[Path]], None], paths: list[Path]) -> tuple[float, float]:
    """The best of a few runs in seconds, and the whole process's peak memory in GB."""
    return min(timed(partial(work, paths)) for _ in range(REPEATS)), peak_bytes() / 1e9


def compare(rows: int, dates: bool, *cuts: str) -> list[tuple[float, float, float]]:
    """Our seconds, our GB and pandas' seconds, on the files "whole" or in "part"s.

    pandas leaves `dates` as text, so it is then timed once more, and made to parse them.
    """
    parsing = partial(load, parse_dates=["time"], date_format="ISO8601")
    peers, results = [load, parsing] if dates else [load], []
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(write_files, Path(folder), rows, dates)
        for cut in cuts:
            paths = sorted(Path(folder).glob(f"{cut}_*"))
            ours = in_new_process(time_and_memory, fit, paths)
            results += [(*ours, in_new_process(time_and_memory, peer, paths)[0]) for peer in peers]
    return results


def measure(rows: int = ROWS) -> list[Row]:
    cases = [
        ("Epoch µs", ""),
        (f"The same in {2 * PARTS} files", ""),
        ("ISO dates", ", left as text"),
        ("ISO dates", ", parsed"),
    ]
    results = [*compare(rows, False, "whole", "part"), *compare(rows, True, "whole")]
    return [
        Row(
            case,
            f"{seconds:.2f} s, {memory:.2f} GB",
            f"pandas{how}: {peer:.2f} s",
            f"{peer / seconds:.2f}×",
        )
        for (case, how), (seconds, memory, peer) in zip(cases, results, strict=True)
    ]


if __name__ == "__main__":
    show(measure(int(sys.argv[1]) if sys.argv[1:] else ROWS))
