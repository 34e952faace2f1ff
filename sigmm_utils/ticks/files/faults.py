"""Errors that name a file and its line."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd


class Fault(ValueError):
    """What is wrong with a table, and then any line. The reader adds the table's name."""


@contextmanager
def faults_of(name: str, unit: str = "line") -> Iterator[None]:
    """Turn a Fault into the one line that users see."""
    try:
        yield
    except Fault as fault:
        cause, *line = fault.args
        place = f", {unit} {line[0]}" if line else ""
        raise ValueError(f"{name}{place}: {printable(cause)}") from None


def refuse(bad: Any, column: pd.Series, cause: str) -> None:
    """Raise for the first `bad` cell of a column whose index holds the line numbers, if any is."""
    if np.any(bad):
        row = int(np.argmax(np.asarray(bad)))
        cell = column.iloc[row]
        said = "is blank or NaN" if pd.isna(cell) else f'"{str(cell).strip()[:40]}" {cause}'
        raise Fault(f"{column.name} {said}", column.index[row])


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
