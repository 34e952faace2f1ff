"""Rows of quotes as the best bid and ask: across venues and sides, without stubs and blanks."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils._support.compiled import kernel
from sigmm_utils.market import Floats
from sigmm_utils.ticks.files.arrays import SAMPLE, Arrays, Flags, even_sample, take
from sigmm_utils.ticks.files.clock import HOUR, Nanoseconds
from sigmm_utils.ticks.files.faults import Fault
from sigmm_utils.ticks.files.layouts import Layout
from sigmm_utils.ticks.files.options import Notes, abridged

SIZES = ("bid_size", "ask_size")
SOUND, EMPTY, CROSSED, STUB, LOCKED = range(5)
_FLAWS = ("quotes with an empty side", "crossed quotes", "stub quotes", "locked quotes")
MAX_VENUES = 100
CLOSED = 4 * HOUR  # after so long a silence, no earlier quote still stands
STUB_SPREADS, STUB_SHARE = 20, 0.005  # a stub is wider than both: usual spreads, share of price
FAR = 900  # usual prices; beyond it a number such as 999999.99 stands for no price
ONE_SIDED_BLANKS, ONE_SIDED_ZEROS = 0.02, 0.3  # shares of rows from which each row is of one side
OVERTAKEN = 0.05  # the share of rows that cross another venue's, from which all may be one book


def is_absent(*columns: Floats) -> list[Flags]:
    """Where a price is blank, or is 0, −1 or a huge number that stands for no price.

    0 and −1 are prices in a market that shows other negative prices too, as a futures spread does.
    """
    sample = np.concatenate([even_sample(prices) for prices in columns])
    sample = sample[(np.abs(sample) > 0) & (sample != -1)]
    # Just below the median, since half of the rows may hold the huge number.
    far = FAR * np.quantile(np.abs(sample), 0.45) if len(sample) else np.inf
    if np.count_nonzero((sample < 0) & (sample > -far)) > len(sample) / 1000:
        return [~(np.abs(prices) < FAR * far) for prices in columns]
    return [~((prices > 0) & (prices < far)) for prices in columns]


def quote_met(quotes: Arrays, times: Nanoseconds) -> NDArray[np.intp]:
    """The row of the last quote strictly before each time, or else the first."""
    return np.maximum(np.searchsorted(quotes["time"], times) - 1, 0)


def best_quotes(rows: Arrays, layout: Layout, notes: Notes) -> Arrays:
    """Time, bid, ask and sizes of the quotes that have two sound sides."""
    venues = rows.pop("venue", None)
    if not all(size in rows and (even_sample(rows[size]) > 0).any() for size in SIZES):
        rows = {role: rows[role] for role in ("time", "bid", "ask")}
    absent = is_absent(rows["bid"], rows["ask"])
    unchanged = _sides_left_out(rows, absent) if layout.vendor != "Databento" else None
    quotes = rows
    if unchanged is not None:
        notes.remarks.append("quotes come one side a row, and the other side stands")
        quotes, _ = _build_book(rows, absent, unchanged, np.zeros(len(rows["time"]), np.intp))
    if venues is not None and not layout.consolidated and len(venues) and np.ptp(venues):
        codes, labels = pd.factorize(venues)
        names = abridged(notes.names(labels))
        if len(labels) > MAX_VENUES:
            raise Fault(f"names over {MAX_VENUES} venues ({names}); map venue to None in columns")
        across, overtaken = _build_book(rows, absent, unchanged, codes)
        if overtaken <= OVERTAKEN * len(codes) or not _is_one_book(quotes, codes):
            quotes = across
            notes.remarks.append(f"the best quotes are built across {len(labels)} venues ({names})")
    if quotes is not rows:
        # Until the last row of a time stamp, the book may be only half updated.
        quotes = take(quotes, np.r_[np.diff(quotes["time"]) > 0, True])
        absent = [np.isnan(quotes["bid"]), np.isnan(quotes["ask"])]
    quotes = _without_unusable(quotes, absent[0] | absent[1], notes)
    for size in quotes.keys() & SIZES:
        if not (known := quotes[size] >= 0).all():
            quotes[size] = pd.Series(quotes[size]).where(known).ffill().fillna(0).to_numpy()
    return quotes


def _sides_left_out(rows: Arrays, absent: list[Flags]) -> list[Flags] | None:
    """Where a side is missing only because the row is about the other, in files written so."""
    if not absent[0].any() or not absent[1].any():
        return None
    blank = [np.isnan(rows["bid"]), np.isnan(rows["ask"])]
    for (no_bid, no_ask), least in (blank, ONE_SIDED_BLANKS), (absent, ONE_SIDED_ZEROS):
        if min((no_bid & ~no_ask).mean(), (no_ask & ~no_bid).mean()) > least:
            return [no_bid, no_ask]
    return None


def _build_book(
    rows: Arrays, absent: list[Flags], unchanged: list[Flags] | None, venues: NDArray[np.intp]
) -> tuple[Arrays, int]:
    """The book after each row, and how often a row overtook another venue's quote."""
    # With asks negated, the best of either side is the highest, and no quote is −∞.
    prices = np.where(absent, -np.inf, [rows["bid"], -rows["ask"]])
    prices[:, prices[0] + prices[1] > 0] = -np.inf  # one venue cannot cross itself
    if unchanged is not None:
        prices[np.array(unchanged)] = np.nan
    sized = SIZES[0] in rows
    sizes = np.array([rows[size] for size in SIZES]) if sized else np.zeros(prices.shape)
    standing = np.full((2, 2, venues.max() + 1), -np.inf)
    overtaken = _best(rows["time"], venues, prices, sizes, standing)
    prices[np.isinf(prices)] = np.nan
    book = {"time": rows["time"], "bid": prices[0], "ask": -prices[1]}
    return book | (dict(zip(SIZES, sizes, strict=True)) if sized else {}), overtaken


@kernel
def _best(times: Nanoseconds, venues: NDArray, prices: Floats, sizes: Floats, book: Floats) -> int:
    """Replace each row's prices and sizes with the best of all venues and the sizes there.

    `book` is room for the prices and the sizes that stand, each as [side, venue].
    """
    standing, shown, overtaken = book[0], book[1], 0
    for row, own in enumerate(venues):
        if row > 0 and times[row] - times[row - 1] > CLOSED:
            standing[:] = -np.inf
        for side in range(2):
            price = prices[side, row]
            if not np.isnan(price):
                standing[side, own], shown[side, own] = price, sizes[side, row]
                for venue in range(standing.shape[1]):
                    # A quote that a newer one reaches would have traded: it is out of date.
                    if venue != own and price + standing[1 - side, venue] >= 0:
                        standing[1 - side, venue] = -np.inf
                        overtaken += 1
        for side in range(2):
            best, total = -np.inf, 0.0
            for venue in range(standing.shape[1]):
                if standing[side, venue] > best:
                    best, total = standing[side, venue], shown[side, venue]
                elif standing[side, venue] == best:
                    total += shown[side, venue]
            prices[side, row], sizes[side, row] = best, total
    return overtaken


def _is_one_book(quotes: Arrays, venues: NDArray[np.intp]) -> bool:
    """Whether rows go on from the row above, and not from the last row of their own venue."""
    bid, ask, venues = quotes["bid"][:SAMPLE], quotes["ask"][:SAMPLE], venues[:SAMPLE]
    book = pd.DataFrame({"mid": (bid + ask) / 2, "spread": ask - bid})
    switches = np.diff(venues, prepend=venues[0]) != 0
    above, own = (
        steps[switches].abs().clip(upper=steps.abs().quantile(0.99), axis=1).mean()
        for steps in (book.diff(), book.groupby(venues).diff())
    )
    noise = 1e-6 * own["mid"]
    return bool(above["mid"] < 0.8 * own["mid"] and above["spread"] <= own["spread"] + noise)


def _without_unusable(quotes: Arrays, empty: Flags, notes: Notes) -> Arrays:
    """Drop the quotes that no order could have met. The one before each stands."""
    if empty.all():
        raise Fault("no quote has both a bid and an ask")
    bids, asks, flaws = quotes["bid"], quotes["ask"], np.empty(len(empty), np.int8)
    with np.errstate(over="ignore", invalid="ignore"):
        sample = (even_sample(asks) - even_sample(bids))[~even_sample(empty)]
        widest = STUB_SPREADS * np.median(sample[sample > 0]) if (sample > 0).any() else np.inf
    _find_flaws(bids, asks, empty, widest, flaws)
    if (share := np.count_nonzero(flaws == CROSSED) / np.count_nonzero(~empty)) > 0.5:
        raise Fault(f"{share:.0%} of the quotes are crossed; if swapped, say so with columns")
    if flaws.all():
        flaws[flaws == LOCKED] = SOUND  # a file of mids
    for flaw, reason in enumerate(_FLAWS, EMPTY):
        notes.count(reason, flaws == flaw)
    return take(quotes, flaws == SOUND)


@kernel
def _find_flaws(bids: Floats, asks: Floats, empty: Flags, widest: float, flaws: NDArray) -> None:
    for row in range(len(flaws)):
        spread = asks[row] - bids[row]
        wide = STUB if spread > max(widest, STUB_SHARE * abs(asks[row])) else SOUND
        flaws[row] = EMPTY if empty[row] else CROSSED if spread < 0 else wide if spread else LOCKED
