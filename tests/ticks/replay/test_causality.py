"""No quote sees the future, and the live quoter gives the replay's quotes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sigmm_utils as sm
from sigmm_utils.ticks import Ticks
from sigmm_utils.ticks.policy.book import market_terms
from sigmm_utils.ticks.policy.trained import RecordedPolicy
from sigmm_utils.ticks.replay.feed import build_feed, episode_starts
from sigmm_utils.ticks.replay.market_signature import terms_at

HORIZON, DURATION = 5.0, 200.0  # more episodes than lanes, so that lanes are used again
LETTERS = ("price", "order_flow", "imbalance", "spread", "signal:lead")
FEATURES = sm.Features(1, letters=LETTERS, memory=(0.5, 3), memory_level=2, nested=True)


def random_tape(seed):
    """Time stamps are in tenths, so that many events share one, or meet a latency exactly."""
    random = np.random.default_rng(seed)

    def stamps(count):
        return np.sort(random.integers(1, 10 * DURATION, count)) / 10

    bid = 100.0 + random.integers(-2, 3, 600)
    quotes = pd.DataFrame({"time": np.r_[0, stamps(599)], "bid": bid})
    quotes["ask"] = bid + random.integers(1, 4, 600)
    quotes[["bid_size", "ask_size"]] = random.integers(1, 6, (600, 2))
    quotes["lead"] = random.normal(size=600)
    prints = pd.DataFrame({"time": stamps(500), "side": random.choice([-1, 1], 500)})
    prints["price"] = 101.0 + prints["side"] * random.integers(-1, 4, 500)
    return prints.assign(size=random.integers(1, 6, 500)), quotes


def as_ticks(prints, quotes):
    orders, sessions = prints.drop_duplicates(["time", "side"]), np.array([[0, DURATION]])
    return Ticks(
        orders, quotes, sessions, pd.Timestamp(0), "random", prints=prints, signals=("lead",)
    )


@cache
def policy_of(kind):
    random = np.random.default_rng(0)
    base = sm.always_join(HORIZON, max_inventory=2)
    if kind == "book":
        coefficients = random.normal(0, 0.05, (2, len(market_terms(FEATURES))))
        coefficients[:, 1:4] = 0
        return replace(
            base,
            features=FEATURES,
            signals_from_opening=True,
            coefficients=coefficients,
            distances=np.array([-1.0, 0, 1]),
            rates=np.tile([3.0, 2, 1], (2, 1)),
            markouts=np.full((2, 3), -0.5),
            times=np.array([0, HORIZON]),
            values=random.normal(0, 0.3, (2, 5)),
        )
    features = sm.Features(2, letters=LETTERS)
    coefficients = random.normal(0, 0.05, (2, len(features)))
    coefficients[:, 0] = 1.0
    return (RecordedPolicy if kind == "recorded" else sm.SignaturePolicy)(
        horizon=HORIZON,
        bounds=base.bounds,
        requote_interval=0.5,
        features=features,
        coefficients=coefficients,
    )


venues = st.fixed_dictionaries(
    {
        "latency": st.sampled_from([0.0, 0.05, 0.1, 0.37]),
        "queue": st.sampled_from(["track", "back", "front"]),
    }
)
seeds, cuts = st.integers(0, 10**6), st.integers(200, 1_700).map(lambda tenths: tenths / 10)


def with_another_future(seed, cut):
    """A tape, and one that is the same until just before `cut`."""
    first, second = random_tape(seed), random_tape(seed + 1)
    spliced = (
        pd.concat([old[old["time"] < cut], new[new["time"] >= cut]], ignore_index=True)
        for old, new in zip(first, second, strict=True)
    )
    return as_ticks(*first), as_ticks(*spliced)


@pytest.mark.parametrize("kind", ["book", "signature"])
@settings(max_examples=10, derandomize=True)
@given(seed=seeds, cut=cuts, venue=venues)
def test_changing_later_ticks_changes_no_earlier_quote_or_fill(kind, seed, cut, venue):
    before, after = (
        sm.replay(ticks, policy_of(kind), tick=1.0, **venue).decisions
        for ticks in with_another_future(seed, cut)
    )
    count = np.count_nonzero(HORIZON * before["episode"] + before["time"] < cut - 1e-9)
    pd.testing.assert_frame_equal(after[:count], before[:count], check_exact=True)
    assert before["fill"][:count].notna().any()
    assert not after["ask_offset"][count:].equals(before["ask_offset"][count:])


@settings(max_examples=10, derandomize=True)
@given(seed=seeds, cut=cuts)
def test_changing_later_ticks_changes_no_earlier_feature_of_training(seed, cut):
    tables = []
    for ticks in with_another_future(seed, cut):
        starts = episode_starts(ticks, HORIZON)
        feed = build_feed(ticks, starts, HORIZON, "track", FEATURES)
        count = np.count_nonzero(feed.events["time"] < cut)
        tables.append(terms_at(feed, FEATURES, np.arange(count + 10)))
    assert np.array_equal(tables[0][:count], tables[1][:count])
    assert not np.array_equal(tables[0][count:], tables[1][count:])


@pytest.mark.parametrize("kind", ["book", "signature", "recorded"])
@settings(max_examples=3, derandomize=True)
@given(seed=seeds, venue=venues)
def test_the_live_quoter_gives_the_replays_quotes(kind, seed, venue):
    assert_live_quotes(policy_of(kind), seed, venue)


def assert_live_quotes(policy, seed, venue):
    decisions = sm.replay(as_ticks(*random_tape(seed)), policy, tick=1.0, **venue).decisions
    quotes = []
    for _, events in decisions.groupby("episode"):
        quoter = policy.start()
        for event in events.to_dict("records"):
            book = [event[name] for name in ("bid", "ask", "bid_size", "ask_size")]
            seen = {"order": event["order"], "signals": {"lead": event["signal:lead"]}}
            quotes.append(quoter.update(event["time"], event["fill"], book=book, **seen))
    assert np.array_equal(quotes, decisions[["ask_offset", "bid_offset"]])
    assert decisions["ask_offset"].nunique() > 3


def test_an_episode_of_many_blocks_of_events_gives_the_live_quoters_quotes():
    policy = replace(policy_of("book"), horizon=90.0, times=np.array([20.0, 61.3]))
    assert_live_quotes(policy, seed=0, venue={})
