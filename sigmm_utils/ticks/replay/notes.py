"""What limits the result of a replay, in sentences."""

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.ticks.replay.feed import has_sizes
from sigmm_utils.ticks.replay.rules import Rules
from sigmm_utils.ticks.tape import Ticks

IN_SAMPLE = (
    "The policy was trained on these ticks, or on some of them, so this result is in sample and "
    "flatters it. Replay it on later ticks."
)
_NO_SIZES = (
    "{} have no sizes, so the queue cannot be tracked{}: an order that joins others at its price "
    "fills only when the price goes through it. That leaves out the fills that cost least, so "
    "there are fewer fills than there would be, and they look worse."
)
_FEW = 0.01  # a share of rows without a size that is too small to mention
MOST_LANDMARKS = 500
_SAME_TIME = 2e-6  # seconds; a float holds a time since 1970 to about a tenth of this


def notes_on_sizes(ticks: Ticks, rules: Rules) -> list[str]:
    """What a tracked queue loses for the sizes that these ticks lack, if any."""
    if rules.queue != "track":
        return []
    if not has_sizes(ticks):
        blind = " Nor can a policy read the book's imbalance."
        return [_NO_SIZES.format("The quotes", "") + blind]
    bids, asks = (ticks.quotes[name].to_numpy() for name in ("bid_size", "ask_size"))
    unknown = {
        "quotes": (bids == 0) | (asks == 0),
        "trades": np.isnan(ticks.prints["size"].to_numpy()),
    }
    return [
        _NO_SIZES.format(f"The {name}", "")
        if rows.all()
        else _NO_SIZES.format(f"{rows.mean():.0%} of the {name}", " through them")
        for name, rows in unknown.items()
        if np.count_nonzero(rows) > _FEW * len(rows)
    ]


def landmarks_of(ticks: Ticks) -> Floats:
    """The time since 1970 and the price of some market orders, spread over the whole tape.

    By them a replay knows a policy's training ticks, however they were cut or read.
    """
    rows = np.unique(np.linspace(0, len(ticks.orders) - 1, MOST_LANDMARKS).astype(int))
    time, price = (ticks.orders[name].to_numpy()[rows] for name in ("time", "price"))
    return np.column_stack([ticks.origin.value / 1e9 + time, price])


def shares_orders(ticks: Ticks, landmarks: Floats) -> bool:
    """Whether most of the landmarks that fall within the sessions of `ticks` are its orders.

    Times alone would not do: another instrument, or another simulated tape, has the same ones.
    """
    time, price = landmarks[:, 0] - ticks.origin.value / 1e9, landmarks[:, 1]
    inside = np.searchsorted(ticks.sessions.ravel(), time) % 2 == 1
    if not inside.any():
        return False
    times, prices = (ticks.orders[name].to_numpy() for name in ("time", "price"))
    firsts, ends = np.searchsorted(times, np.add.outer([-_SAME_TIME, _SAME_TIME], time[inside]))
    spans = zip(firsts, ends, price[inside], strict=True)
    return bool(np.mean([wanted in prices[first:end] for first, end, wanted in spans]) > 0.5)
