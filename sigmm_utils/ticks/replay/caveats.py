"""What limits the result of a replay, in sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.policy import Policy
from sigmm_utils.ticks.policy.trained import TrainedOnTicks
from sigmm_utils.ticks.replay.feed import Feed, has_sizes
from sigmm_utils.ticks.replay.matching import SAME_PRICE
from sigmm_utils.ticks.replay.rules import Rules
from sigmm_utils.ticks.tape import Ticks

IN_SAMPLE = (
    "The policy was trained on these ticks, or on some of them, so this result is in sample and "
    "flatters it. Replay it on later ticks."
)
_NO_SIZES = (
    "{:.0%} of the {} have no sizes, so the queue cannot be tracked through them: an order that "
    "joins others at its price fills only when the price goes through it. That leaves out the "
    "fills that cost least, so there are fewer fills than there would be, and they look worse."
)
_FEW = 0.01  # a share of rows without a size that is too small to mention
_MOST = 0.9  # of the market orders
_KEPT_ORDERS = 500  # of its training, by a policy
_STAMP_ROUNDING = 2e-6  # seconds; a float holds a time since 1970 to about a tenth of this


def notes_on(ticks: Ticks, feed: Feed, rules: Rules, policy: Policy) -> Iterator[str]:
    """All that a reader of a replay should know, beside its numbers."""
    yield from notes_on_sizes(ticks, rules)
    if rules.queue != "track":
        yield (
            f'With queue="{rules.queue}" no quote is run over as the market moves, and those are '
            'the fills that lose at once, so this flatters the policy. Judge it with queue="track".'
        )
    if not rules.latency:
        yield "With a latency of 0 the maker answers each event at once, which flatters it."
    if (coarser := feed.shown_ticks > rules.tick * (1 + SAME_PRICE)).any():
        yield (
            f"The tick is {rules.tick:g}, but in {coarser.mean():.0%} of the episodes every quote "
            f"lies on a grid of up to {feed.shown_ticks.max():g}. The maker kept to that grid "
            "there, since no price between its marks existed."
        )
    if rules.order_size and np.mean(ticks.orders["size"] < rules.order_size) > _MOST:
        yield (
            f"An order of {rules.order_size:g} is larger than nearly all the market orders, yet it "
            "fills whole when any of them trades through it. The money is overstated."
        )
    if isinstance(policy, TrainedOnTicks) and _shares_orders(ticks, policy.training_orders):
        yield IN_SAMPLE
    yield from (f"The reader warns: {each.rstrip('.')}." for each in ticks.warnings)


def notes_on_sizes(ticks: Ticks, rules: Rules) -> list[str]:
    """What a tracked queue loses for the sizes that these ticks lack, if any."""
    if rules.queue != "track":
        return []
    if not has_sizes(ticks):
        return [_NO_SIZES.format(1, "quotes")]
    bids, asks = (ticks.quotes[name].to_numpy() for name in ("bid_size", "ask_size"))
    unknown = {
        "quotes": (bids == 0) | (asks == 0),
        "trades": np.isnan(ticks.prints["size"].to_numpy()),
    }
    shares = {name: np.count_nonzero(rows) / max(len(rows), 1) for name, rows in unknown.items()}
    return [_NO_SIZES.format(share, name) for name, share in shares.items() if share > _FEW]


def marks_of_training(ticks: Ticks, rules: Rules) -> dict[str, Any]:
    """The fields of `TrainedOnTicks`, for a policy that is trained on these ticks.

    The orders are spread over the whole tape, so that a replay knows it however it is cut or read.
    """
    kept = dict(vars(rules))
    if rules.tick == ticks.tick:  # which is then the tape's, and another tape has its own
        del kept["tick"]
    rows = np.unique(np.linspace(0, len(ticks.orders) - 1, _KEPT_ORDERS).astype(int))
    orders = ticks.orders[["time", "price"]].to_numpy()[rows] + [ticks.origin.value / 1e9, 0]
    return {"training_orders": orders, "trained_under": kept}


def _shares_orders(ticks: Ticks, training_orders: Floats) -> bool:
    """Whether `ticks` has most of those `training_orders` that fall within its sessions.

    Times alone would not do: another instrument, or another simulated tape, has the same ones.
    """
    time, price = training_orders[:, 0] - ticks.origin.value / 1e9, training_orders[:, 1]
    inside = np.searchsorted(ticks.sessions.ravel(), time) % 2 == 1
    if not inside.any():
        return False
    times, prices = (ticks.orders[name].to_numpy() for name in ("time", "price"))
    around = np.add.outer(time[inside], [-_STAMP_ROUNDING, _STAMP_ROUNDING])
    spans = zip(np.searchsorted(times, around), price[inside], strict=True)
    return bool(np.mean([wanted in prices[first:end] for (first, end), wanted in spans]) > 0.5)
