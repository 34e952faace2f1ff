"""The rows that every benchmark returns, and their Markdown table."""

from collections.abc import Iterable
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    ours: str
    peer: str = ""
    ratio: str = ""


HEADER = Row("Work", "sigmm", "Beside", "Ratio")


def markdown(rows: Iterable[Row], header: Row = HEADER) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, Row(*["---"] * 4), *rows])


def show(rows: Iterable[Row], header: Row = HEADER) -> None:
    print(markdown(rows, header))
