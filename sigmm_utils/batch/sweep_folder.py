"""A sweep's folder. Each run in it is complete or absent, and one sweep holds it at a time."""

import json
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from filelock import SoftFileLease, Timeout
from platformdirs import user_cache_path

from sigmm_utils._support.files import read_versioned, write_atomically
from sigmm_utils._support.replacing import replacing_together
from sigmm_utils.batch.numbers import Numbers, numbers_in, read_numbers
from sigmm_utils.batch.provenance import digest, fingerprint
from sigmm_utils.batch.worker import Outcome

SWEEP_FORMAT, SWEEP_VERSION = "sigmm-sweep", 2  # a run of version 1 does not list what it read
MANIFEST = "manifest.json"
TABLE, EARLIER, PLOTS = "results.csv", "earlier_results.csv", ("results.png", "results.pdf")
LEASE_SECONDS = 4  # a sweep that has given no sign of life for this long is taken to be dead


class SweepFolder:
    """`done` has the folder of each run that was found or kept, by the run's name."""

    def __init__(self, path: Path, roots: dict[str, str]) -> None:
        self.path, self._roots = path, roots
        self.done: dict[str, str] = {}
        self._fingerprint_now = cache(self._fingerprint)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Hold the folder, unless another sweep does, or it has others' files under our names."""
        marker = self.path / "sweep.json"
        taken = [n for n in (TABLE, EARLIER, *PLOTS, "runs", "failed") if (self.path / n).exists()]
        if marker.exists():
            read_versioned(marker, SWEEP_FORMAT, SWEEP_VERSION)
        elif taken:
            raise ValueError(f"{self.path / taken[0]} is not a sweep's, so give another --out")
        self.path.mkdir(parents=True, exist_ok=True)
        lease = SoftFileLease(self.path / ".sweep-lock", lease_duration=LEASE_SECONDS)
        try:
            held = lease.acquire(timeout=1.5 * LEASE_SECONDS)
        except Timeout:
            raise ValueError(f"another sweep is running in {self.path}") from None
        with held:
            with replacing_together(self.path):  # which undoes what a killed sweep left half done
                stamp = {"format": SWEEP_FORMAT, "version": SWEEP_VERSION}
                write_atomically(marker, json.dumps(stamp) + "\n")
            yield

    def find(self, names: Iterable[str]) -> None:
        """Note which of these runs are all there, with nothing that they read changed since."""
        kept = defaultdict(list)
        for path in sorted(self.path.glob("runs/*")):
            kept[path.name.partition("+")[0]].append(f"runs/{path.name}")
        for name in names:
            for run in (run for run in kept[name] if self.numbers(run) is not None):
                reads = json.loads((self.path / run / MANIFEST).read_bytes()).get("reads", {})
                if all(self._fingerprint_now(key) == then for key, then in reads.items()):
                    self.done[name] = run

    def numbers(self, run: str) -> Numbers | None:
        """A run's numbers file, which is empty if it wrote none, or None unless it is all there."""
        folder = self.path / run
        with suppress(OSError, ValueError, KeyError, TypeError):
            manifest = json.loads((folder / MANIFEST).read_bytes())
            if all((folder / file).is_file() for file in manifest["files"]):
                return read_numbers(folder / manifest["numbers"]) if manifest["numbers"] else {}
        return None

    def keep(self, name: str, outcome: Outcome) -> None:
        """Put a run in failed/, or in runs/, where one that read other files keeps its place."""
        reads = {self._key(path): then for path, then in outcome.reads.items()}
        run = failed = f"failed/{name}"
        if not outcome.error:
            self.done[name] = run = f"runs/{name}+{digest(reads)}" if reads else f"runs/{name}"
        with replacing_together(self.path, [run, failed]) as draft:
            for file, content in outcome.files.items():
                write_atomically(draft / run / file, content)
            numbers = next(iter(numbers_in(draft / run)), None)
            manifest = {"files": sorted(outcome.files), "numbers": numbers, "reads": reads}
            write_atomically(draft / run / MANIFEST, json.dumps(manifest, indent=1) + "\n")

    def _key(self, path: str) -> str:
        """A whole path stays in the user's cache, and the sweep's folder gets only its digest."""
        if path.partition("/")[0] in self._roots:
            return path
        with suppress(OSError):  # without it, the run is done again
            write_atomically(user_cache_path("sigmm") / digest(path), os.fsencode(path))
        return digest(path)

    def _fingerprint(self, key: str) -> str | None:
        root, _, module = key.partition("/")
        if root in self._roots:
            return fingerprint(Path(self._roots[root], module))
        with suppress(OSError):
            return fingerprint(Path(os.fsdecode((user_cache_path("sigmm") / root).read_bytes())))
        return None
