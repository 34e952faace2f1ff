"""How a policy quotes, found by showing it events or by playing it in a market.

Nothing here looks at coefficients, so it serves a policy of any kind and with any letters.
"""

from typing import Literal, NamedTuple

import numpy as np

from sigmm_utils.market import Floats, Market
from sigmm_utils.policy import Policy
from sigmm_utils.simulation import simulate

RARE_SHARE = 0.001  # of the time: an inventory that is held less often has too noisy a mean
_STEPS = 200_000  # simulated for one figure, or as near as whole episodes allow


class Curve(NamedTuple):
    across: Floats
    offsets: Floats  # a row of (ask, bid) for each point `across`


class Habits(NamedTuple):
    """Averages over simulated episodes. One over a side that is never quoted is NaN."""

    inventories: Floats  # those that are not rare
    time_shares: Floats  # spent at each of them
    offsets: Floats  # the mean (ask, bid) at each of them
    times: Floats
    spreads: Floats  # the mean of ask + bid at each of `times`


def opening_quotes(policy: Policy) -> Curve:
    """The offsets at each inventory, when it is reached by fills on one side at time 0."""
    offsets = {}
    for side, fill, step in ((0, "ask", -1), (1, "bid", 1)):
        script = _Script(policy)
        offsets[0] = quotes = script.show(0.0)
        for count in range(1, policy.max_inventory + 1):
            if not np.isfinite(quotes[side]):  # a side that is off cannot be filled
                break
            offsets[step * count] = quotes = script.show(0.0, fill)  # type: ignore[arg-type]
    inventories = sorted(offsets)
    return Curve(np.array(inventories), np.array([offsets[each] for each in inventories]))


def reactions(policy: Policy) -> dict[str, Curve]:
    """For each kind of event at time 0, the change that it makes to the offsets, by its age.

    The change is measured from an episode in which nothing happens. Ages stop at a tenth of the
    horizon, since a policy has seen few longer waits in training.
    """
    ages = policy.horizon * np.geomspace(1e-4, 0.1, 60)
    ask, bid = _Script(policy).show(0.0)

    def quotes_after(fill: Literal["ask"] | None = None, move: float = 0.0) -> Floats:
        script = _Script(policy)
        script.show(1e-6 * policy.horizon, fill, move)
        offsets = np.array([script.show(age) for age in ages])
        return np.where(np.isfinite(offsets), offsets, np.nan)

    calm, curves = quotes_after(), {}
    if np.isfinite(ask):
        curves["one sale"] = Curve(ages, quotes_after(fill="ask") - calm)
    if policy.needs_price:
        # The policy's own half-spread is the one scale of prices that it carries.
        move = float(f"{(ask + bid) / 2:.1g}") if 0 < ask + bid < np.inf else 1.0
        curves[f"a price rise of {move:g}"] = Curve(ages, quotes_after(move=move) - calm)
    return curves


def habits(market: Market, policy: Policy, seed: int = 1) -> Habits:
    """Play `policy` in `market`, and average its quotes by inventory and by time."""
    requotes = market.horizon / (policy.requote_interval or market.horizon)
    episodes = int(np.clip(_STEPS / (market.typical_orders / 2 + requotes), 8, 2_000))
    paths = simulate(market, policy, episodes, seed)
    lowest = paths.inventory.min()
    rows, durations = (paths.inventory - lowest).ravel(), paths.duration.ravel()
    shares = np.bincount(rows, durations) / durations.sum()
    usual = np.flatnonzero(shares >= RARE_SHARE)

    def mean_by_inventory(offsets: Floats) -> Floats:
        quoted = np.isfinite(offsets)
        weights = durations * quoted
        return np.bincount(rows, weights * np.where(quoted, offsets, 0)) / np.bincount(
            rows, weights
        )

    times = np.linspace(0, market.horizon, 151)
    spreads = np.ma.masked_invalid(paths.at(times).offsets.sum(axis=2)).mean(axis=0)
    with np.errstate(invalid="ignore"):
        means = np.transpose([mean_by_inventory(side) for side in paths.offsets.reshape(-1, 2).T])
    return Habits(usual + lowest, shares[usual], means[usual], times, spreads.filled(np.nan))


class _Script:
    """A quoter in a made-up episode, in which the price stands still unless it is moved."""

    def __init__(self, policy: Policy) -> None:
        self._quoter = policy.start()
        self._price = 0.0
        self.show(0.0)

    def show(
        self, time: float, fill: Literal["ask", "bid"] | None = None, move: float = 0.0
    ) -> tuple[float, float]:
        self._price += move
        return self._quoter.update(time, fill, self._price)
