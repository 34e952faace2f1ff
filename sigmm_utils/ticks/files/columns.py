"""A column's cells as numbers and codes. It is a Series whose index holds the line numbers."""

import re
from collections.abc import Callable, Mapping
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from sigmm_utils.ticks.files.faults import Fault, refuse

BLANKS = ("", "nan", "null", "none", "na", "n/a")
_NUMBER = r"-?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf)"
_FRACTION = re.compile(r"[-+\d.,]*([.,])\d+([eE][-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a fraction, or thousands


def decimal_mark(cells: list[str], separator: str) -> str:
    """The mark that a sample of a file's numbers proves, or else that its separator implies."""
    if "," not in "".join(cells):
        return "."
    cells = ["".join(cell.split()) for cell in cells]
    doubtful = [cell for cell in cells if _EITHER.fullmatch(cell)]
    proofs = (_FRACTION.fullmatch(cell) for cell in cells if not _EITHER.fullmatch(cell))
    marks = [found[1] for found in proofs if found and found[0].count(found[1]) == 1]
    if marks or not (commas := [cell for cell in doubtful if "," in cell]):
        return max(".,", key=marks.count)
    if separator != ";" or commas != doubtful:
        advice = 'set decimal to "," or "."'
        raise Fault(f'the comma in "{commas[0]}" may mark decimals or thousands; {advice}')
    return ","


def to_numbers(column: pd.Series, decimal: str) -> NDArray:
    """Numbers, with NaN for blanks. Whole numbers stay whole: a float cannot hold epoch ns."""
    if column.dtype == np.float32 or column.dtype.kind not in "iufb":
        # A float32 goes through its digits too, or prices would fall off the tick grid.
        text = _text(column).str.normalize("NFKC").str.lower().str.replace("−", "-")
        if decimal == "," and column.dtype != np.float32:
            text = text.str.translate(str.maketrans(",.", ".,"))
        grouped = text.str.fullmatch(r"[-+]?[1-9]\d{0,2}([ ,'’]\d{3})+(\.\d*)?")
        text = text.mask(grouped, text[grouped].str.replace("[ ,'’]", "", regex=True))
        text, blank = text.str.removeprefix("+"), text.isin(BLANKS)
        refuse(~blank & ~text.str.fullmatch(_NUMBER), column, "is not a number")
        kind = "int64" if text.str.fullmatch(r"-?[0-8]?\d{1,18}").all() else "float64"
        values = pa.array(text.mask(blank, "nan")).cast(kind)
        column = pd.Series(np.asarray(values), column.index, name=column.name)
    if column.dtype.kind in "iu" and not column.hasnans and column.to_numpy().max() < 2**63:
        return column.to_numpy(np.int64)
    values = column.astype(float).to_numpy()
    refuse(np.isinf(values), column, "is not a finite number")
    return values


def to_whole_numbers(column: pd.Series) -> NDArray[np.int64]:
    """Whole numbers as they are, blanks as 0, and a hash of anything else, such as a UUID."""
    if column.dtype.kind in "iu" and not column.hasnans:
        return column.to_numpy(np.int64)
    text = _text(column).str.removesuffix(".0").replace("", "0")
    digits = text.str.fullmatch("[0-9]{1,18}").to_numpy(bool)
    values = pd.util.hash_array(text.to_numpy(object), categorize=False).view(np.int64)
    values[digits] = text[digits].astype(np.int64)
    return values


def _text(column: pd.Series) -> pd.Series:
    return column.astype(str).where(column.notna(), "").str.strip(' \t\xa0"')


def map_labels(column: pd.Series, meaning: Callable[..., Any], kind: type) -> NDArray:
    """The `meaning` of each cell's text, worked out once for each label. A blank is ""."""
    try:
        labels = column.astype("category").cat
    except (TypeError, NotImplementedError):
        raise Fault(f"{column.name} holds neither text nor numbers") from None
    texts = [normalize("NFC", str(label)).strip().strip('"') for label in labels.categories]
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
