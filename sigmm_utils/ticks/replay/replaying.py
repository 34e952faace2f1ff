"""What a policy would have earned against recorded orders."""

import warnings
from typing import Any

from sigmm_utils._support import checks
from sigmm_utils.policy import Policy
from sigmm_utils.ticks.policy.trained import TrainedOnTicks
from sigmm_utils.ticks.replay.caveats import IN_SAMPLE, notes_on
from sigmm_utils.ticks.replay.feed import build_feed, episode_starts
from sigmm_utils.ticks.replay.playing import play
from sigmm_utils.ticks.replay.result import Replay
from sigmm_utils.ticks.replay.rules import rules_for
from sigmm_utils.ticks.tape import Ticks


def replay(ticks: Ticks, policy: Policy, **rules: Any) -> Replay:
    """Play a policy against recorded ticks.

    Each session, or unbroken stretch of the recording, is cut into episodes as long as the policy's
    horizon, and each episode starts with no inventory.

    Each of the exchange's `rules` that you leave out is the one that the policy was trained under,
    if it was trained on ticks, and otherwise has the default below. The recorded orders do not
    react to the maker, as real ones would. docs/backtest.md has more.

    Parameters
    ----------
    ticks
        What `read_ticks` returns.
    policy
        Any policy. Each of its quotes is one order, at the nearest tick that does not cross the
        market, and its inventory counts orders.
    tick : float
        The step between prices, by default the one that the quotes show. Where they plainly keep
        to a coarser one, the maker does too. A tracked queue refuses quotes that are not whole
        ticks, such as prices that were adjusted for dividends.
    fee : float, default 0
        The maker's fee on each unit that fills, in `fee_unit`. A rebate is negative.
    latency : float, default 0.001
        The seconds that a message takes between the maker and the exchange.
    queue : str, default "track"
        With "track", orders rest at a price and wait their turn, as on an exchange. With "back"
        and "front", quotes follow the mid. At the back, one fills only when a market order trades
        through its price, and at the front it fills at its price too.
    order_size : float
        The units in each order, in the files' unit of size. Money is for that size. In a tracked
        queue an order fills whole, once the size ahead of it and its own have traded. By default
        an order is for one unit, and the first trade past the size ahead fills it.
    taker_fee : float
        The fee on each unit that is closed across the spread at the end of an episode. By default
        it is as large as `fee`, whether that is a fee or a rebate.
    fee_unit : str, default "price"
        "price" for units of price, or "bp" for basis points of the price traded.

    Returns
    -------
    Replay
        The profit of each episode, the trades, and the fills' markouts, which are the moves of the
        mid after them. Fed its `decisions`, the policy's live quoter gives the same quotes.
        Its `notes` say what limits the result: the reader's warnings, and rules
        that flatter. If the policy was trained on these ticks, a warning is given too.

    Examples
    --------
    >>> ticks = sm.read_ticks(*sm.simulate_ticks(sm.Market(), 1_000, book_size=500))
    >>> result = sm.replay(ticks, sm.always_join())
    >>> len(result.episodes)
    3
    """
    checks.instance("ticks", ticks, Ticks)
    horizon = checks.instance("policy", policy, Policy).horizon
    own = policy.trained_under if isinstance(policy, TrainedOnTicks) else {}
    new_unit = "fee_unit" in rules and rules["fee_unit"] != own.get("fee_unit")
    for fee in ("fee", "taker_fee"):
        if new_unit and own.get(fee) and fee not in rules:
            raise ValueError(
                f"the policy was trained with {fee}={own[fee]} in another fee_unit, so give {fee}"
            )
    applied, starts = rules_for(ticks, horizon, own | rules), episode_starts(ticks, horizon)
    feed = build_feed(ticks, starts, horizon, applied.queue, policy, policy.requote_interval)
    notes = tuple(notes_on(ticks, feed, applied, policy))
    if IN_SAMPLE in notes:
        warnings.warn(IN_SAMPLE, stacklevel=2)
    return Replay(ticks, feed, play(feed, applied.venue, policy), applied, policy.signals, notes)
