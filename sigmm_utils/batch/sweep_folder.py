"""A sweep's folder. Each run in it is complete or absent, and one sweep holds it at a time."""

import json
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from sigmm_utils._support.files import write_atomically
from sigmm_utils.batch.numbers import read_numbers, read_versioned
from sigmm_utils.batch.worker import Outcome

FORMAT, VERSION = "sigmm-sweep", 1
MANIFEST = "manifest.json"


class SweepFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._staging = path / ".staging"

    @contextmanager
    def held(self) -> Iterator[None]:
        """Lock the folder. The lock ends with its process, so a killed sweep blocks no other."""
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(self.path / ".lock").acquire(blocking=False)
        except Timeout:
            raise ValueError(f"another sweep is running in {self.path}") from None
        with lock:
            marker = self.path / "sweep.json"
            if not marker.exists():
                write_atomically(marker, json.dumps({"format": FORMAT, "version": VERSION}) + "\n")
            read_versioned(marker, FORMAT, VERSION)
            try:
                yield
            finally:
                shutil.rmtree(self._staging, ignore_errors=True)

    def numbers(self, name: str) -> dict[str, Any] | None:
        """A run's numbers file, which is empty if it wrote none, or None unless it is all there."""
        run = self.path / "runs" / name
        try:
            manifest = json.loads((run / MANIFEST).read_bytes())
            if not all((run / file).is_file() for file in manifest["files"]):
                return None
            return read_numbers(run / manifest["numbers"]) if manifest["numbers"] else {}
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def keep(self, name: str, outcome: Outcome) -> None:
        """Put a run in runs/, or in failed/. One rename does it, so no reader sees half a run."""
        draft = self._staging / uuid.uuid4().hex
        for file, content in outcome.files.items():
            write_atomically(draft / file, content)
        numbers = (file for file in outcome.files if _holds_numbers(draft / file))
        manifest = {"files": sorted(outcome.files), "numbers": next(numbers, None)}
        write_atomically(draft / MANIFEST, json.dumps(manifest, indent=1) + "\n")
        for place in ("runs", "failed"):
            shutil.rmtree(self.path / place / name, ignore_errors=True)
        target = self.path / ("failed" if outcome.error else "runs") / name
        target.parent.mkdir(exist_ok=True)
        draft.rename(target)


def _holds_numbers(path: Path) -> bool:
    try:
        return path.match("figures/*.json") and bool(read_numbers(path))
    except (ValueError, KeyError):
        return False
