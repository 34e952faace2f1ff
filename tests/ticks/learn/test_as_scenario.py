"""The paper's learners on recorded ticks."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.ticks.known_tapes import KnownTape
from sigmm_utils.ticks.learn.as_scenario import TapeScenario, as_market, without_book
from sigmm_utils.ticks.policy.trained import RecordedPolicy
from sigmm_utils.ticks.study.known_optima import as_recorded

MARKET = sm.Market(sm.Poisson(2.0), sm.Bachelier(0.1), 4.0, 30.0, 2.0, max_inventory=3, tick=0.001)
SAMPLE = Path(__file__).parents[2] / "samples" / "policy_v3_recorded.json"
IDEAL = {"horizon": 30.0, "max_inventory": 3, "latency": 0.0, "queue": "back"}
SHORT = {"level": 1, "iterations": 12, "batch_size": 64}


def tape(seed=0, duration=1_500, level=100.0):
    trades, quotes = sm.simulate_ticks(MARKET, duration, seed, book_size=500, signal_std=0.1)
    quotes = quotes.assign(lead=quotes["bid_size"] / 500, other=level + quotes["bid"])
    return sm.read_ticks(trades, quotes, time_unit="s", signals=("lead", "other"))


@pytest.fixture(scope="module")
def recorded():
    return sm.RecordedMarket(tape(), **IDEAL)


@pytest.mark.parametrize(
    ("letters", "queue"),
    [
        ((), "track"),
        (("price", "order_flow", "imbalance", "spread", "signal:lead"), "track"),
        (("signal:other",), "back"),
    ],
)
def test_the_replay_shows_a_policy_the_events_and_letters_of_its_training(recorded, letters, queue):
    """Far from the mid nothing fills, so the quotes follow the tape alone, row by row."""
    recorded = replace(recorded, queue=queue)
    seen = sm.Features(2, letters=letters, memory=(2.0,))
    coefficients = np.random.default_rng(0).normal(0, 1e-4, (2, len(seen)))
    coefficients[:, 0] = 7.0
    scenario = TapeScenario(recorded, seen)
    assert scenario.signals_wander == ("signal:other" in letters)
    rows = scenario.stretch(recorded.starts[1], 30.0)

    class SecondEpisode(sm.Scenario):
        def episode(self, horizon, rng):
            return rows

    market = sm.Market(scenario=SecondEpisode(), fill_decay=4.0, horizon=30.0, max_inventory=3)
    trained = sm.Features(2, letters=[without_book(each) for each in seen.alphabet], memory=(2.0,))
    played = sm.simulate(market, sm.SignaturePolicy.for_market(market, trained, coefficients), 1)
    policy = RecordedPolicy.for_market(market, seen, coefficients)
    policy = replace(policy, signals_wander=scenario.signals_wander)
    replayed = recorded.replay(policy).decisions.query("episode == 1")

    assert len(replayed) == len(rows["time"]) > 200
    after_each_row = slice(1, len(replayed) + 1)
    np.testing.assert_allclose(played.time[0, after_each_row], replayed["time"], atol=1e-9)
    offsets = replayed[["ask_offset", "bid_offset"]]
    np.testing.assert_allclose(played.offsets[0, after_each_row], offsets, rtol=1e-12)
    assert offsets.std().min() > 1e-4


def test_no_stretch_reaches_over_a_gap(recorded):
    gapped = replace(recorded.ticks, sessions=np.array([[0.0, 95.0], [500.0, 565.0]]))
    scenario = TapeScenario(replace(recorded, ticks=gapped), sm.Features(1))
    rng = np.random.default_rng(0)
    drawn = [scenario.episode(30.0, rng) for _ in range(200)]
    assert max(np.diff(rows["time"], append=30.0).max() for rows in drawn) < 2
    assert len({len(rows["time"]) for rows in drawn}) > 10


@pytest.mark.parametrize("method", ["reinforce", "ppo", "natural"])
def test_each_learner_nears_the_optimum_in_the_replay_of_a_fresh_tape(method):
    known = KnownTape(MARKET, impact=0.1)
    seen, fresh = (as_recorded(known, 3_000, seed) for seed in (0, 1))
    run = sm.train(seen, method, level=1, letters=(), iterations=20, batch_size=32)
    score = sm.evaluate(fresh, run.policy)
    assert score.mean > 0.9 * known.optimum - 2 * score.stderr > 0.7 * known.optimum


def test_the_policy_is_saved_whole_and_knows_its_training_ticks(recorded, tmp_path):
    policy = sm.train(recorded, "natural", 1, iterations=3, batch_size=32).policy
    assert policy.features.arguments()["letters"] == recorded.letters
    policy.save(tmp_path / "policy.json")
    loaded = sm.load_policy(tmp_path / "policy.json")
    with pytest.warns(UserWarning, match="in sample"):
        recorded.replay(loaded)
    fresh, shifted = (replace(recorded, ticks=tape(1, 200, level)) for level in (100.0, -7.0))
    rewards = sm.evaluate(fresh, policy).rewards
    np.testing.assert_equal(sm.evaluate(fresh, loaded).rewards, rewards)
    np.testing.assert_allclose(sm.evaluate(shifted, policy).rewards, rewards)  # a price's level


def test_a_policy_file_of_version_3_opens_whole(tmp_path):
    policy = sm.load_policy(SAMPLE)
    policy.save(tmp_path / "again.json")
    written, again = (json.loads(path.read_bytes()) for path in (SAMPLE, tmp_path / "again.json"))
    written["training_orders"] = written.pop("landmarks")
    assert again | {"version": 3} == written
    quoter = policy.start()
    quoter.update(0.0, signals={"lead": 100.0})
    terms = {"1": 1.0, "t": 2.0, "a": 1.0, "signal:lead": 100.9}
    ask = sum(written["coefficients"]["ask"][word] * value for word, value in terms.items())
    assert quoter.update(2.0, "ask", signals={"lead": 100.9})[0] == pytest.approx(ask)


def test_nested_words_and_hidden_units_train_on_ticks_too(recorded):
    seen = {"letters": ("order_flow", "imbalance"), "memory": (1.0, 4.0), "nested": True}
    policy = sm.train(recorded, "natural", 1, hidden=2, iterations=3, batch_size=32, **seen).policy
    assert (policy.hidden, policy.features) == (2, sm.Features(1, **seen))
    assert sm.evaluate(replace(recorded, ticks=tape(1, 600)), policy).mean > 0


def test_a_fee_widens_the_quotes_and_an_orders_size_changes_nothing(recorded):
    plain, charged = (
        sm.train(replace(recorded, fee=fee), "natural", letters=(), **SHORT).policy
        for fee in (0.0, 0.2)
    )
    assert np.mean(charged.start().quotes) - np.mean(plain.start().quotes) == pytest.approx(
        0.2, abs=0.04
    )
    sized = replace(recorded, order_size=100.0, inventory_penalty=None)
    aversions = [
        as_market(each, TapeScenario(each, sm.Features(1))).risk_aversion
        for each in (recorded, sized)
    ]
    assert aversions[0] == pytest.approx(aversions[1])


def test_each_side_of_a_lopsided_tape_is_quoted_for_its_own_depth():
    lopsided = as_recorded(KnownTape(replace(MARKET, fill_decay=(2.0, 8.0))), 1_500)
    quotes = sm.train(lopsided, "natural", letters=(), **SHORT).policy.start().quotes
    best = sm.solve(replace(MARKET, fill_decay=(2.0, 8.0))).policy.start().quotes
    assert quotes == pytest.approx(best, rel=0.2) and quotes[0] > 2 * quotes[1]


@pytest.mark.filterwarnings("ignore:The policy was trained on these ticks")
def test_the_exact_sums_skews_run_in_the_replay(recorded):
    """With two equal skews and no third, they make a straight line in inventory."""
    trained = sm.train(recorded, "exact", letters=(), hidden=0, iterations=5).policy
    flat, skews = np.zeros((2, 4)), np.zeros((3, 4))
    flat[:, 0], skews[:, 0] = 0.2, np.log([0.08, 0.08, 1e-30])
    line = np.array([[0.24, 0, 0.08, -0.08], [0.24, 0, -0.08, 0.08]])
    skewed, straight = (
        recorded.replay(replace(trained, coefficients=coefficients, skews=each)).fills
        for coefficients, each in [(flat, skews), (line, ())]
    )
    assert len(skewed) > 100
    assert skewed["time"].tolist() == straight["time"].tolist()


def test_a_policy_that_loses_in_the_replay_is_warned_of():
    toxic = sm.RecordedMarket(KnownTape(MARKET, depth_impact=1.5).ticks(1_500), **IDEAL)
    with pytest.warns(sm.PoorPolicyWarning, match="loses on the ticks") as caught:
        assert not sm.train(toxic, "natural", letters=(), **SHORT).converged
    assert caught[-1].message.advice == {"method": None}


def test_a_tape_with_no_fill_decay_is_refused_by_name():
    at_the_touch = sm.simulate_ticks(replace(MARKET, fill_decay=1e4, tick=0.01), 600)
    with pytest.raises(ValueError, match="need a fitted fill_decay"):
        sm.train(sm.RecordedMarket(sm.read_ticks(*at_the_touch, time_unit="s"), 30.0), "reinforce")


def test_a_users_letter_of_the_book_is_refused_by_name(recorded, monkeypatch):
    from sigmm_utils.signature.letters import LETTERS

    monkeypatch.setitem(LETTERS, "depth", LETTERS["spread"])  # removed afterwards
    sm.add_letter("depth", lambda event: event.bid_size - event.so_far)
    with pytest.raises(ValueError, match="the letter 'depth' reads the book"):
        sm.train(recorded, "ppo", letters=("depth",))
