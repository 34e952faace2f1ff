"""`RecordedMarket` as a user meets it: training, files, the environment, and what is refused."""

import json
import pickle
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sigmm_utils as sm

MARKET = sm.Market(sm.Poisson(2.0), sm.Bachelier(0.1), fill_decay=4.0, tick=0.01)
SAMPLE = Path(__file__).parents[2] / "samples" / "policy_v2_book.json"
BOOK = (100.0, 100.02, 300, 900)


def tape(seed=0, duration=1_500, drop=(), signals=("lead",)):
    trades, quotes = sm.simulate_ticks(
        MARKET, duration, seed, book_size=500, signal_std=0.2, signal_reversion=0.25
    )
    quotes = quotes.assign(lead=quotes["bid_size"] / 500).drop(columns=list(drop))
    return sm.read_ticks(trades, quotes, time_unit="s", signals=signals)


@pytest.fixture(scope="module")
def recorded():
    return sm.RecordedMarket(tape(), horizon=30.0, max_inventory=3, fee=0.001)


@pytest.fixture(scope="module")
def fresh(recorded):
    return replace(recorded, ticks=tape(seed=1, duration=200))


@pytest.fixture(scope="module")
def run(recorded):
    return sm.train(recorded)


def test_the_default_penalty_is_that_of_calibrate(recorded):
    fitted = sm.calibrate(recorded.ticks).market
    assert recorded.inventory_penalty == pytest.approx(fitted.inventory_penalty)


def test_it_says_what_it_chose_and_keeps_to_what_it_is_given(recorded, run):
    assert set(run.forecasts["level"]) == {0, 1, 2} and run.forecasts["chosen"].sum() == 1
    assert f"level {run.choices['level']}" in run.summary and str(run.held_out) in run.summary
    assert "signal:lead" in run._repr_html_() and "track" in recorded._repr_html_()
    choices = sm.train(recorded, level=2, letters=["imbalance"], memory=(2,)).choices
    assert (choices["level"], choices["letters"], choices["memory"]) == (2, ("imbalance",), (2,))


def test_a_policy_is_the_same_after_saving_pickling_and_training_again(
    recorded, fresh, run, tmp_path
):
    run.policy.save(tmp_path / "policy.json")
    expected = fresh.replay(run.policy).decisions
    assert expected["fill"].notna().sum() > 50
    for twin in (
        sm.load_policy(tmp_path / "policy.json"),
        pickle.loads(pickle.dumps(run)).policy,
        sm.train(recorded, seed=7).policy,
    ):
        assert fresh.replay(twin).decisions.equals(expected)


def test_a_stored_policy_quotes_as_its_file_says():
    """At (100, 100.02), an imbalance of −0.5 forecasts +0.02 on the ask and −0.02 on the bid."""
    quoter = sm.load_policy(SAMPLE).start()
    assert quoter.update(0.0, book=BOOK) == (pytest.approx(0.01), np.inf)
    assert quoter.update(1.0, book=(100.0, 100.02, 500, 500)) == pytest.approx((0.02, 0.02))
    assert quoter.update(2.0, "ask", book=BOOK) == (np.inf, pytest.approx(0.02))


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("rates", [[1.0], [1.0]]),
        ("times", [1.0, 0.0]),
        ("values", [[0.0]]),
        ("coefficients", {}),
        ("bounds", [[[5, 6]] * 2] * 3),
        ("trained_under", "track"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, field, value):
    (tmp_path / "bad.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | {field: value}))
    with pytest.raises(ValueError, match=r"bad\.json: cannot be read as a policy"):
        sm.load_policy(tmp_path / "bad.json")


def test_a_replay_on_the_training_ticks_says_so_and_no_other_does(recorded, run):
    for ticks in (recorded.ticks, recorded.ticks.split(0.9)[1], tape()):
        with pytest.warns(UserWarning, match="trained on these ticks"):
            result = sm.replay(ticks, run.policy)
        assert "in sample" in repr(result)
    earlier, later = recorded.ticks.split(0.7)
    policy = sm.train(replace(recorded, ticks=earlier), letters=()).policy
    with warnings.catch_warnings(action="error"):
        assert "in sample" not in repr(sm.replay(later, policy))
        other = tape(seed=2)  # another market at the same times
        assert "in sample" not in repr(sm.replay(other, policy))


def test_a_policy_of_format_3_starts_its_signal_at_the_opening_and_knows_its_rules(fresh):
    """The forecast is 0.04 of the signal's fading sum, which its opening value never enters."""
    policy = sm.load_policy(SAMPLE.with_name("policy_v3_book.json"))
    quoter, as_before = policy.start(), replace(policy, signals_from_opening=False).start()
    assert quoter.update(0.0, book=BOOK, signals={"lead": 9.0}) == pytest.approx((0.02, 0.02))
    assert quoter.update(1.0, book=BOOK, signals={"lead": 8.5}) == (pytest.approx(0.01), np.inf)
    assert as_before.update(0.0, book=BOOK, signals={"lead": 9.0}) == (np.inf, pytest.approx(0.01))
    assert sm.replay(fresh.ticks, policy).rules.fee == -0.002


def test_a_replay_follows_each_rule_of_training_that_it_is_not_given(recorded, fresh):
    rules = {"tick": 0.02, "latency": 0.02, "queue": "front", "order_size": 3}
    rules |= {"fee": -0.1, "taker_fee": 0.5, "fee_unit": "bp"}
    policy = sm.train(replace(recorded, **rules), level=1, memory=()).policy
    bare = sm.replay(fresh.ticks, policy)
    assert bare.episodes.equals(replace(fresh, **rules).replay(policy).episodes) and len(bare.fills)
    changed = sm.replay(fresh.ticks, policy, order_size=None).rules
    assert vars(changed) == rules | {"order_size": None}
    with pytest.raises(ValueError, match="in another fee_unit, so give taker_fee"):
        sm.replay(fresh.ticks, policy, fee=0.001, fee_unit="price")


def test_the_run_holds_a_replay_of_the_policy_that_it_returns(recorded, run):
    with pytest.warns(UserWarning, match="trained on these ticks"):
        assert run.episodes["reward"].tolist() == sm.evaluate(recorded, run.policy).rewards.tolist()
    assert run.rejected is None


def test_the_size_of_an_order_scales_the_money_and_not_the_quotes(recorded):
    markets = [
        sm.RecordedMarket(
            recorded.ticks, 30.0, queue="back", fee=0.5, fee_unit="bp", order_size=size
        )
        for size in (None, 100)
    ]
    one, hundred = (sm.train(market, level=1, memory=()) for market in markets)
    assert hundred.held_out.mean == pytest.approx(100 * one.held_out.mean) and one.held_out.mean > 0


def test_a_letter_that_gives_nan_is_named(recorded):
    sm.add_letter("pace", lambda event: event.price_move / event.wait)
    with pytest.raises(ValueError, match="the letter 'pace' gave NaN"):
        sm.train(recorded, letters=["imbalance", "pace"])


def test_too_many_rows_are_refused_before_any_work(recorded, monkeypatch):
    monkeypatch.setattr("sigmm_utils.ticks.learn.training.MAX_TRAINING_ROWS", 1_000)
    with pytest.raises(ValueError, match=r"at most 1,000 trades and quotes, .* GB"):
        sm.walk_forward(recorded.ticks)


def test_ticks_without_sizes_train_and_the_summary_says_what_that_costs(recorded):
    run = sm.train(replace(recorded, ticks=tape(drop=["bid_size", "ask_size"])))
    assert "no sizes" in run.summary and "imbalance" not in run.choices["letters"]
    assert min(run.policy.start().update(0.0, book=BOOK[:2], signals={"lead": 1.0})) < np.inf


def test_evaluate_gives_the_replays_profit_less_the_penalty(fresh, run):
    played = sm.replay(fresh.ticks, run.policy, latency=0.001, fee=0.001, queue="track").episodes
    rewards = played["profit"] - fresh.inventory_penalty * played["exposure"]
    score = sm.evaluate(fresh, run.policy)
    assert score.rewards == pytest.approx(rewards.to_numpy())
    assert score.stderr == sm.Estimate.of_series(rewards).stderr
    assert np.array_equal(sm.evaluate(fresh, run.policy, episodes=2).realised, score.rewards[:2])
    joining = sm.evaluate(fresh, sm.always_join(30.0, 3))
    assert sm.compare(score, joining).mean > 0
    drifting = replace(score, rewards=joining.rewards + 100 * np.arange(len(rewards)))
    wide = sm.Estimate.of_series(drifting.rewards)
    assert wide.stderr > 1.2 * sm.Estimate.of(drifting.rewards).stderr
    assert str(wide) in repr(drifting)
    assert str(wide) in drifting._repr_html_()
    assert sm.compare(drifting, joining).stderr == pytest.approx(wide.stderr, rel=0.05)


@pytest.mark.parametrize(
    ("queue", "seen"), [("back", {}), ("track", {"letters": ["order_flow"], "memory": "auto"})]
)
def test_the_environments_rewards_add_up_to_those_of_evaluate(fresh, linear_rule, queue, seen):
    pytest.importorskip("gymnasium")
    from sigmm_utils.environment import MarketEnv

    market = replace(
        fresh, ticks=fresh.ticks.between(0, 40), queue=queue, order_size=2, taker_fee=0.01
    )
    env = MarketEnv(market, level=2, requote_interval=7.0, **seen)
    constant = linear_rule(sm.Market(horizon=30.0, max_inventory=3), market.mean_depth, skew=0.0)
    env.reset(seed=0)
    rewards, done = [], False
    while not done:
        observation, reward, done, _, info = env.step([0.0, 0.0])
        rewards.append(reward)
        assert observation in env.observation_space and abs(info["inventory"]) <= 3
    assert len(rewards) > 10 and info["time"] == 30
    assert sum(rewards) == pytest.approx(sm.evaluate(market, constant).mean)
    with pytest.raises(ValueError, match="options need a simulated Market"):
        env.reset(options={"inventory": 0})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"latency": -0.001}, "latency must be from 0"),
        ({"queue": "middle"}, "queue must be one of"),
        ({"inventory_penalty": -1.0}, "inventory_penalty must be from 0"),
        ({"max_inventory": 0}, "max_inventory must be a whole number"),
        ({"inventory_penalty": 1e308}, "inventory_penalty must be from 0"),
        ({"fee": np.nan}, "fee must be finite"),
        ({"horizon": 5_000.0}, "horizon of 5000 s gives 0"),
        ({"horizon": 300.0}, r"too little data to train on: \d episodes"),
        ({"ticks": "trades.csv"}, "ticks must be a Ticks"),
    ],
)
def test_a_bad_market_is_refused_by_name(recorded, change, message):
    with pytest.raises(ValueError, match=message):
        sm.train(replace(recorded, **change))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "other"}, "method must be one of"),
        ({"iterations": 5}, "iterations does not apply"),
        ({"level": 9}, "level must be a whole number from 1 to 3"),
        ({"memory": "long"}, "memory must be a number"),
        ({"memory_level": 2}, "memory_level does not apply"),
        ({"letters": ["signal:lag"]}, "the signal 'lag', which is missing"),
    ],
)
def test_a_bad_option_is_refused_by_name(recorded, options, message):
    with pytest.raises(ValueError, match=message):
        sm.train(recorded, **options)


def test_a_policy_is_refused_what_it_cannot_read(fresh, run):
    policy, lead = run.policy, {"lead": 1.0}
    for attempt, message in [
        (lambda: sm.replay(tape(1, 100, signals=()), policy), "signal 'lead', which is missing"),
        (lambda: sm.replay(tape(1, 100, ["bid_size", "ask_size"]), policy), "have no sizes"),
        (lambda: sm.evaluate(replace(fresh, horizon=20.0), policy), "policy's horizon"),
        (lambda: sm.evaluate(sm.Market(horizon=30.0, max_inventory=3), policy), "book"),
        (lambda: policy.start().update(0.0, price=1.0, signals=lead), "book is needed"),
        (lambda: policy.start().update(0.0, book=BOOK[:2], signals=lead), "book must be"),
        (lambda: policy.start().update(0.0, book=BOOK), "signals must have 'lead'"),
        (lambda: policy.start().update(0.0, book=BOOK, signals={"lead": "up"}), "'lead' must be a"),
    ]:
        with pytest.raises(ValueError, match=message):
            attempt()
