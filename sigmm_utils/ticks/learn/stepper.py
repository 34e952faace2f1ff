"""One recorded episode at a time, under quotes that come from outside."""

import math
from typing import TYPE_CHECKING

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.policy.rule import uncross
from sigmm_utils.signature.streaming import BIDS
from sigmm_utils.ticks.learn.probes import half_spread, mid
from sigmm_utils.ticks.replay.matching import new_log
from sigmm_utils.ticks.replay.playing import hold, maker_for
from sigmm_utils.ticks.replay.replaying import feed_for

if TYPE_CHECKING:
    from sigmm_utils.ticks.learn.market import RecordedMarket

_SAMPLE_EPISODES = 8
_SAMPLE_STEPS = 2_000  # in each


class RecordedStepper:
    """The `Stepper` of a `RecordedMarket`. Each episode is one of the tape's, drawn at random.

    A step ends at a fill, at a beat of the clock or, if the features read the tape, at any market
    order. The `unit` of an action is the mean distance from the mid that market orders reach.
    """

    def __init__(self, market: "RecordedMarket", policy: SignaturePolicy) -> None:
        """`policy` gives the features and the clock. Its quotes are not used."""
        self._market, self._policy, self.features = market, policy, policy.features
        self.unit = np.full(2, market.mean_depth)
        self.sizes = self._typical_sizes()

    @property
    def terms(self) -> Floats:
        return self._maker.state[: len(self.features), 0]

    def begin(self, seed: int) -> None:
        market, episode = self._market, seed % len(self._market.starts)
        start = market.starts[episode : episode + 1]
        self._feed = feed_for(market.ticks, self._policy, market.venue, start)
        self._maker, self._log = maker_for(self._policy, self._feed), new_log(self._feed)
        self._row = hold(self._feed, market.venue, self._maker, self._log, -1, 0.0, 0.0)
        self.time, self._inventory, self._mid = 0.0, 0, float(mid(self._feed, slice(1))[0])

    def step(self, ask: float, bid: float) -> float:
        market, feed, log, held = self._market, self._feed, self._log, self._inventory
        ask, bid = uncross.py_func(float(ask), float(bid))  # type: ignore[attr-defined]
        ask = ask if held > -market.max_inventory else math.inf
        bid = bid if held < market.max_inventory else math.inf
        self._row = hold(feed, market.venue, self._maker, log, self._row, ask, bid)

        times = feed.events["time"]
        row = min(self._row, len(times) - 1)
        time = market.horizon if self._row > row else min(times[row] - times[0], market.horizon)
        inventory, now = int(log.desk["inventory"][0]), float(mid(feed, slice(row, row + 1))[0])
        reward = held * (now - self._mid) - market.inventory_penalty * held**2 * (time - self.time)
        if inventory != held:
            price = log.offers["price"][log.desk["offers"][0] - 1]
            reward += (inventory - held) * (now - price) - market.fee
        if time == market.horizon:
            closing = half_spread(feed, slice(-1, None))[0] + max(market.fee, 0.0)
            reward += inventory * (mid(feed, slice(-1, None))[0] - now) - abs(inventory) * closing
        self.time, self._inventory, self._mid = float(time), inventory, now
        return float(reward)

    def _typical_sizes(self) -> Floats:
        """The root mean square of each term in a few episodes under an action of zero."""
        seen = []
        for episode in np.linspace(0, len(self._market.starts) - 1, _SAMPLE_EPISODES):
            self.begin(int(episode))
            for _ in range(_SAMPLE_STEPS):
                self.step(*self.unit)
                seen.append(self.terms.copy())
                if self.time == self._market.horizon:
                    break
        sizes = np.sqrt(np.mean(np.square(seen), axis=0))
        sizes[BIDS] = self._market.max_inventory
        return np.where(sizes > 0, sizes, 1.0)
