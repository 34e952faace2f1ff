"""The rows that every benchmark returns, and their Markdown table."""

from collections.abc import Iterable
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    ours: str
    peer: str = ""
    ratio: str = ""


def markdown(rows: Iterable[Row]) -> str:
    header = Row("Work", "sigmm", "Beside", "Ratio")
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, Row(*["---"] * 4), *rows])


def show(rows: Iterable[Row]) -> None:
    print(markdown(rows))
