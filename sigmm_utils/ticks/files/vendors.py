"""Vendors' codes and habits, as their own documents give them."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils.ticks.files.arrays import NEVER, Arrays, Spans, even_sample, runs_of
from sigmm_utils.ticks.files.clock import DAY, SECOND, show_time
from sigmm_utils.ticks.files.columns import BLANKS, map_labels
from sigmm_utils.ticks.files.layouts import Layout
from sigmm_utils.ticks.files.options import Notes

BUY, SELL, UNSIGNED = 1, -1, 0
OTHER, TRADE, HALT, HIDDEN = range(4)
SIDE_CODES = (
    dict.fromkeys(["buy", "b", "buyer", "1", "+1"], BUY)
    | dict.fromkeys(["sell", "s", "seller", "-1"], SELL)
    | dict.fromkeys(["", "0", "n", "unknown"], UNSIGNED)
)
VENDOR_SIDES = {
    "Databento": SIDE_CODES | {"a": SELL},
    "LOBSTER": {"-1": BUY, "1": SELL, "0": UNSIGNED},
}
EVENTS = dict.fromkeys("1236acmrfn", OTHER) | {"4": TRADE, "t": TRADE, "5": HIDDEN, "7": HALT}

# Where a vendor writes whole numbers: how many make one unit, and what marks an empty side.
FIXED_POINT = {"LOBSTER": (1e4, 9_999_999_999), "Databento": (1e9, 9e18), "Lean": (1e4, np.inf)}
# D is FINRA on the consolidated tape of US stocks. The rest are reporting facilities by name.
OFF_EXCHANGE = re.compile(r"d|.*\b(trf|adf|finra)\b.*|fin[nyc]|xadf|xoff|sint|otc|off.?exchange")
# Databento's publishers for FINRA's facilities, and for the off-market trades of futures venues.
OFF_PUBLISHERS = re.compile("1[789]|5[456]|6[89]|70|8[2-5]|98|10[0346]")
MAYBE_BAD_BOOK = 4  # the bit of Databento's flags for a gap in the feed that was never filled
# TAQ's corrections from 7 on are errors, cancelled trades, and the records that amend others.
VOID = re.compile(r"0*([7-9]|[1-9]\d+)")
MARKED = re.compile("1|true|t|yes|y|b", re.IGNORECASE)  # B is TAQ's mark of a cancel
# Its sale conditions, of which a print may have four, for what Lean's mask below covers.
IRREGULAR_SALE = re.compile(r"(?=.*[BCGHLMNOPQRUVWXZ45679])(?!\d\d+$)[@A-Z\d ]{1,4}")
# Its quote conditions other than regular, slow, opening and one-sided: closed, halted or not firm.
NOT_FIRM = re.compile("[^ABHORWY@]")
# The bits of Lean's conditions for prints that met no resting order at that time: special
# settlement (1 to 3), auctions and crosses (6 to 8, 21), derived, average, far and earlier prices
# (9, 20, 22, 25), late or out of sequence (11, 14), and official prices (24, 26).
LEAN_IRREGULAR = sum(1 << bit for bit in (1, 2, 3, 6, 7, 8, 9, 11, 14, 20, 21, 22, 24, 25, 26))
LEAN_HOURS = (34_200 * SECOND, 57_600 * SECOND)  # its files run from 04:00 to 20:00
HIDDEN_SIDE_MASKED = pd.Timestamp("2014-07-14").value


def usable_rows(frame: pd.DataFrame, layout: Layout, notes: Notes) -> pd.DataFrame:
    """Without the rows that the vendor itself marks as unfit."""
    if layout.vendor == "Databento" and "time" in frame:
        frame = _without(frame, _has_no_time(frame["time"]), "rows without a time", notes)
    for role, (reason, is_unfit) in _MARKS.items():
        if role in frame:
            frame = _without(frame, map_labels(frame[role], is_unfit, bool), reason, notes)
    return frame


def _without(frame: pd.DataFrame, rows: NDArray, reason: str, notes: Notes) -> pd.DataFrame:
    notes.count(reason, rows)
    return frame[~rows] if rows.any() else frame


def _has_no_time(times: pd.Series) -> NDArray[np.bool_]:
    """The largest uint64 in a raw file, and a blank in a pretty one."""
    if times.dtype.kind in "iuf":
        return ~(times.to_numpy(float, na_value=np.nan) < 2**63)
    return np.asarray(times.isna() | (times.dtype.kind != "M" and times.isin(["", f"{2**64 - 1}"])))


def _is_irregular(condition: str) -> bool:
    return bool(re.fullmatch("[0-9a-fA-F]+", condition) and int(condition, 16) & LEAN_IRREGULAR)


_IRREGULAR = "prints of auctions, or reported late or at a special price"
_MARKS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "suspicious": ("rows marked as suspicious", MARKED.fullmatch),
    "cancelled": ("rows marked as cancelled", MARKED.fullmatch),
    "correction": ("rows marked as cancelled", VOID.fullmatch),
    "condition": (_IRREGULAR, _is_irregular),
    "sale_condition": (_IRREGULAR, IRREGULAR_SALE.fullmatch),
}


def apply_quote_marks(frame: pd.DataFrame, arrays: Arrays) -> None:
    """Withdraw the quotes that are not firm, and note where the book may be wrong."""
    if "quote_condition" in frame:
        withdrawn = map_labels(frame["quote_condition"], NOT_FIRM.fullmatch, bool)
        for side in "bid", "ask":
            arrays[side] = np.where(withdrawn, np.nan, arrays[side])
    if "flags" in frame:
        flags = map_labels(frame["flags"], lambda bits: int(bits) if bits.isdecimal() else 0, float)
        arrays["bad_book"] = flags // MAYBE_BAD_BOOK % 2 == 1


def off_exchange(frame: pd.DataFrame, layout: Layout) -> NDArray[np.bool_]:
    """Which rows the file marks as traded away from any exchange's book."""
    marked = np.zeros(len(frame), bool)
    if "venue" in frame:
        names = OFF_PUBLISHERS if layout.vendor == "Databento" else OFF_EXCHANGE
        marked |= map_labels(frame["venue"], lambda name: names.fullmatch(name.lower()), bool)
    if "off_exchange" in frame:
        denials = (*BLANKS, "0", "false", "f", "no", "n")
        marked |= map_labels(frame["off_exchange"], lambda flag: flag.lower() not in denials, bool)
    return marked


def normalise(vendor: str, arrays: Arrays, notes: Notes) -> None:
    """Put prices in their own unit and settle hidden executions, in place."""
    if vendor in FIXED_POINT:
        _to_price_units(arrays, vendor, notes)
    hidden, is_late = arrays.get("event") == HIDDEN, arrays["time"][0] >= HIDDEN_SIDE_MASKED
    # Nasdaq has since given every hidden execution one direction. A file may not say its date.
    if np.any(hidden) and (is_late or (arrays["side"][hidden] == SELL).all()):
        arrays["side"][hidden] = UNSIGNED


def _to_price_units(arrays: Arrays, vendor: str, notes: Notes) -> None:
    scale, empty = FIXED_POINT[vendor]
    columns = [arrays[role] for role in ("price", "bid", "ask") if role in arrays]
    for prices in columns:
        prices[np.abs(prices) >= empty] = np.nan
    sample = np.concatenate([even_sample(prices) for prices in columns])
    sample = np.abs(sample[~np.isnan(sample)])
    if len(sample) and not (sample % 1).any() and sample.max() >= scale / 1000:
        for prices in columns:
            prices /= scale
        notes.remarks.append(f"{vendor}'s prices are divided by {scale:,.0f}")


def halts(arrays: Arrays) -> Spans:
    """LOBSTER's type 7 has a negative price when trading halts, a positive one when it resumes."""
    if "event" not in arrays:
        return NEVER
    notices = arrays["event"] == HALT
    times, prices = arrays["time"][notices], arrays["price"][notices]
    starts, ends = times[prices < 0], np.r_[times[prices > 0], arrays["time"][-1]]
    return np.column_stack([starts, ends[np.searchsorted(ends, starts)]])


def bad_books(arrays: Arrays, notes: Notes) -> Spans:
    """The stretches in which Databento marks its book as maybe wrong, to be left out."""
    marked, times = arrays.get("bad_book", np.zeros(0, bool)), arrays["time"]
    if not marked.any():
        return NEVER
    warning = f"rows from {show_time(times[marked][0])} on have Databento's flag MAYBE_BAD_BOOK"
    if marked.mean() > 0.5:
        notes.doubt(f"most {warning}, so quotes may be stale; read other days")
        return NEVER
    notes.warnings.append(f"some {warning}, for a gap in the feed, and their time is left out")
    return np.r_[times, times[-1] + DAY][runs_of(marked, 1)] - [1, 0]
