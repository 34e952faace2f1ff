"""Progress bars that move while a notebook runs, and leave nothing in it when it is saved."""

import io
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from sigmm_utils._support.threads import Bar


def current_kernel() -> Any:
    """The IPython shell of the notebook that is running this code, or None."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if hasattr(shell, "kernel") else None


class _LiveLine(io.StringIO):
    """Shows each redraw of a bar in one output, updated in place. It needs no widgets."""

    encoding = "utf-8"

    def __init__(self) -> None:
        super().__init__()
        self._stderr = sys.stderr
        self._output: Any = None

    def write(self, text: str) -> int:
        from IPython.display import display

        if text.startswith("\r") and self._output is None:
            self._output = display({"text/plain": text.strip()}, raw=True, display_id=True)
        elif text.startswith("\r"):
            self._output.update({"text/plain": text.strip()}, raw=True)
        elif text.replace("\x1b[A", "").strip():  # a warning, and not a move of the cursor
            self._stderr.write(text)
        return len(text)


@contextmanager
def bar_stream() -> Iterator[TextIO]:
    """Where tqdm should draw: a line that vanishes in a notebook, and stderr anywhere else."""
    if current_kernel() is None:
        yield sys.stderr
        return
    line = _LiveLine()
    try:
        yield line
    finally:
        line.write("\r")


@contextmanager
def terminal_bar(label: str, total: int, **options: Any) -> Iterator[Bar]:
    """A command's progress bar, shown only in a terminal. Its clock ticks during a long step."""
    closing = threading.Event()
    with Bar(desc=label, total=total, disable=None, **options) as bar:

        def tick() -> None:
            while not closing.wait(1.0):
                bar.refresh()

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield bar
        finally:
            closing.set()
            ticker.join()
