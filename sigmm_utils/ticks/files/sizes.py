"""Sizes that are not what their names say: running totals, signs, and other units."""

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.ticks.files.book import SIZES, is_absent
from sigmm_utils.ticks.files.cells import RUNS, Arrays, sample_runs, take
from sigmm_utils.ticks.files.clock import show_span
from sigmm_utils.ticks.files.options import Notes
from sigmm_utils.ticks.files.table import TickTable, name_of

FEWEST = 30  # cases, below which a pattern may be chance
RESETS = 0.02  # falls of a running total, as a share of its rises; true sizes fall half the time
FEW_NEGATIVE = 0.2  # sizes with a minus sign for each without; where it marks sales, about 1
OFTEN_EMPTY = 0.25  # the share of quoted prices with a size of 0, from which the sizes are no queue
BEYOND_CHANCE = 4  # standard errors by which the size must fall more often than rise at an order
SAME_RATIO = 0.08  # the share of the falls that must show one lot; a busy stock has a tenth
NEW_UNIT = 30  # between stretches, in the share of the book that an order takes; real days reach 15
MANY_FALLS, MANY_BOOKS = 8, 5  # a usual order, in falls of the book and in sizes shown: too large


def _is_running_total(sizes: Floats) -> bool:
    sample = sizes[sample_runs(len(sizes))]
    steps = np.diff(sample[sample > 0])
    rises = np.count_nonzero(steps > 0)
    return bool(rises >= FEWEST and np.count_nonzero(steps < 0) <= RESETS * rises)


def mend_trade_sizes(table: TickTable, notes: Notes) -> None:
    """Drop the signs, and turn the day's volume so far into the size of each trade."""
    negative, positive = (np.count_nonzero(sign * table.arrays["size"] > 0) for sign in (-1, 1))
    if positive >= FEWEST and 0 < negative < FEW_NEGATIVE * positive:
        notes.doubt(
            f"in {name_of([table], whole_path=False)}, {negative:,} prints have a negative size, "
            "too few to be the sales. If they cancel earlier prints, both still fill quotes: "
            "remove them and those prints"
        )
    sizes = table.arrays["size"] = np.abs(table.arrays["size"])
    if not _is_running_total(sizes):
        return
    totals = sizes[known := sizes > 0]
    rises = np.diff(totals, prepend=np.inf)
    # Where the total starts again it may hold trades that were not recorded.
    starts = rises < 0
    rises[starts] = np.where(totals[starts] <= rises.max(), totals[starts], 0)
    sizes[known] = rises.round(13 - int(np.log10(totals.max())))
    table.remarks.append("size taken as a running total, whose rises are the trades")


def mend_quote_sizes(table: TickTable, lot: float | None, notes: Notes) -> None:
    """Put the sizes in the trades' unit and without signs, or forget them if they are no queue."""
    arrays = table.arrays
    sample = take(arrays, sample_runs(table.rows))
    is_queue = True
    for absent, role in zip(is_absent(sample["bid"], sample["ask"]), SIZES, strict=True):
        shown = sample[role][~absent]
        if np.count_nonzero(shown < 0) > np.count_nonzero(shown > 0) and (shown != -1).any():
            arrays[role] = np.abs(arrays[role])
            table.remarks.append(f"the minus sign of {role} dropped")
        if shown.any() and (np.mean(shown == 0) > OFTEN_EMPTY or _is_running_total(shown)):
            is_queue = False
        arrays[role] = arrays[role] * lot if lot else arrays[role]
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

    Returns what to multiply the quoted sizes by, where many orders show one lot exactly.
    """
    if SIZES[0] not in quotes:
        return 1.0
    orders = take(orders, sample_runs(len(orders["time"]), 20_000))
    before = np.searchsorted(quotes["time"], orders["time"]) - 1
    last = len(quotes["time"]) - 1
    after = np.searchsorted(quotes["time"], quotes["time"][np.minimum(before + 1, last)], "right")

    def side_hit(rows: np.ndarray, suffix: str = "") -> Floats:
        asks, bids = quotes["ask" + suffix][rows], quotes["bid" + suffix][rows]
        return np.where(orders["side"] > 0, asks, bids)

    shown, sizes = side_hit(before, "_size"), orders["size"]
    at_best = np.isclose(orders["price"], side_hit(before), rtol=1e-9) & (shown > 0) & (sizes > 0)
    if at_best.sum() < FEWEST:
        return 1.0
    falls = (shown - side_hit(after - 1, "_size")) * (side_hit(after - 1) == side_hit(before))
    met = take({"time": orders["time"], "size": sizes, "shown": shown, "fall": falls}, at_best)
    if lot != 1 and (change := _change_of_unit(met)):
        notes.doubt(change)
        return 1.0
    factor, evidence = _lot(met)
    if factor == 1:
        return 1.0
    fell = met["fall"] > 0
    exact = np.isclose(met["size"][fell], factor * met["fall"][fell])
    if lot is None and exact.sum() >= max(FEWEST, SAME_RATIO * len(exact)):
        notes.remarks.append(f"quoted sizes multiplied by {factor:g}, for {evidence}")
        return factor
    warning = (
        f"the quotes and the trades seem to count in different units, for {evidence}. If one "
        f"quoted lot is {factor * (lot or 1):g} of the trades' units, pass "
        f"quote_lot={factor * (lot or 1):g}; quote_lot=1 says that the units are the same"
    )
    if factor > 1 and lot != 1:
        notes.doubt(warning)
    else:  # queues that look too long only hide a profit
        notes.warnings.append(warning)
    return 1.0


def _lot(met: Arrays) -> tuple[float, str]:
    """The lot that these orders at the best quote imply, and the evidence if it is not 1."""
    sizes, falls = met["size"], met["fall"]
    falling, rising = np.count_nonzero(fell := falls > 0), np.count_nonzero(falls < 0)
    responds = falling >= FEWEST and falling - rising > BEYOND_CHANCE * np.sqrt(falling + rising)
    if responds and (factor := _lot_shown(sizes[fell], falls[fell])) != 1:
        return factor, f"an order is usually {factor:g} times the fall of the size shown"
    if (books := np.median(sizes / met["shown"])) >= MANY_BOOKS:
        evidence = f"an order is usually {books:.3g} times the size shown"
        return 10 ** np.ceil(np.log10(books)), evidence
    return 1.0, ""


def _change_of_unit(met: Arrays) -> str:
    """A warning if only a part of the tape counts in lots, as when a feed changes its unit."""
    count = np.clip(len(met["time"]) // (5 * FEWEST), 1, RUNS)
    parts = [take(met, rows) for rows in np.array_split(np.arange(len(met["time"])), count)]
    lots = np.array([_lot(part)[0] for part in parts])
    books = np.array([np.median(part["size"] / part["shown"]) for part in parts])
    small, large = lots.argmax(), books.argmin()  # the stretches whose books look so
    if lots[small] < MANY_FALLS * lots[large] or books[small] < NEW_UNIT * books[large]:
        return ""
    return (
        f"the unit of size seems to change: a quoted lot is about {lots[small] / lots[large]:g} "
        f"times as large from {show_span(parts[small]['time'])} as from "
        f"{show_span(parts[large]['time'])}; read each part alone, with its own quote_lot"
    )


def _lot_shown(sizes: Floats, falls: Floats) -> float:
    """The trades' units in one unit of the book, or 1 unless they clearly differ."""
    ratios = np.log10(sizes / falls).round(6)
    values, counts = np.unique(ratios, return_counts=True)
    usual = ratios == values[counts.argmax()]
    stands_out = np.count_nonzero(2 * counts > counts.max()) == 1 and counts.max() >= FEWEST / 3
    if stands_out and usual.mean() > SAME_RATIO and len(np.unique(sizes[usual])) > 2:
        return float(f"{10 ** ratios[usual][0]:.4g}")
    middle = np.median(ratios)
    return float(10 ** np.rint(middle)) if 10**middle >= MANY_FALLS else 1.0
