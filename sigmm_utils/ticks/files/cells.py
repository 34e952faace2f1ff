"""Cells as numbers and signs. A column is a Series whose index holds the line numbers."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils.ticks.files.text import Fault

BLANKS = ("", "nan", "null", "none", "na", "n/a")


def refuse(bad: Any, column: pd.Series, cause: str) -> None:
    """Raise for the first cell of `column` that is `bad`, if there is one."""
    if np.any(bad):
        row = int(np.argmax(np.asarray(bad)))
        cell = column.iloc[row]
        shown = "" if pd.isna(cell) else str(cell).strip()[:40]
        raise Fault(f'{column.name} "{shown}" {cause}', column.index[row])


def decimal_mark(cells: Iterable[str], separator: str) -> str:
    """The mark that a sample of a file's numbers proves, or else that its separator implies."""
    cells = [re.sub(r"\s", "", cell) for cell in cells]
    either = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
    marks = [
        found[1]
        for cell in cells
        if (found := re.fullmatch(r"[-+\d.,]*([.,])\d+([eE][-+]?\d+)?", cell))
        and cell.count(found[1]) == 1
        and not either.fullmatch(cell)
    ]
    if marks:
        return max(".,", key=marks.count)
    doubtful = [cell for cell in cells if either.fullmatch(cell) and "," in cell]
    if doubtful and (
        separator != ";" or any("." in cell for cell in cells if either.fullmatch(cell))
    ):
        raise Fault(
            f'the comma in "{doubtful[0]}" may mark decimals or thousands; '
            'set decimal to "," or "."'
        )
    return "," if doubtful else "."


def to_numbers(column: pd.Series, decimal: str) -> pd.Series:
    """Numbers, with NaN for blanks. Whole numbers stay whole: a float cannot hold epoch ns."""
    numbers = column
    if column.dtype == np.float32:  # through its digits, or prices would fall off the tick grid
        numbers = column.astype(str)
    elif not pd.api.types.is_numeric_dtype(column):
        text = column.astype(object).where(column.notna(), "").astype(str)
        text = text.str.normalize("NFKC").str.strip().str.lower().str.replace("−", "-")
        thousands = "[ '’" + ("," if decimal == "." else ".") + "]"
        grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({thousands}\d{{3}})+(\{decimal}\d*)?")
        text = text.mask(grouped, text[grouped].str.replace(thousands, "", regex=True))
        if decimal == ",":
            text = text.str.translate(str.maketrans(",.", ".,"))
        numbers = pd.to_numeric(text, errors="coerce")
        refuse(numbers.isna() & ~text.isin(BLANKS), column, "is not a number")
    if numbers.dtype != np.int64:
        numbers = numbers.astype(float)
        refuse(np.isinf(numbers.to_numpy()), column, "is not a finite number")
    return numbers


def to_codes(column: pd.Series, codes: Mapping[str, int], advice: str) -> NDArray[np.int8]:
    """Look each label up in `codes`, whatever its case. A blank is looked up as ""."""
    labels = column.astype("category").cat
    keys = [str(label).strip().lower().removesuffix(".0") for label in [*labels.categories, ""]]
    unknown = np.iinfo(np.int8).min
    table = np.array([codes.get("" if key in BLANKS else key, unknown) for key in keys], np.int8)
    values = table[labels.codes.to_numpy()]
    refuse(values == unknown, column, advice)
    return values
