"""Sizes that are not what their names say: running totals, signs, and other units."""

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.ticks.files.arrays import Arrays, sample_runs, take
from sigmm_utils.ticks.files.book import SIZES, is_absent, quote_met
from sigmm_utils.ticks.files.options import Notes
from sigmm_utils.ticks.files.table import TickTable

FEWEST = 30  # cases, below which a pattern may be chance
RESETS = 0.02  # falls of a running total, as a share of its rises; true sizes fall half the time
OFTEN_EMPTY = 0.25  # the share of quoted prices with a size of 0, from which the sizes are no queue
SAME_RATIO = 0.08  # the share of the falls that must show one lot; a busy stock has a tenth
MANY_BOOKS = 5  # a usual order of so many times the size shown counts in a smaller unit


def _is_running_total(sizes: Floats) -> bool:
    sample = sizes[sample_runs(len(sizes))]
    steps = np.diff(sample[sample > 0])
    rises = np.count_nonzero(steps > 0)
    return bool(rises >= FEWEST and np.count_nonzero(steps < 0) <= RESETS * rises)


def trade_sizes(arrays: Arrays, notes: Notes) -> Floats:
    """Without signs, and the size of each trade where the file has the day's volume so far."""
    sizes = arrays["size"] if "size" in arrays else np.zeros(len(arrays["time"]))
    if not _is_running_total(np.abs(sizes, out=sizes)):
        return sizes
    totals = sizes[known := sizes > 0]
    rises = np.diff(totals, prepend=np.inf)
    # Where the total starts again it may hold trades that were not recorded.
    starts = rises < 0
    rises[starts] = np.where(totals[starts] <= rises.max(), totals[starts], 0)
    sizes[known] = rises.round(13 - int(np.log10(totals.max())))
    notes.remarks.append("size is taken as a running total, whose rises are the trades")
    return sizes


def mend_quote_sizes(table: TickTable, notes: Notes) -> None:
    """Drop the sizes' signs, or forget the sizes if they are no queue."""
    arrays = table.arrays
    sample = take(arrays, sample_runs(table.rows))
    is_queue = True
    for absent, role in zip(is_absent(sample["bid"], sample["ask"]), SIZES, strict=True):
        shown = sample[role][~absent]
        if np.count_nonzero(shown < 0) > np.count_nonzero(shown > 0) and (shown != -1).any():
            arrays[role] = np.abs(arrays[role])
            notes.remarks.append(f"the minus sign of {role} is dropped")
        if shown.any() and (np.mean(shown == 0) > OFTEN_EMPTY or _is_running_total(shown)):
            is_queue = False
    if {"size", *SIZES} <= table.layout.positions.keys():
        traded = sample["size"] > 0
        repeats = np.nansum([sample[role] for role in SIZES], axis=0) == sample["size"]
        is_queue &= traded.sum() < FEWEST or repeats[traded].mean() < 1 - OFTEN_EMPTY
    if not is_queue:
        names = " and ".join(table.column_name(role) for role in SIZES)
        notes.warnings.append(
            f"{names} look like volume traded and not like the sizes in the book, so they were "
            "left out; if other columns hold those sizes, map bid_size and ask_size in columns"
        )
        for role in SIZES:
            del arrays[role]


def check_units(orders: Arrays, quotes: Arrays, lot: float | None, notes: Notes) -> float:
    """An order at the best quote takes its own size out of the book, if both count alike.

    Returns what to multiply the quoted sizes by: the `lot` given, or one that many orders show.
    """
    if SIZES[0] not in quotes or lot == 1:
        return 1.0
    orders = take(orders, sample_runs(len(orders["time"]), 20_000))
    before = quote_met(quotes, orders["time"])
    following = quotes["time"][np.minimum(before + 1, len(quotes["time"]) - 1)]
    after = quote_met(quotes, following + 1)

    def side_hit(rows: np.ndarray, suffix: str = "") -> Floats:
        asks, bids = quotes["ask" + suffix][rows], quotes["bid" + suffix][rows]
        return np.where(orders["side"] > 0, asks, bids)

    shown, sizes = side_hit(before, "_size"), orders["size"]
    at_best = np.isclose(orders["price"], side_hit(before), rtol=1e-9) & (shown > 0) & (sizes > 0)
    falls = shown - side_hit(after, "_size")
    fell = at_best & (falls > 0) & (side_hit(after) == side_hit(before))
    if lot is None and (factor := _lot_shown(sizes[fell], falls[fell])) != 1:
        notes.remarks.append(f"quoted sizes multiplied by {factor:g}, the lot that the trades show")
        return factor
    lot = lot or 1.0
    books = np.median(sizes[at_best] / shown[at_best]) / lot if at_best.sum() >= FEWEST else 0
    if books >= MANY_BOOKS:
        notes.doubt(
            f"an order is usually {books:.3g} times the size shown, so the quotes may count lots; "
            f"give the lot, as in quote_lot={10 ** np.ceil(np.log10(books)) * lot:g}, or "
            "quote_lot=1 if the units are the same"
        )
    return lot


def _lot_shown(sizes: Floats, falls: Floats) -> float:
    """The one ratio of an order to the fall of the book that stands out, or else 1."""
    ratios = np.log10(sizes / falls).round(6)
    values, counts = np.unique(ratios, return_counts=True)
    if counts.max(initial=0) < max(FEWEST, SAME_RATIO * len(ratios)):
        return 1.0
    usual = values[counts.argmax()]
    stands_out = np.sum(2 * counts > counts.max()) == 1 and len(set(sizes[ratios == usual])) > 2
    return float(f"{10**usual:.4g}") if stands_out else 1.0
