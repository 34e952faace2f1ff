"""How a policy quotes, found by showing it events or by playing it in a market.

Nothing here looks at coefficients, so it serves a policy of any kind and with any letters.
"""

from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from sigmm_utils.market import NO_FILL, SIDES, Floats, Market
from sigmm_utils.policy import Policy
from sigmm_utils.simulation import simulate

RARE_SHARE = 0.001  # of the time: an inventory that is held less often has too noisy a mean
_STEPS = 200_000  # simulated for one figure, or as near as whole episodes allow

Curve = tuple[Floats, Floats]  # points, and the (ask, bid) offsets at each


def by_inventory(policy: Policy) -> Curve:
    """The offsets at each inventory, when it is reached by a burst of fills on one side."""
    offsets = {}
    for fill, step in (("ask", -1), ("bid", 1)):
        episode = QuietEpisode(policy)
        offsets[0] = episode.show(0.0)
        with suppress(ValueError):  # a quoter may refuse a fill on a side that is off
            for count in range(1, policy.max_inventory + 1):
                offsets[step * count] = episode.show(0.0, fill=fill)
    inventories = sorted(offsets)
    return np.array(inventories), np.array([offsets[each] for each in inventories])


def by_imbalance(policy: Policy) -> Curve:
    """The offsets when the book has stood at each imbalance since the episode began."""
    imbalances = np.linspace(-0.95, 0.95, 39)
    return imbalances, np.array([QuietEpisode(policy, each).show(0.0) for each in imbalances])


def by_age(policy: Policy, move: float = 0.0) -> dict[str | None, Curve]:
    """The offsets as time passes after each kind of event that the policy watches.

    Nothing else happens. The key None has the episode with no event at all.
    Ages stop at a tenth of the horizon, since training sees few longer waits. The price's `move`
    is by default half the spread.
    """
    calm = QuietEpisode(policy)
    events: dict[str | None, dict[str, Any]] = {None: {}}
    ask, bid = calm.show(0.0)
    if np.isfinite(ask):
        events["one sale"] = {"fill": "ask"}
    if "price" in policy.needs:
        move = move or max(calm.half_spread, _half_of(ask + bid, otherwise=0.0))
        events[f"a price rise of {move:g}"] = {"move": move}
    if "order" in policy.needs:
        events["a market buy order"] = {"order": "buy"}
    for name in policy.signals:
        events[f"a rise of 1 in the signal {name}"] = {"signal": name}

    ages, curves = policy.horizon * np.geomspace(1e-4, 0.1, 60), {}
    for title, event in events.items():
        episode = QuietEpisode(policy)
        episode.show(1e-6 * policy.horizon, **event)
        curves[title] = ages, np.array([episode.show(age) for age in ages])
    return curves


def skew_along(policy: Policy, durations: Floats, sides: np.ndarray, prices: Floats) -> Floats:
    """How far one more unit of inventory would lower the quotes' midpoint, after each step.

    The arrays are one episode of `Paths`. At each step we try a purchase and a sale on copies of
    the quoter. The result is NaN where either would come to the inventory's cap.
    """
    quoter: Any = policy.start()
    quoter.update(0.0, price=0.0)
    skews = np.full(len(durations), np.nan)
    for step, (time, side, price) in enumerate(zip(durations.cumsum(), sides, prices, strict=True)):
        quoter.update(time, None if side == NO_FILL else SIDES[side], price)
        if abs(quoter.inventory) < policy.max_inventory - 1:
            sold, bought = (copy(quoter).update(time, fill, price) for fill in SIDES)
            skews[step] = np.subtract(sold, bought) @ [1, -1] / 4
    return skews


def mean_quotes(market: Market, policy: Policy) -> tuple[pd.DataFrame, pd.Series]:
    """Play `policy` in `market`, and average its quotes. A side that is never quoted is NaN.

    The table has the mean `ask` and `bid`, and the `share` of the time, at each inventory that is
    not rare. The series has the mean spread at each time.
    """
    requotes = market.horizon / (policy.requote_interval or market.horizon)
    episodes = int(np.clip(_STEPS / (market.typical_orders / 2 + requotes), 8, 2_000))
    paths, times = simulate(market, policy, episodes, seed=1), np.linspace(0, market.horizon, 151)
    steps = pd.DataFrame(paths.offsets.reshape(-1, 2), paths.inventory.ravel(), ["ask", "bid"])
    steps = steps.replace(np.inf, np.nan).assign(share=1.0)
    weights = paths.duration.reshape(-1, 1) / paths.duration.sum()
    totals, quoted = ((each * weights).groupby(level=0).sum() for each in (steps, steps.notna()))
    means = (totals / quoted).assign(share=totals.share)
    spreads = pd.DataFrame(paths.at(times).offsets.sum(axis=2), columns=times)
    return means[means.share >= RARE_SHARE], spreads.replace(np.inf, np.nan).mean()


class QuietEpisode:
    """A quoter in a made-up episode, in which nothing changes until `show` changes it.

    The first sight of a book is itself an event. So a policy that reads the book is given time to
    forget it, and the times of `show` count from then.
    """

    def __init__(self, policy: Policy, imbalance: float = 0.0) -> None:
        self._quoter = policy.start()
        # A policy from ticks remembers their book. In any other, its own quotes set the scale.
        spread, size = sum(self._quoter.quotes), 1.0
        if (book := getattr(policy, "typical_book", None)) is not None:
            spread, size = book[1] - book[0], (book[2] + book[3]) / 2
        self.half_spread = _half_of(spread, otherwise=1.0)
        self._sizes = (size * (1 + imbalance), size * (1 - imbalance))
        self._mid = 0.0
        self._signals = dict.fromkeys(policy.signals, 0.0)
        self._start = policy.horizon / 3 if "book" in policy.needs else 0.0
        self.show(-self._start)
        self.show(0.0)

    def show(
        self, time: float, move: float = 0.0, signal: str | None = None, **event: Any
    ) -> tuple[float, float]:
        self._mid += move
        if signal is not None:
            self._signals[signal] += 1.0
        book = (self._mid - self.half_spread, self._mid + self.half_spread, *self._sizes)
        return self._quoter.update(self._start + time, book=book, signals=self._signals, **event)


def _half_of(spread: float, otherwise: float) -> float:
    """To two digits, so that a title can state it exactly."""
    return float(f"{spread / 2:.2g}") if 0 < spread < np.inf else otherwise
