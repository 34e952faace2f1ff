"""What a replay gives back: the accounts of its episodes, and tables of what happened in them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.views import html_view
from sigmm_utils.market import ASK, BID, SIDES, Floats
from sigmm_utils.ticks.replay.accounts import MARKOUT_DELAYS, accounts, per_fill, trades_of
from sigmm_utils.ticks.replay.feed import ORDER, Feed, episode_of, mid
from sigmm_utils.ticks.replay.matching import CAUSES, CLOSING, Log
from sigmm_utils.ticks.replay.rules import Rules
from sigmm_utils.ticks.tape import Ticks


@dataclass(eq=False, repr=False)
class Replay:
    """What `replay` returns. Money is a price times `order_size`, which by default is 1.

    Every table but `episodes` is built when it is first asked for. Every error allows for
    dependence between consecutive episodes.

    Attributes
    ----------
    episodes
        A row for each episode. Its `profit` is the sum of `spread` (what fills earned against the
        mid), `inventory` (∫Q dS), `closing` (crossing the spread to end flat) and `fees`. It also
        has the number of `fills`, and the `exposure` ∫Q²dt.
    rules
        The exchange's rules that were applied, by the names of `replay`'s arguments.
    notes
        Sentences on what limits this result, such as that it is in sample.
    """

    _ticks: Ticks
    _feed: Feed
    _log: Log
    rules: Rules
    _signals: tuple[str, ...]
    notes: tuple[str, ...]

    def __post_init__(self) -> None:
        self._trades = trades_of(self._feed, self._log)
        self.episodes = pd.DataFrame(accounts(self._feed, self._trades, self.rules))

    @property
    def summary(self) -> pd.DataFrame:
        """The mean of each column over episodes, and its standard error."""
        columns = self.episodes.drop(columns="start")
        estimates = [Estimate.of_series(columns[name].to_numpy()) for name in columns]
        return pd.DataFrame(estimates, columns.columns)

    @property
    def profit(self) -> Estimate:
        """The mean profit of an episode, and its standard error."""
        return Estimate.of_series(self.episodes["profit"].to_numpy())

    @cached_property
    def markout_totals(self) -> Floats:
        """The sum of the fills' markouts, with a row for each delay and a column for each episode.

        A markout stops at the end of its session.
        """
        ticks, is_fill = self._ticks, self._trades["cause"] != CLOSING
        episode, time, bought, _, before, _ = (each[is_fill] for each in self._trades.values())
        session = np.searchsorted(ticks.sessions[:, 0], time, "right") - 1
        later = np.minimum(np.add.outer(MARKOUT_DELAYS, time), ticks.sessions[session, 1])
        moves = bought * (ticks.mid(later) - before)
        return np.array([np.bincount(episode, each, len(self.episodes)) for each in moves])

    @cached_property
    def markouts(self) -> pd.DataFrame:
        """The mean move of the mid in the maker's favour, by the seconds since a fill."""
        fills = self.episodes["fills"]
        rows = np.array([*per_fill(self.markout_totals, fills).values()]) if fills.any() else np.nan
        return pd.DataFrame(rows, pd.Index(MARKOUT_DELAYS, name="delay"), Estimate._fields)

    @cached_property
    def fills(self) -> pd.DataFrame:
        """Each fill of the maker's ask or bid, with the `mid` just before it, and its `cause`.

        That is "queue" if its turn came, "through" if a trade went through its price, and
        "crossed" if the other side's best quote reached it.
        """
        fills = self.trades[self.trades["cause"] != "closing"].drop(columns=["size", "fee"])
        return fills.replace({"side": {"buy": "bid", "sell": "ask"}}).reset_index(drop=True)

    @cached_property
    def trades(self) -> pd.DataFrame:
        """Every fill, and the trade that closes each episode, whose `cause` is "closing".

        The `side` is the maker's, "buy" or "sell". The `size` is in the files' unit, and the `fee`
        is the money paid. An episode's profit is its sales, less its purchases and its fees.
        """
        episode, time, bought, price, before, cause = self._trades.values()
        side, size = np.where(bought > 0, "buy", "sell"), self.rules.size * np.abs(bought)
        fee = size * self.rules.fee_at(price, cause == CLOSING) + 0.0
        return pd.DataFrame(
            {"episode": episode, "time": time, "side": side, "price": price, "size": size}
            | {"fee": fee, "mid": before, "cause": np.array(CAUSES)[cause]}
        )

    @cached_property
    def messages(self) -> int:
        """How often the maker placed, moved or cancelled an order. Exchanges limit that rate."""
        feed, log, rules = self._feed, self._log, self.rules
        answered = np.diff(feed.events["time"], append=np.inf) > 0  # the last event of each stamp
        answered[feed.edges[1:] - 1] = True
        rows = np.flatnonzero(answered).astype(np.int32)
        episode = episode_of(feed, rows)
        wanted = np.multiply.outer(mid(feed, rows), [1, -1]) + log.quotes[rows]
        wanted = np.rint(wanted / np.maximum(rules.tick, feed.shown_ticks)[episode, None])
        resting, opens = np.roll(wanted, 1, axis=0), np.diff(episode, prepend=-1) > 0
        cancelled_at_ends = np.isfinite(resting[opens]).sum()
        filled = log.filled()
        resting[opens] = resting[np.searchsorted(rows, filled["event"]), filled["side"]] = np.inf
        return int((wanted != resting).sum() + cancelled_at_ends)

    @cached_property
    def decisions(self) -> pd.DataFrame:
        """Every event, in the terms of `Quoter.update`, and the offsets that stood after it.

        `time` counts from the start of the episode. A signal's column is "signal:" and its name.
        """
        feed, log, signals = self._feed, self._log, self._signals
        events, books, book = feed.events, feed.books, feed.events["book"]
        episode = episode_of(feed, np.arange(len(events)))
        since_start = events["time"] - feed.starts[episode]
        fill, order = np.full((2, len(events)), None)
        filled, opens = log.filled(), events["kind"] == ORDER
        fill[filled["event"]] = np.array(SIDES)[filled["side"]]
        order[opens] = np.where(feed.trades.side[events["trade"][opens]] > 0, "buy", "sell")
        shown = ("bid", "ask", "bid_size", "ask_size")[: 4 if len(books.bid_size) else 2]
        return pd.DataFrame(
            {"episode": episode, "time": np.minimum(since_start, feed.horizon)}
            | {"fill": pd.Series(fill, dtype=object), "order": pd.Series(order, dtype=object)}
            | {name: getattr(books, name)[book] for name in shown}
            | {f"signal:{name}": books.signals[book, place] for place, name in enumerate(signals)}
            | {"ask_offset": log.quotes[:, ASK], "bid_offset": log.quotes[:, BID]}
        )

    def __repr__(self) -> str:
        title = f"Replay of {len(self.episodes):,} episodes under {self.rules}"
        return "\n".join([title, self.summary.to_string(), *self.notes])

    def _repr_html_(self) -> str:
        meanings = {
            "profit": "the sum of the next four",
            "spread": "earned on fills, against the mid at the time",
            "inventory": "gained on inventory as the mid moved",
            "closing": "from crossing the spread to end flat",
            "fees": "rebates less fees",
            "fills": "orders filled",
            "exposure": "inventory squared, integrated over seconds",
        }
        facts = [(name, Estimate(*row), meanings[name]) for name, *row in self.summary.itertuples()]
        title = f"Replay of {len(self.episodes):,} episodes: means per episode, with their errors"
        details = {"The mid's move in the maker's favour after a fill": self.markouts.reset_index()}
        rules = ("rules", self.rules, "those of the exchange")
        return html_view(title, [*facts, rules], self.notes, details)
