"""A profit that a flaw in the ticks could have made is never called an edge."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sigmm_utils as sm
from benchmarks import false_edges
from sigmm_utils.ticks.study.stress_tests import measured_lead, rare_loss

SECONDS = 4_000
SWEEPING = 0  # the seed of a tape on which one trade in a few sweeps the book


def study(ticks, **options):
    return sm.walk_forward(ticks, folds=1, horizon=50, **options)


@pytest.fixture(scope="module")
def true_edge():
    return sm.read_ticks(*false_edges.with_an_edge(3, SECONDS))


@settings(max_examples=5, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    flaws=st.sets(st.sampled_from(false_edges.FLAWS), min_size=1, max_size=3),
)
def test_a_spoilt_tape_with_no_edge_shows_none(seed, flaws):
    assert false_edges.verdict(false_edges.spoilt(seed, flaws, SECONDS)) != "edge shown"


def test_a_true_edge_survives_every_stress(true_edge):
    found = study(true_edge)
    assert (found.verdict, found.doubts, true_edge.warnings) == ("edge shown", (), ())
    assert len(found.stressed) == 4 and "with queues 2 times as long" in str(found)


def test_a_doubt_of_the_readers_is_one_of_the_studys(true_edge):
    said = ("the clock is late",)
    found = study(replace(true_edge, warnings=said, doubts=said), clock_error=0)
    assert found.verdict == "edge in doubt" and str(found).count(said[0]) == 1
    assert list(found.stressed) == ["queues 2 times as long"]


def test_late_trades_are_doubted_without_the_reader_unless_the_user_vouches_for_them():
    trades, quotes = false_edges.tape(np.random.default_rng(SWEEPING), seconds=SECONDS)
    ticks = sm.read_ticks(trades.assign(time=trades["time"] + 0.003), quotes)
    ticks = replace(ticks, warnings=(), doubts=())
    found = study(ticks)
    assert found.verdict == "edge in doubt"
    assert "5 ms earlier" in found.doubts[0] and "clock_error" in found.doubts[0]
    assert study(ticks, clock_error=0.0005).verdict == "edge shown"


@pytest.mark.parametrize(("early", "delay"), [(1, 0), (0, -4)])
def test_a_signal_that_shows_the_future_is_doubted_unless_the_user_vouches_for_it(early, delay):
    """The tape has no edge, and the signal is its own quotes, seen before they exist."""
    trades, quotes = sm.simulate_ticks(sm.Market(), 2 * SECONDS, depth_impact=1.5, book_size=5)
    other = {"files": quotes.assign(time=quotes["time"] - early), "delay": delay}
    ticks = sm.read_ticks(trades, quotes, signals={"other": other})
    assert 0 < measured_lead(ticks, "other", 50) - (early - delay) <= 0.5
    found = study(ticks)
    assert found.verdict == "edge in doubt" and "clock runs early" in " ".join(found.doubts)
    assert study(ticks, clock_error=0).verdict == "edge shown"


def test_an_instrument_that_the_mid_follows_slowly_keeps_its_edge():
    trades, quotes = sm.simulate_ticks(sm.Market(), 2 * SECONDS, signal_std=1.6)
    other = quotes[["time"]].assign(price=1_000 + quotes.pop("bid_size") - quotes.pop("ask_size"))
    found = study(sm.read_ticks(trades, quotes, signals={"other": other}), queue="back")
    assert found.verdict == "edge shown" and found.added["own_signals"].sign == 1
    assert "the prices of other 500 ms later" in found.stressed


def test_an_edge_that_needs_the_front_of_the_queue_is_doubted(true_edge):
    """No trade goes through the best quotes, so the back of the queue is never filled."""
    found = study(true_edge, queue="front", clock_error=0)
    assert found.verdict == "edge in doubt" and "back of the queue" in found.doubts[0]


def test_longer_queues_are_those_of_a_book_that_shows_more(true_edge):
    found = study(true_edge, clock_error=0)
    ticks, quotes = found.folds[0].replayed, found.folds[0].replayed.quotes.copy()
    quotes[["bid_size", "ask_size"]] *= 2
    longer = sm.replay(replace(ticks, quotes=quotes), found.policy, queue="track", latency=0.001)
    stressed = found.stressed["queues 2 times as long"]
    assert stressed["profit"].to_numpy() == pytest.approx(longer.episodes["profit"])
    assert stressed["fills"].sum() < found.episodes["learned"]["fills"].sum()


def test_one_large_loss_among_small_gains_is_a_doubt_and_ordinary_losses_are_not():
    gains = np.random.default_rng(0).normal(1.0, 1.0, 100)
    assert rare_loss(gains, [gains.min()]) == []
    assert rare_loss(gains, [-5.0]) == []  # rare, but the profit can bear it
    assert "lost 25" in rare_loss(gains, [-25.0])[0]
    gains[40] = -25.0
    assert sm.Estimate.of_series(gains).sign == 1 and "lost 25" in rare_loss(gains, [0.0])[0]
