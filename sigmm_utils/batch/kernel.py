"""The program that starts a notebook's kernel for `sigmm`.

It runs as a script and imports nothing of sigmm's, which a notebook may never need.
"""

import json
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

SETTING = "SIGMM_RUN"  # the environment variable that names the file of `setting`


@cache
def setting() -> dict[str, Any]:
    """What `sigmm` has arranged for this run. It is empty in a kernel that another started."""
    return json.loads(Path(os.environ[SETTING]).read_bytes()) if SETTING in os.environ else {}


def _file_logger(log: str) -> Callable[[str, tuple], None]:
    """An audit hook that logs each file that is opened, and each folder that is listed."""
    stream = open(log, "ab", buffering=0)  # noqa: SIM115 (for as long as the kernel lives)

    def hook(event: str, arguments: tuple) -> None:
        if event not in {"open", "import", "os.listdir", "os.scandir"}:
            return
        path = arguments[event == "import"]  # an import names its file if that is compiled code
        searching = event.startswith("os.") and "importlib" in sys._getframe(1).f_code.co_filename
        if isinstance(path, str | os.PathLike) and not searching:
            written = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
            stream.write(json.dumps([os.path.abspath(path), bool(written)]).encode() + b"\n")

    return hook


def main() -> None:
    if not sys.flags.safe_path:
        del sys.path[0]  # this file's folder, whose numbers.py would hide Python's
    from ipykernel.kernelapp import IPKernelApp

    app = IPKernelApp.instance()
    app.initialize()
    # After the standard library, as in Jupyter, so that a user's signal.py cannot hide Python's.
    place = sys.path.index("") if "" in sys.path else len(sys.path)
    sys.path[place:place] = [*setting()["roots"].values()]
    if Path("matplotlibrc").exists():  # this one comes before the one that MATPLOTLIBRC names
        import matplotlib

        matplotlib.rcdefaults()
    if "log" in setting():
        sys.addaudithook(_file_logger(setting()["log"]))
    app.start()


if __name__ == "__main__":
    main()
