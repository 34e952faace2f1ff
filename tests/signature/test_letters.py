"""Each letter against its formula and roughpy, in the quoter, the simulator and a policy's file."""

import math
import pickle
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sigmm_utils as sm
from sigmm_utils.signature.letters import ALWAYS, EVENT, LETTERS
from sigmm_utils.signature.whole_path import prefix_signatures

SAMPLES = Path(__file__).parents[1] / "samples"
MARKET = sm.Market(horizon=40, max_inventory=20)
SHIPPED = [*LETTERS][3:]

sizes = st.integers(0, 900)
updates = st.lists(
    st.fixed_dictionaries(
        {
            "wait": st.just(0.0) | st.floats(1e-3, 3),
            "fill": st.sampled_from(["ask", "bid", None]),
            "order": st.sampled_from(["buy", "sell", None]),
            "book": st.tuples(st.floats(98, 100), st.floats(100, 102), sizes, sizes),
            "lead": st.floats(-2, 2),
        }
    ),
    min_size=1,
    max_size=10,
)


def falls(event):
    return min(event.price_move, 0.0) * (1 + abs(event.inventory))


def squared_lead(event):
    return event.signal**2 - event.so_far


@pytest.fixture(autouse=True, scope="module")
def own_letters():
    before = dict(LETTERS)
    sm.add_letter("falls", falls)
    sm.add_letter("squared_lead", squared_lead, jumps=True, signal="lead")
    yield
    LETTERS.clear()
    LETTERS.update(before)


def random_policy(features, **options):
    coefficients = np.random.default_rng(0).normal(0, 0.01, (2, len(features)))
    coefficients[:, 0] = 5.0
    return sm.SignaturePolicy.for_market(MARKET, features, coefficients, **options)


def event_segments(features, events):
    """The path's straight segments, as (segment, letter), from records of `letters.EVENT`.

    Each event gives three: the wait, the market's jumps, and the maker's fill. The letters'
    functions run in plain Python here, so nothing is shared with the compiled kernel.
    """
    segments = np.zeros((len(events), 3, len(features.alphabet)))
    sums, inventory = np.zeros(len(features.alphabet)), 0.0
    for event, pieces in zip(events.copy(), segments, strict=True):
        event.time_scale, event.inventory = features.time_scale, inventory
        for column, letter in enumerate(features.alphabet):
            event.so_far = sums[column]
            if letter.signal:
                event.signal = event.signals[features.signals.index(letter.signal)]
            piece = 0 if not letter.jumps else 2 if letter in ALWAYS else 1
            pieces[piece, column] = letter.increment(event)
        sums += pieces.sum(axis=0)
        inventory += event.bought
    return segments.reshape(-1, len(features.alphabet))


def event_signatures(features, events):
    """The plain signature at the start and after each event, as (event + 1, word)."""
    return prefix_signatures(event_segments(features, events), features.level)[::3]


def told(features, path):
    """The quoter's terms after `path`, and the same events as records."""
    quoter, events = random_policy(features).start(), np.zeros(len(path), EVENT)
    mids = [(step["book"][0] + step["book"][1]) / 2 for step in path]
    events["price_move"], events["horizon"] = np.diff(mids, prepend=mids[0]), MARKET.horizon
    for step, event in zip(path, events, strict=True):
        event.wait, event.time = step["wait"], quoter.time + step["wait"]
        event.bought = {"ask": -1, "bid": 1, None: 0}[step["fill"]]
        event.order = {"sell": -1, "buy": 1, None: 0}[step["order"]]
        event.bid, event.ask, event.bid_size, event.ask_size = step["book"]
        event.signals[0] = step["lead"]
        seen = {"order": step["order"], "book": step["book"], "signals": {"lead": step["lead"]}}
        quoter.update(event.time, step["fill"], **seen)
    return quoter._state[: len(features), 0], events


@pytest.mark.parametrize("name", [*SHIPPED, "signal:lead", "falls", "squared_lead"])
@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(updates)
def test_each_letter_gives_roughpys_signature(name, path):
    features = sm.Features(3, letters=("price", "order_flow", name), time_scale=20)
    terms, events = told(features, path)
    assert terms == pytest.approx(event_signatures(features, events)[-1], rel=1e-9, abs=1e-9)


def test_the_first_level_of_each_letter_is_what_its_name_says():
    path = [
        {"wait": 30.0, "fill": "bid", "order": "sell", "book": (99, 101, 5, 5), "lead": 1.0},
        {"wait": 4.0, "fill": None, "order": "sell", "book": (96, 100, 9, 1), "lead": 2.0},
        {"wait": 1.0, "fill": None, "order": None, "book": (98.5, 99.5, 1, 3), "lead": -3.0},
    ]
    features = sm.Features(1, letters=(*SHIPPED, "signal:lead", "falls"), time_scale=5)
    terms = dict(zip(features.names, told(features, path)[0], strict=True))
    expected = {"1": 1, "t": 35, "a": 0, "b": 1, "s": -1, "qs": 5, "order_flow": -2}
    expected |= {"closing": math.exp(-1) - math.exp(-8), "imbalance": -0.5, "spread": 1}
    expected |= {"order_count": 2}
    assert terms == pytest.approx(expected | {"signal:lead": -3, "falls": -4})


def test_the_simulator_quotes_as_the_live_quoter_does():
    features = sm.Features.for_market(MARKET, 2, letters=("falls", "closing"), memory="auto")
    policy = random_policy(features, requote_interval=2.0)
    paths = sm.simulate(MARKET, policy, 70)
    for episode in (0, 69):
        quoter = policy.start()
        quoter.update(0.0, price=0.0)
        for step in np.flatnonzero(paths.duration[episode]):
            assert quoter.quotes == pytest.approx(paths.offsets[episode, step])
            end = paths.time[episode, step] + paths.duration[episode, step]
            fill = ["ask", "bid", None][paths.side[episode, step]]
            quoter.update(end, fill, paths.price[episode, step])


def test_a_policy_with_a_users_letter_loads_only_where_the_letter_is(tmp_path, monkeypatch):
    features = sm.Features.for_market(MARKET, 2, letters=("falls", "closing"), memory="auto")
    policy = random_policy(features)
    policy.save(tmp_path / "policy.json")
    for again in sm.load_policy(tmp_path / "policy.json"), pickle.loads(pickle.dumps(policy)):
        assert again.features == features
        assert (
            sm.evaluate(MARKET, again, 9).rewards == sm.evaluate(MARKET, policy, 9).rewards
        ).all()
    monkeypatch.delitem(LETTERS, "falls")
    with pytest.raises(ValueError, match=r"policy\.json.*unknown letter 'falls'.*add_letter"):
        sm.load_policy(tmp_path / "policy.json")


def test_the_letters_of_the_price_come_first_in_whatever_order_they_are_named():
    named = sm.Features(2, letters=("closing", "quadratic_variation", "price"))
    assert named.letters == ("t", "a", "b", "s", "qs", "closing")
    assert named == sm.Features(2, letters=named.letters)
    assert replace(sm.Features(2, letters="closing"), level=1).names[-1] == "closing"


def test_what_a_letter_needs_is_read_from_its_function_and_from_those_it_calls():
    @numba.njit
    def move(event):
        return event["price_move"]

    sm.add_letter("indirect", lambda event: abs(move(event)))
    assert sm.Features(letters=("indirect",)).needs == {"price"}
    assert sm.Features(letters=("closing",)).needs == set()


def test_automatic_memory_follows_the_markets_clock():
    slow = sm.Market(sm.Poisson(0.0517), horizon=3000)
    usual, slower = (sm.Features.for_market(each, 2, memory="auto") for each in (sm.Market(), slow))
    assert np.array(slower.memory) == pytest.approx(10 * np.array(usual.memory))
    assert usual.inventory_products
    assert not sm.Features.for_market(slow, 1, memory="auto").inventory_products


@pytest.mark.parametrize(
    ("name", "increment", "cause"),
    [
        ("price", falls, "name"),
        ("two words", falls, "name"),
        ("own", 3.0, "function"),
        ("own", lambda event: event.prize, "'own'.*prize"),
        ("own", lambda event: "text", "'own'"),
        ("own", lambda event: math.nan, "'own'.*finite"),
        ("own", lambda event: event.signal, "'own'.*signal"),
    ],
)
def test_a_bad_letter_is_refused_by_name(name, increment, cause):
    with pytest.raises(ValueError, match=cause):
        sm.add_letter(name, increment)


def test_a_letter_that_cannot_be_fed_is_refused_by_name():
    with pytest.raises(ValueError, match="did you mean 'closing'"):
        sm.train(MARKET, letters=("closng",))
    with pytest.raises(ValueError, match=r"'book'.*simulated"):
        sm.train(MARKET, "natural", letters=("imbalance",))
    with pytest.raises(ValueError, match="book is needed"):
        random_policy(sm.Features(letters=("spread",))).start().update(1.0, price=1.0)
    with pytest.raises(ValueError, match="'lead'"):
        random_policy(sm.Features(letters=("signal:lead",))).start().update(1.0, signals={})


THRESHOLD = 1.0


def jolts(event):
    return THRESHOLD * (event.price_move > 2.0)


def reader_of(name):
    features = sm.Features(1, letters=[name])
    return sm.SignaturePolicy.for_market(MARKET, features, np.array([[5.0, 0, 0, 0, 1]] * 2))


def ask_after_a_jolt(policy):
    quoter = policy.start()
    quoter.update(0.0, price=0.0)
    return quoter.update(1.0, price=3.0)[0]


def test_a_letter_that_is_added_again_takes_its_new_numbers(monkeypatch):
    monkeypatch.setitem(LETTERS, "jolts", None)
    policies = []
    for threshold in (1.0, 3.0):
        monkeypatch.setitem(globals(), "THRESHOLD", threshold)
        sm.add_letter("jolts", jolts)
        policies.append(reader_of("jolts"))
    assert [ask_after_a_jolt(each) for each in policies] == [6.0, 8.0]
    assert ask_after_a_jolt(pickle.loads(pickle.dumps(policies[0]))) == 6.0


@pytest.mark.parametrize(
    ("edited", "jumps"),
    [
        (lambda event: 1.0 * (event.price_move > 2.05), False),
        (lambda event: 1.001 * (event.price_move > 2.0), False),
        (lambda event: 1.0 * (event.price_move > 2.0 and event.inventory < 3), False),
        (jolts, True),
    ],
)
def test_a_saved_policy_refuses_a_letter_that_has_changed(monkeypatch, edited, jumps):
    monkeypatch.setitem(LETTERS, "jolts", None)
    sm.add_letter("jolts", lambda event: 0.0 if event.price_move <= 2 else 1.0)  # a new spelling
    assert ask_after_a_jolt(sm.load_policy(SAMPLES / "policy_v4_letter.json")) == 6.0
    sm.add_letter("jolts", edited, jumps=jumps)
    with pytest.raises(ValueError, match="'jolts' has changed"):
        sm.load_policy(SAMPLES / "policy_v4_letter.json")
    sm.load_policy(SAMPLES / "policy_v3_letter.json")  # it kept no fingerprint
