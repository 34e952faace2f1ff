"""Cells as numbers and signs. A column is a Series whose index holds the line numbers."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils._support.threads import in_threads
from sigmm_utils.ticks.files.text import Fault

BLANKS = ("", "nan", "null", "none", "na", "n/a")

SAMPLE = 100_000  # rows that a check looks at, so that none slows the reading of a large file
RUNS = 20  # stretches of a file that such a sample comes from

Flags = NDArray[np.bool_]
Arrays = dict[str, NDArray]  # the columns of a table, by role


def take(arrays: Arrays, rows: slice | NDArray) -> Arrays:
    if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
        return arrays
    return {role: values[rows] for role, values in arrays.items()}


def concatenate(parts: list[Arrays]) -> Arrays:
    """The roles that all the parts have, end to end. Empties `parts` as it goes, to save memory."""
    roles = [role for role in parts[0] if all(role in part for part in parts)]
    columns = in_threads(lambda role: np.concatenate([part.pop(role) for part in parts]), roles)
    joined = dict(zip(roles, columns, strict=True))
    parts.clear()
    return joined


def even_sample(values: NDArray, count: int = 20_000) -> NDArray:
    """At most `count` of the values, evenly spaced. An odd step sees both of alternating rows."""
    return values[:: len(values) // count + 1 | 1]


def sample_runs(rows: int, count: int = SAMPLE) -> NDArray[np.intp]:
    """All of so many rows, or `count` of them in runs of neighbours from all over."""
    if rows <= count:
        return np.arange(rows)
    return (np.arange(RUNS)[:, None] * rows // RUNS + np.arange(count // RUNS)).ravel()


def runs_of(flags: NDArray[np.bool_], shortest: int) -> NDArray[np.intp]:
    """The start and the end of each run of at least `shortest` true flags, one run a row."""
    runs = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return runs[runs[:, 1] - runs[:, 0] >= shortest]


def refuse(bad: Any, column: pd.Series, cause: str) -> None:
    """Raise for the first cell of `column` that is `bad`, if there is one."""
    if np.any(bad):
        row = int(np.argmax(np.asarray(bad)))
        cell = column.iloc[row]
        shown = "" if pd.isna(cell) else str(cell).strip()[:40]
        raise Fault(f'{column.name} "{shown}" {cause}', column.index[row])


def decimal_mark(cells: Iterable[str], separator: str) -> str:
    """The mark that a sample of a file's numbers proves, or else that its separator implies."""
    cells = ["".join(cell.split()) for cell in cells]
    if not any("," in cell for cell in cells):
        return "."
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
    if numbers.dtype == np.int64:
        return numbers
    if numbers.dtype.kind in "iu" and not numbers.hasnans and not (numbers >= 2**63).any():
        return numbers.astype(np.int64)
    numbers = numbers if numbers.dtype == np.float64 else numbers.astype(float)
    refuse(np.isinf(numbers.to_numpy()), column, "is not a finite number")
    return numbers


def to_whole_numbers(column: pd.Series) -> NDArray[np.int64]:
    """Whole numbers as they are, blanks as 0, and a hash of anything else, such as a UUID."""
    if column.dtype.kind in "iu" and not column.hasnans:
        return column.to_numpy(np.int64)
    text = column.astype(object).where(column.notna(), "").astype(str).str.strip()
    text = text.str.removesuffix(".0").replace("", "0")
    digits = text.str.fullmatch("[0-9]{1,18}").to_numpy(bool)
    values = pd.util.hash_array(text.to_numpy(object), categorize=False).view(np.int64)
    values[digits] = text[digits].astype(np.int64)
    return values


def map_labels(column: pd.Series, meaning: Callable[..., Any], kind: type) -> NDArray:
    """The `meaning` of each cell's text, worked out once for each label. A blank is ""."""
    try:
        labels = column.astype("category").cat
    except (TypeError, NotImplementedError):
        raise Fault(f"{column.name} holds neither text nor numbers") from None
    texts = [str(label).strip() for label in labels.categories]
    texts = [text[:-2] if re.fullmatch(r"[-+]?\d+\.0", text) else text for text in texts]
    return np.array([*map(meaning, texts), meaning("")], kind)[labels.codes.to_numpy()]


def to_codes(column: pd.Series, codes: Mapping[str, int], advice: str) -> NDArray[np.int8]:
    """Look each label up in `codes`, whatever its case. A blank is looked up as ""."""
    unknown = np.iinfo(np.int8).min

    def code(label: str) -> int:
        return codes.get("" if label.lower() in BLANKS else label.lower(), unknown)

    values = map_labels(column, code, np.int8)
    refuse(values == unknown, column, advice)
    return values
