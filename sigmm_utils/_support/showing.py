"""What a run shows to its reader, in a notebook or in a terminal."""

import html
import re
import sys
from pathlib import Path
from typing import Any


def escaped(text: object) -> str:
    """Make `text` safe to put in a line of Markdown, where it then reads as it was written.

    Use it on whatever may quote a user's own words, such as the name of a file.

    Examples
    --------
    >>> print(escaped("<b>__day__.csv"))
    &lt;b&gt;\\_\\_day\\_\\_.csv
    """
    line = html.escape(" ".join(str(text).split()), quote=False)
    line = re.sub(r"[\\`*_\[\]|~]", r"\\\g<0>", line)
    return line.replace("$", "<span>$</span>")  # MathJax pairs dollars only within one element


def current_kernel() -> Any:
    """The kernel of the notebook that is running this code, or None."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return getattr(shell, "kernel", None)


def is_watched() -> bool:
    """Whether someone sees the output as it comes. Unlike JupyterLab, papermill takes no input."""
    kernel = current_kernel()
    return kernel.get_parent()["content"].get("allow_stdin") if kernel else sys.stderr.isatty()


def warning_line(message: Any, category: type, filename: str, lineno: int, line: Any = None) -> str:
    """A `warnings.formatwarning` that names the file without its folder."""
    return f"{Path(filename).name}: {category.__name__}: {message}\n"


def show(markdown: str) -> None:
    if current_kernel() is None:
        print(markdown.replace("**", ""))
    else:
        from IPython.display import Markdown, display

        display(Markdown(markdown))
