"""One recorded episode at a time, under quotes that come from outside."""

import math

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.policy.rule import uncross
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.streaming import stream_of
from sigmm_utils.ticks.learn.episodes import RecordedEpisodes
from sigmm_utils.ticks.replay.accounts import accounts, rewards, trades_of
from sigmm_utils.ticks.replay.feed import mid
from sigmm_utils.ticks.replay.matching import new_log, open_episode
from sigmm_utils.ticks.replay.playing import new_path, take_step

_SAMPLE_EPISODES = 8
_SAMPLE_STEPS = 2_000  # in each


class RecordedStepper:
    """As `MarketStepper`, on one of a tape's episodes at a time, where a queue decides the fills.

    A step ends at a fill, at a beat of the clock or, if the features read the tape, at any market
    order. The `unit` of an action is the mean distance from the mid that market orders reach.
    """

    def __init__(
        self, market: RecordedEpisodes, features: Features, requote_interval: float | None
    ) -> None:
        self._market, self.features, self._interval = market, features, requote_interval
        self.unit = np.full(2, market.mean_depth)
        self.sizes = self._typical_sizes()

    @property
    def terms(self) -> Floats:
        return self._path.state[: len(self.features), 0]

    def begin(self, seed: int, episode: int | None = None, inventory: int | None = None) -> None:
        if (episode, inventory) != (None, None):
            raise ValueError("options need a simulated Market, and these are recorded ticks")
        market, episode = self._market, seed % len(self._market.starts)
        feed = market.feed(self.features, market.starts[episode : episode + 1], self._interval)
        self._feed, self._log = feed, new_log(feed)
        self._path = new_path(stream_of(self.features), self.features)
        self._venue = open_episode(feed, market.rules.venue, self._log, 0)
        self._row = take_step(feed, self._venue, self._log, self._path, -1, 0.0, 0.0)
        self.time, self._inventory, self._mid, self._paid = 0.0, 0, mid(feed, 0), 0.0

    def step(self, ask: float, bid: float) -> float:
        """Each step pays what has accrued at the mid, and the last one settles the accounts."""
        market, feed, log, held = self._market, self._feed, self._log, self._inventory
        ask, bid = getattr(uncross, "py_func", uncross)(float(ask), float(bid))
        ask = ask if held > -market.max_inventory else math.inf
        bid = bid if held < market.max_inventory else math.inf
        self._row = take_step(feed, self._venue, log, self._path, self._row, ask, bid)

        times, maker = feed.events["time"], log.maker[0]
        row = min(self._row, len(times) - 1)
        time = market.horizon if self._row > row else min(times[row] - times[0], market.horizon)
        inventory, now = int(maker["inventory"]), mid(feed, row)
        if time == market.horizon:
            episode = accounts(feed, trades_of(feed, log), market.rules)
            reward = rewards(episode, market.inventory_penalty)[0] - self._paid
        else:
            gain = held * (now - self._mid)
            if inventory != held:
                price = log.filled()["price"][-1]
                gain += (inventory - held) * (now - price) - market.rules.fee_at(price)
            risk = market.inventory_penalty * held**2 * (time - self.time)
            reward = market.rules.size * gain - risk
        self.time, self._inventory, self._mid = float(time), inventory, now
        self._paid += reward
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
        return np.where(sizes > 0, sizes, 1.0)
