"""Vendors' codes and habits, as their own documents give them."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils.ticks.files.cells import BLANKS, Arrays, map_labels
from sigmm_utils.ticks.files.clock import SECOND
from sigmm_utils.ticks.files.layouts import Layout
from sigmm_utils.ticks.files.options import Notes

BUY, SELL, UNSIGNED = 1, -1, 0
OTHER, TRADE, HALT, HIDDEN = range(4)
SIDES = (
    dict.fromkeys(["buy", "b", "buyer", "1", "+1"], BUY)
    | dict.fromkeys(["sell", "s", "seller", "-1"], SELL)
    | dict.fromkeys(["", "0", "n", "unknown"], UNSIGNED)
)
VENDOR_SIDES = {"Databento": SIDES | {"a": SELL}, "LOBSTER": {"-1": BUY, "1": SELL, "0": UNSIGNED}}
EVENTS = dict.fromkeys("1236acmrfn", OTHER) | {"4": TRADE, "t": TRADE, "5": HIDDEN, "7": HALT}

# Where a vendor writes whole numbers: how many make one unit, and what marks an empty side.
FIXED_POINT = {"LOBSTER": (1e4, 9_999_999_999), "Databento": (1e9, 9e18), "Lean": (1e4, np.inf)}
# D is FINRA on the consolidated tape of US stocks. The rest are reporting facilities by name.
OFF_EXCHANGE = re.compile(r"d|.*\b(trf|adf|finra)\b.*|fin[nyc]|xadf|xoff|sint|otc|off.?exchange")
# Databento's publishers for FINRA's facilities, and for ICE's trades off the market.
OFF_PUBLISHERS = re.compile("1[789]|5[456]|6[89]|70|8[2-5]|98|100")
# Lean's conditions for prints that met no resting order at that time: special settlement,
# auctions and crosses, derived, average and earlier prices, late reports, official prices.
LEAN_IRREGULAR = 0xE | 0x2001C0 | 0x2100200 | 0x800 | 0x5000000
LEAN_HOURS = (34_200 * SECOND, 57_600 * SECOND)  # its files run from 04:00 to 20:00
HIDDEN_SIDE_MASKED = pd.Timestamp("2014-07-14").value


def usable_rows(frame: pd.DataFrame, layout: Layout, notes: Notes) -> pd.DataFrame:
    """Without the rows that the vendor itself marks as unfit."""
    unfit = {}
    if layout.vendor == "Databento" and "time" in frame:
        unfit["rows without a time"] = _has_no_time(frame["time"])
    if "suspicious" in frame:
        marked = map_labels(frame["suspicious"], lambda flag: flag.lower() in ("1", "true"), bool)
        unfit["rows marked as suspicious"] = marked
    if "condition" in frame:
        irregular = map_labels(frame["condition"], _is_irregular, bool)
        unfit["prints of auctions, or reported late or at a special price"] = irregular
    kept = np.ones(len(frame), bool)
    for reason, rows in unfit.items():
        notes.count(reason, rows & kept)
        kept &= ~rows
    return frame if kept.all() else frame[kept]


def _has_no_time(times: pd.Series) -> NDArray[np.bool_]:
    """The largest uint64 in a raw file, and a blank in a pretty one."""
    if times.dtype.kind in "iuf":
        return ~(times.to_numpy(float, na_value=np.nan) < 2**63)
    blank = times.isna()
    return np.asarray(
        blank if times.dtype.kind == "M" else blank | times.isin(["", f"{2**64 - 1}"])
    )


def _is_irregular(condition: str) -> bool:
    return bool(re.fullmatch("[0-9a-fA-F]+", condition) and int(condition, 16) & LEAN_IRREGULAR)


def off_exchange(frame: pd.DataFrame, layout: Layout) -> NDArray[np.bool_]:
    """Which rows the file marks as traded away from any exchange's book."""
    marked = np.zeros(len(frame), bool)
    if "venue" in frame:
        names = OFF_PUBLISHERS if layout.vendor == "Databento" else OFF_EXCHANGE
        marked |= map_labels(frame["venue"], lambda name: bool(names.fullmatch(name.lower())), bool)
    if "off_exchange" in frame:
        denials = (*BLANKS, "0", "false", "f", "no", "n")
        marked |= map_labels(frame["off_exchange"], lambda flag: flag.lower() not in denials, bool)
    return marked


def normalise(vendor: str, arrays: Arrays) -> list[str]:
    """Put prices in their own unit and settle hidden executions, in place. Returns remarks."""
    remarks = _to_price_units(arrays, *FIXED_POINT[vendor]) if vendor in FIXED_POINT else []
    if "event" in arrays and (hidden := arrays["event"] == HIDDEN).any():
        arrays["event"][hidden] = TRADE
        # Nasdaq has since given every hidden execution one direction. A file may not say its date.
        if "side" in arrays and (
            arrays["time"][0] >= HIDDEN_SIDE_MASKED or (arrays["side"][hidden] == SELL).all()
        ):
            arrays["side"][hidden] = UNSIGNED
            remarks.append("the direction of hidden executions ignored")
    return remarks


def _to_price_units(arrays: Arrays, scale: float, empty: float) -> list[str]:
    columns = [arrays[role] for role in ("price", "bid", "ask") if role in arrays]
    for prices in columns:
        prices[np.abs(prices) >= empty] = np.nan
    sample = np.concatenate([prices[:: len(prices) // 10_000 + 1] for prices in columns])
    sample = np.abs(sample[~np.isnan(sample)])
    if not len(sample) or (sample % 1).any() or sample.max() < scale / 1000:
        return []
    for prices in columns:
        prices /= scale
    return [f"prices divided by {scale:,.0f}"]


def halts(arrays: Arrays) -> NDArray[np.int64]:
    """LOBSTER's type 7 has a negative price when trading halts, a positive one when it resumes."""
    if "event" not in arrays:
        return np.empty((0, 2), np.int64)
    notices = arrays["event"] == HALT
    times, prices = arrays["time"][notices], arrays["price"][notices]
    starts, ends = times[prices < 0], np.r_[times[prices > 0], arrays["time"][-1]]
    return np.column_stack([starts, ends[np.searchsorted(ends, starts)]])
