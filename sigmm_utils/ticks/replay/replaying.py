"""What a policy would have earned against recorded orders, and where it came from."""

import warnings
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sigmm_utils._support import checks
from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.views import html_view
from sigmm_utils.market import ASK, BID, SIDES
from sigmm_utils.policy import Policy
from sigmm_utils.ticks.policy.book import BookPolicy
from sigmm_utils.ticks.replay import accounts
from sigmm_utils.ticks.replay.feed import ORDER, Feed, build_feed, episode_starts, has_sizes
from sigmm_utils.ticks.replay.landmarks import shares_orders
from sigmm_utils.ticks.replay.matching import (
    CAUSES,
    QUEUES,
    SAME_PRICE,
    TRACK,
    UNFILLED,
    Log,
    Venue,
)
from sigmm_utils.ticks.replay.playing import maker_for, play
from sigmm_utils.ticks.tape import ON_GRID, Ticks

Queue = Literal["back", "front", "track"]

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


class _Played(NamedTuple):
    ticks: Ticks
    feed: Feed
    log: Log
    signals: tuple[str, ...]


class Replay:
    """What `replay` returns. Money is in units of price, for a maker who trades one unit a fill.

    Every table but `episodes` is built when it is first asked for.

    Attributes
    ----------
    episodes
        A row for each episode. Its `profit` is the sum of `spread` (what fills earned against the
        mid), `inventory` (∫Q dS), `closing` (crossing the spread to end flat) and `fees`. It also
        has the number of `fills`, and the `exposure` ∫Q²dt.
    notes
        Sentences on what limits this result, such as that it is in sample.
    """

    def __init__(
        self,
        episodes: pd.DataFrame,
        offers: pd.DataFrame | None = None,
        markouts: pd.DataFrame | None = None,
        notes: tuple[str, ...] = (),
        played: _Played | None = None,
    ) -> None:
        self.episodes, self.notes, self._played = episodes, notes, played
        given = {"offers": offers, "markouts": markouts}
        vars(self).update({name: table for name, table in given.items() if table is not None})

    @property
    def summary(self) -> pd.DataFrame:
        """The mean of each column over episodes, and its standard error."""
        columns = self.episodes.drop(columns="start")
        estimates = [Estimate.of(columns[name].to_numpy()) for name in columns]
        return pd.DataFrame(estimates, columns.columns)

    @property
    def profit(self) -> Estimate:
        """The mean profit of an episode, and its standard error."""
        return Estimate.of(self.episodes["profit"].to_numpy())

    @property
    def in_sample(self) -> bool:
        """Whether the policy was trained on some of these ticks."""
        return IN_SAMPLE in self.notes

    @cached_property
    def offers(self) -> pd.DataFrame:
        """The maker's quote as each market order met it, at an infinite `price` if there was none.

        With a tracked queue there is also a row for every other fill.
        """
        feed, offers = self._record.feed, self._record.log.offers
        return pd.DataFrame(
            {
                "episode": accounts.episode_of(feed, offers["event"]),
                "time": feed.events["time"][offers["event"]],
                "side": pd.Index(SIDES).take(offers["side"]),
                "price": offers["price"],
                "mid": offers["mid"],
                "filled": offers["cause"] != UNFILLED,
            }
        )

    @cached_property
    def markouts(self) -> pd.DataFrame:
        """The mean move of the mid in the maker's favour, by the seconds since a fill."""
        ticks, feed, log, _ = self._record
        return accounts.markouts(ticks, accounts.fills_of(feed, log))

    @cached_property
    def fills(self) -> pd.DataFrame:
        """The `offers` that filled, each with its `cause`.

        That is "queue" if its turn came, "through" if a trade went through its price, and
        "crossed" if the other side's best quote reached it.
        """
        causes = self._record.log.offers["cause"]
        fills = self.offers[causes != UNFILLED].drop(columns="filled").reset_index(drop=True)
        return fills.assign(cause=np.array(CAUSES)[causes[causes != UNFILLED]])

    @cached_property
    def decisions(self) -> pd.DataFrame:
        """Every event, in the terms of `Quoter.update`, and the offsets that stood after it.

        `time` counts from the start of the episode. A signal's column is "signal:" and its name.
        """
        _, feed, log, signals = self._record
        events, books, book = feed.events, feed.books, feed.events["book"]
        episode = accounts.episode_of(feed, np.arange(len(events)))
        since_start = events["time"] - events["time"][feed.edges[episode]]
        fill, order = np.full((2, len(events)), None)
        filled, opens = log.offers[log.offers["cause"] != UNFILLED], events["kind"] == ORDER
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

    @property
    def _record(self) -> _Played:
        if self._played is None:
            raise ValueError("only a Replay that `replay` made has fills and decisions")
        return self._played

    def __repr__(self) -> str:
        title = f"Replay of {len(self.episodes):,} episodes"
        return "\n".join([title, self.summary.to_string(), *self.notes])

    def _repr_html_(self) -> str:
        meanings = {
            "profit": "in price units: the sum of the next four",
            "spread": "earned on fills, against the mid at the time",
            "inventory": "gained on inventory as the mid moved",
            "closing": "from crossing the spread to end flat",
            "fees": "rebates less fees",
            "fills": "units traded",
            "exposure": "inventory squared, integrated over seconds",
        }
        facts = [
            (name, Estimate(*row), meanings.get(name, ""))
            for name, *row in self.summary.itertuples()
        ]
        markouts = {
            "seconds after a fill": self.markouts.index,
            "move in the maker's favour": [Estimate(*row) for row in self.markouts.to_numpy()],
        }
        title = (
            f"Replay of {len(self.episodes):,} episodes: means per episode, with standard errors"
        )
        details = {"Markouts: the mid's move after a fill": markouts}
        return html_view(title, facts, self.notes, details)


def replay(
    ticks: Ticks,
    policy: Policy,
    *,
    tick: float | None = None,
    fee: float = 0.0,
    latency: float = 0.0,
    queue: Queue = "back",
) -> Replay:
    """Play a policy against recorded ticks.

    Each session, or unbroken stretch of the recording, is cut into episodes as long as the policy's
    horizon, and each episode starts with no inventory.

    The recorded orders do not react to the maker, as real ones would. docs/replay.md has the rules.

    Parameters
    ----------
    ticks
        What `read_ticks` returns.
    policy
        Any policy. Each of its quotes is for one unit, and goes to the nearest tick that does not
        cross the market.
    tick
        The step between prices, by default the one that the quotes show.
    fee
        The cost of each unit traded, in units of price. A rebate is negative.
    latency
        The seconds that a message takes between the maker and the exchange.
    queue
        With "track", orders rest at a price and wait their turn, as on an exchange. With "back"
        and "front", quotes follow the mid. At the back, one fills only when a market order trades
        through its price, and at the front it fills at its price too.

    Returns
    -------
    Replay
        The profit of each episode, the fills, and their markouts, which are the moves of the mid
        after them. If a `RecordedMarket` trained the policy on these ticks, the result says so and
        a warning is given.

    Examples
    --------
    >>> ticks = sm.read_ticks(*sm.simulate_ticks(sm.Market(), 1_000, book_size=500))
    >>> result = sm.replay(ticks, sm.always_join(), latency=0.001, queue="track")
    >>> len(result.episodes)
    3
    """
    checks.instance("ticks", ticks, Ticks)
    horizon = checks.instance("policy", policy, Policy).horizon
    fee = checks.finite("fee", fee)
    venue = check_venue(ticks, horizon, tick, latency, queue)
    feed = feed_for(ticks, policy, venue, episode_starts(ticks, horizon))
    log = play(feed, venue, maker_for(policy, feed))

    notes = notes_on_sizes(ticks, venue)
    if isinstance(policy, BookPolicy) and shares_orders(ticks, policy.landmarks):
        notes.append(IN_SAMPLE)
        warnings.warn(IN_SAMPLE, stacklevel=2)
    episodes = pd.DataFrame(accounts.accounts(feed, accounts.fills_of(feed, log), fee))
    return Replay(episodes, notes=tuple(notes), played=_Played(ticks, feed, log, policy.signals))


def check_venue(
    ticks: Ticks, horizon: float, tick: float | None, latency: float, queue: Queue
) -> Venue:
    venue = Venue(
        checks.positive("tick", ticks.tick if tick is None else tick),
        checks.between("latency", latency, 0, horizon),
        QUEUES.index(checks.one_of("queue", queue, QUEUES)),
    )
    if venue.queue == TRACK:
        _check_grid(ticks, venue.tick)
    return venue


def _check_grid(ticks: Ticks, tick: float) -> None:
    """Off the grid, an order never equals the best quote, and so would never wait in its queue."""
    quoted = ticks.quotes["bid"].to_numpy()[:: len(ticks.quotes) // 2_000 + 1]

    def on_grid(prices: ArrayLike, step: float) -> float:
        steps = np.divide(prices, step)
        return float(np.mean(np.abs(steps - np.rint(steps)) < SAME_PRICE))

    if on_grid(quoted, tick) < ON_GRID and not (
        ticks.tick and on_grid(quoted, ticks.tick) >= ON_GRID and on_grid(tick, ticks.tick)
    ):
        raise ValueError(
            f"{ticks.name}: a tracked queue needs quotes that are whole ticks, and only "
            f"{on_grid(quoted, tick):.0%} are with tick={tick:g}; give prices that are not "
            "adjusted for dividends or splits, or give their exact tick"
        )


def notes_on_sizes(ticks: Ticks, venue: Venue) -> list[str]:
    """What a tracked queue loses for the sizes that these ticks lack, if any."""
    if venue.queue != TRACK:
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


def feed_for(ticks: Ticks, policy: Policy, venue: Venue, starts: np.ndarray) -> Feed:
    """The episodes from `starts`, with all that `policy` reads. Ticks must have it all."""
    if policy.needs_sizes and not has_sizes(ticks):
        raise ValueError(
            f"{ticks.name}: the policy reads bid_size and ask_size, and the quotes have no sizes"
        )
    for name in policy.signals:
        if name not in ticks.signals:
            raise ValueError(
                f"{ticks.name}: the policy reads the signal {name!r}, which is missing; name its "
                "column in the signals of read_ticks"
            )
    return build_feed(
        ticks,
        starts,
        policy.horizon,
        by_print=venue.queue == TRACK,
        signals=policy.signals,
        requote_interval=policy.requote_interval,
    )
