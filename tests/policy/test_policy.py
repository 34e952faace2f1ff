"""Quoters and policy files."""

import copy
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sigmm_utils as sm

SAMPLES = Path(__file__).parents[1] / "samples"
EVENTS = [(0.0, None, 100.0), (1.5, "ask", 101.0), (2.0, None, 99.5), (4.25, "bid", 98.0)]


def quotes(policy):
    quoter = policy.start()
    return [quoter.update(*event) for event in EVENTS]


@pytest.fixture(scope="module")
def watcher():
    market = sm.Market(price=sm.HiddenTrend(), horizon=20, max_inventory=3)
    options = {"letters": ["price"], "memory": (0.5, 4), "requote_interval": 1.0}
    return market, sm.train(
        market, "natural", 2, iterations=8, batch_size=128, audit=False, **options
    ).policy


def test_a_saved_policy_quotes_and_earns_the_same(watcher, tmp_path):
    market, learned = watcher
    for policy in (learned, sm.solve(market).policy):
        policy.save(tmp_path / "a folder" / "policy.json")
        loaded = sm.load_policy(tmp_path / "a folder" / "policy.json")
        assert quotes(loaded) == quotes(policy)
        rewards = [sm.evaluate(market, each, 50).rewards for each in (loaded, policy)]
        assert (rewards[0] == rewards[1]).all()


def test_version_1_files_quote_as_their_numbers_say():
    """By hand, after a sale at 1.5 s with the price up by 1."""
    fading = (1 - 2**-0.75) / (0.75 * np.log(2))
    linear = sm.load_policy(SAMPLES / "policy_v1_signature.json")
    assert linear.requote_interval == 0.5
    assert quotes(linear)[1] == pytest.approx((5 + 0.1 * 1.5 + 2 + fading, 5 - 2 - 0.25))
    table = sm.load_policy(SAMPLES / "policy_v1_table.json")
    assert quotes(table)[1] == pytest.approx((np.inf, 3 - 0.15 - fading / 2))


def test_a_version_2_file_quotes_as_its_numbers_say():
    closing, fading = np.exp(-8.5 / 5) - np.exp(-2), (1 - 2**-0.75) / (0.75 * np.log(2))
    linear = sm.load_policy(SAMPLES / "policy_v2_signature.json")
    assert quotes(linear)[1] == pytest.approx((5 + 3 * closing, 5 - 0.5 * fading))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor_loads(tmp_path, encoding):
    sample = SAMPLES / "policy_v1_signature.json"
    resaved = json.dumps(json.loads(sample.read_text()), sort_keys=True, indent=2)
    (tmp_path / "p.json").write_bytes(resaved.replace("\n", "\r\n").encode(encoding))
    assert quotes(sm.load_policy(tmp_path / "p.json")) == quotes(sm.load_policy(sample))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("}\n", ""),
        ('"version": 1', '"version": 99'),
        ('"sigmm-policy"', '"other"'),
        ('"signature"', '"pickle"'),
        ('"level": 1', '"level": 2'),
        ('"level": 1', '"level": 40'),
        ('"1": 5.0', '"1": NaN'),
        ('"1": 5.0', '"1": "5"'),
        ('"1": 5.0', '"1": null'),
        ('"1": 5.0', '"1": [5, 5]'),
        ('"horizon": 10.0', '"horizon": -1'),
        ('"horizon": 10.0,', ""),
        ('"requote_interval": 0.5,', ""),
        ('"ask"', '"offer"'),
        ("[-40.0, 160.0]", "[160.0, -40.0]"),
    ],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, old, new):
    text = (SAMPLES / "policy_v1_signature.json").read_text()
    assert old in text
    (tmp_path / "damaged.json").write_text(text.replace(old, new))
    with pytest.raises(ValueError, match=r"damaged\.json"):
        sm.load_policy(tmp_path / "damaged.json")


@pytest.mark.parametrize("content", [b"", b"[]", b"\x80\x04\x95", b"[" * 100_000])
def test_a_file_of_another_kind_is_refused_by_name(tmp_path, content):
    (tmp_path / "other.json").write_bytes(content)
    with pytest.raises(ValueError, match=r"other\.json"):
        sm.load_policy(tmp_path / "other.json")


def test_a_policy_sees_price_changes_and_never_the_level(watcher):
    _, policy = watcher
    quoter = policy.start()
    shifted = [quoter.update(time, fill, price + 5000) for time, fill, price in EVENTS]
    assert np.array(shifted) == pytest.approx(np.array(quotes(policy)))


@pytest.mark.parametrize(
    ("update", "name"),
    [
        ({"time": 1.0, "price": 1.0}, "time"),
        ({"time": np.nan, "price": 1.0}, "time"),
        ({"time": 21.0, "price": 1.0}, "horizon"),
        ({"time": 3.0, "fill": "sell", "price": 1.0}, "fill"),
        ({"time": 3.0, "fill": "bid", "price": 1.0}, "fill"),
        ({"time": 3.0}, "price"),
        ({"time": 3.0, "price": np.inf}, "price"),
    ],
)
def test_a_bad_update_is_refused_and_changes_nothing(watcher, update, name):
    quoter = watcher[1].start()
    for _ in range(3):
        before = quoter.update(2.0, "bid", 100.0)
    with pytest.raises(ValueError, match=name):
        quoter.update(**update)
    assert quoter.update(2.0, price=100.0) == before
    assert before[1] == np.inf


def test_copies_go_their_own_way(watcher):
    quoter = watcher[1].start()
    before = quoter.update(1.0, price=100.0)
    assert len({copy.copy(quoter).update(2.0, "bid", 101.0) for _ in range(5)}) == 1
    assert quoter.update(1.0, price=100.0) == before
    assert not copy.deepcopy(watcher[1]).coefficients.flags.writeable


def test_a_version_3_file_quotes_as_its_numbers_say():
    quoter = sm.load_policy(SAMPLES / "policy_v3_signature.json").start()
    quoter.update(1.0, price=100.0, order="buy")
    markout = 8.0  # the price follows the order at once, so nothing has faded
    expected = (5 + 0.5 * markout + 2 * np.tanh(0.1 * markout), 5 - np.tanh(0.1 * markout))
    assert quoter.update(1.0, price=108.0) == pytest.approx(expected)


def test_a_version_4_file_with_skews_quotes_as_its_numbers_say():
    """Short one unit, a sale adds to the position at x = 1.5, and a purchase sheds at −0.5."""
    stored = json.loads((SAMPLES / "policy_v4_skews.json").read_text())
    scale = stored["features"]["time_scale"]
    closing = np.exp(-17 / scale) - np.exp(-20 / scale)
    terms = {"1": 1, "t": 3.0, "a": 1, "b": 0, "closing": closing}

    def weighed(weights):
        return sum(weights[word] * terms[word] for word in terms)

    out = {
        name: weighed(row) + sum(u[name] * np.tanh(weighed(u["inputs"])) for u in stored["hidden"])
        for name, row in stored["coefficients"].items()
    }
    ask = out["ask"] + 1.5 * np.exp(out["adding"]) + np.exp(out["turning"]) / 2
    bid = out["bid"] - 0.5 * np.exp(out["shedding"]) - np.exp(out["turning"]) / 2
    quoter = sm.load_policy(SAMPLES / "policy_v4_skews.json").start()
    assert quoter.update(3.0, "ask") == (round(2 * ask) / 2, round(2 * bid) / 2) == (9.5, 3.5)


@pytest.mark.parametrize("units", [1, 4])
def test_hidden_units_add_a_network_of_the_terms(tmp_path, units):
    random, features = np.random.default_rng(units), sm.Features(1)
    linear = sm.SignaturePolicy.for_market(sm.Market(), features, [[9, 0, 1, -1], [9, 0, -1, 1]])
    inputs, outputs = random.normal(size=(units, 4)), random.normal(size=(2, units))
    replace(linear, hidden_inputs=inputs, hidden_outputs=outputs).save(tmp_path / "policy.json")
    terms = np.array([1, 0.7, 1, 0])
    expected = linear.coefficients @ terms + outputs @ np.tanh(inputs @ terms)
    quoter = sm.load_policy(tmp_path / "policy.json").start()
    assert quoter.update(0.7, "ask") == pytest.approx(expected, rel=1e-12)


def test_a_position_cannot_be_set_by_hand():
    with pytest.raises(AttributeError, match="inventory"):
        sm.solve(sm.Market(horizon=10)).policy.start().inventory = 2


def test_a_function_quotes_as_the_same_line_of_the_signature(linear_rule, tmp_path):
    market = sm.Market(horizon=20, tick=0.5)
    sm.Policy.from_function(market, lambda time, q: (6.1 - q, 6.1 + q)).save(tmp_path / "p.json")
    rule = sm.load_policy(tmp_path / "p.json")
    assert (rule.requote_interval, rule.start().update(1.0, "bid")) == (None, (5.0, 7.0))
    ours, line = (sm.evaluate(market, each, 50) for each in (rule, linear_rule(market, 6.1)))
    assert ours.rewards == pytest.approx(line.rewards)


def test_a_function_follows_the_clock_and_may_withdraw():
    market = sm.Market(horizon=20, fill_law=sm.PowerLaw(1.5))
    rule = sm.Policy.from_function(market, lambda t, q: (np.where(t < 10, 2 + t, np.inf), np.inf))
    assert rule.start().update(3.21)[0] == pytest.approx(5.21)
    paths = sm.simulate(market, rule, 200)
    assert 9 < (paths.time + paths.duration)[paths.side >= 0].max() < 10.01
    assert paths.inventory.max() == 0


@pytest.mark.parametrize(
    "function", [3, lambda t, q: 5.0, lambda t, q: (1, 2, 3), lambda t, q: (q * np.nan, 1)]
)
def test_a_function_that_gives_no_pair_of_offsets_is_refused(function):
    with pytest.raises(ValueError, match="function must"):
        sm.Policy.from_function(sm.Market(), function)


def test_a_view_names_the_signals_that_the_quoter_demands(linear_rule):
    view = linear_rule(sm.Market(), level=1, letters=["signal:lead"])._facts()
    assert ("needs", ["signal:lead"]) in [fact[:2] for fact in view]
