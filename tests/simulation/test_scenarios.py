"""Scenarios: the rules of their rows, against sums by hand and against the live quoter."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sigmm_utils as sm
from sigmm_utils.simulation.simulator import Simulator

ROWS = {"time": [0, 1, 2, 2, 10], "price": [50, 53, 51, 52, 48], "order": [0, 1, 1, 0, -1]}


@dataclass
class Fixed(sm.Scenario):
    rows: object

    def episode(self, horizon, rng):
        return self.rows


def fixed(rows, **arguments):
    return sm.Market(scenario=Fixed(rows), horizon=10, **arguments)


def curious(market, requote_interval=None):
    """A policy in which every term matters."""
    letters = ("order_flow", "price", "signal:news")
    features = sm.Features(2, letters=letters, memory=(1, 4), nested=True)
    random = np.random.default_rng(0)
    weights = random.normal(size=(5, len(features))) / 200
    weights[:2, 0] = 3.0
    linear = sm.SignaturePolicy.for_market(market, features, weights[:2], requote_interval)
    return replace(linear, hidden_inputs=weights[2:], hidden_outputs=random.normal(size=(2, 3)))


def random_rows(seed, count=30):
    random = np.random.default_rng(seed)
    return {
        "time": np.sort(random.uniform(0, 10, count)),
        "price": random.normal(size=count).cumsum(),
        "order": np.append(1, random.integers(-1, 2, count - 1)),
        "news": random.normal(size=count),
    }


@pytest.mark.parametrize("table", [dict, pd.DataFrame])
def test_the_reward_is_that_of_the_rows(linear_rule, table):
    market = fixed(table(ROWS), risk_aversion=0.1, terminal_penalty=2.0)
    policy = linear_rule(market, base=0.0, skew=0.0)  # so every order fills, and earns nothing
    steps = np.array([-1 * 3, -2 * -2, -2 * 1, -1 * -4])  # the position after a row, times its move
    expected = steps.sum() - 0.1 * np.sum(steps**2) - 2.0 * 1
    assert sm.evaluate(market, policy, 3).rewards == pytest.approx([expected] * 3)
    end = sm.simulate(market, policy, 1).at([10])
    assert (end.gain.item(), end.reward.item()) == pytest.approx((steps.sum(), expected))


def test_an_order_fills_with_the_chance_of_the_fill_law(linear_rule):
    market = fixed({"time": [1], "price": [0], "order": [1]})
    score = sm.evaluate(market, linear_rule(market, base=4.0, skew=0.0), 4_000)
    assert abs(score.mean - 4 * np.exp(-0.8)) < 4 * score.stderr


@pytest.mark.parametrize("interval", [None, 0.7])
def test_the_live_quoter_quotes_as_the_simulator_does(interval):
    rows = random_rows(1)
    rows["time"][0] = 0.0
    market = fixed(rows)
    policy = curious(market, interval)
    paths, quoter, row = sm.simulate(market, policy, 1), policy.start(), -1
    ends = paths.time[0, 1:][paths.time[0, 1:] < 10]
    assert len(ends) == 30 + (14 if interval else 0)
    for step, time in enumerate(ends):
        is_row = time in rows["time"]
        row += is_row
        quotes = quoter.update(
            time,
            ["ask", "bid", None][paths.side[0, step]],
            rows["price"][row],
            order=[None, "buy", "sell"][rows["order"][row] * is_row],
            signals={"news": rows["news"][row]},
        )
        assert quotes == pytest.approx(paths.offsets[0, step + 1], rel=1e-9)


@settings(max_examples=20, derandomize=True, database=None)
@given(st.integers(0, 2**32), st.integers(1, 29))
def test_changing_later_rows_changes_no_earlier_quote(seed, kept):
    rows, others = random_rows(seed), random_rows(seed + 1)
    others["time"] = np.linspace(rows["time"][kept - 1], 10, 30)
    changed = {key: np.append(rows[key][:kept], others[key][kept:]) for key in rows}
    policy = curious(fixed(rows))
    first, second = (sm.simulate(fixed(each), policy, 2).offsets for each in (rows, changed))
    assert (first[:, : kept + 1] == second[:, : kept + 1]).all()  # the last meets a changed row
    assert (first[:, kept + 1] != second[:, kept + 1]).any()


def test_a_learner_gets_a_step_for_each_order_and_all_of_the_reward(linear_rule):
    market = sm.Market(scenario=sm.InformedFlow(), horizon=20, risk_aversion=0.003)
    simulator, key = Simulator(market, linear_rule(market)), np.uint64(3)
    (block,) = simulator.record(key, range(8))
    orders = [np.count_nonzero(simulator.grid.rows(key, n)["order"]) for n in range(8)]
    assert (block.steps["time"] < 20).sum(axis=0).tolist() == [count + 1 for count in orders]
    assert block.steps["duration"].sum(axis=0) == pytest.approx(20)
    rewards = simulator.totals(key, range(8))["reward"]
    assert block.steps["reward"].sum(axis=0) == pytest.approx(rewards)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (None, "dict of columns"),
        ({"time": [1], "order": [1]}, "key 'price'"),
        (ROWS | {"time": [0, 2, 1, 3, 4]}, "time order.*row 2"),
        (ROWS | {"time": [0, 1, 2, 3, 11]}, "horizon of 10"),
        (ROWS | {"time": [-1, 1, 2, 3, 4]}, "from 0"),
        (ROWS | {"price": [1, 2]}, "one shape.*'price'"),
        (ROWS | {"price": np.ones((5, 1))}, "'price'.*shape"),
        (ROWS | {"order": [0, 2.5, 0, 0, 0]}, "'order'.*whole.*got 2.5"),
        (ROWS | {"order": list("bsbsb")}, "'order' as real numbers"),
        (ROWS | {"order": [0] * 5}, "got none"),
        (ROWS | {"time": np.zeros(5_000_001)}, "at most 5,000,000 rows"),
    ],
)
def test_bad_rows_are_refused_by_name(rows, message):
    with pytest.raises(ValueError, match=f"Fixed.episode.*{message}"):
        fixed(rows)


@pytest.mark.parametrize(
    ("news", "message"),
    [
        ([0, 0, [1, 2], 0, 0], "unequal lengths"),
        (1.5, "shape"),
        ([0, 0, np.nan, 0, 0], "NaN.*row 2"),
        (list("calmx"), "real numbers"),
    ],
)
def test_a_bad_column_does_harm_only_if_it_is_read(linear_rule, news, message):
    market = fixed(ROWS | {"news": news})
    scores = (sm.evaluate(each, linear_rule(market), 20).mean for each in (market, fixed(ROWS)))
    assert len(set(scores)) == 1
    with pytest.raises(ValueError, match=f"Fixed.episode.*'news'.*{message}"):
        sm.evaluate(market, curious(market), 1)


def drawn(draw):
    scenario = type("Drawn", (sm.Scenario,), {"episode": lambda self, horizon, rng: draw(rng)})
    return sm.Market(scenario=scenario(), horizon=10)


@pytest.mark.parametrize("nothing", [{}, pd.DataFrame(), pd.DataFrame(columns=list(ROWS))])
def test_an_empty_episode_earns_nothing(nothing):
    market = drawn(lambda rng: ROWS | {"news": [1] * 5} if rng.random() < 0.5 else nothing)
    paths = sm.simulate(market, curious(market), 40)
    empty = np.array([len(rows["time"]) == 0 for rows in paths.rows])
    assert 5 < empty.sum() < 35
    assert not paths.reward[empty].any()
    assert paths.reward[~empty].any()


def test_a_scenario_that_runs_out_stops_the_call(linear_rule, monkeypatch):
    monkeypatch.setattr("sigmm_utils._support.threads.thread_count", lambda: 1)
    days = iter(range(400))
    market = drawn(lambda rng: (next(days), ROWS)[1])
    with pytest.raises(RuntimeError, match="StopIteration"):
        sm.evaluate(market, linear_rule(market), 1_000)


def test_a_scenario_that_ignores_rng_is_refused():
    with pytest.raises(ValueError, match=r"Fixed\.episode.*rng.*all seeds"):
        sm.train(fixed(ROWS), "natural")
    own = np.random.default_rng(0)
    with pytest.raises(ValueError, match=r"Drawn\.episode.*rng.*one seed"):
        drawn(lambda rng: ROWS | {"price": own.random(5)})


def test_what_a_scenario_lacks_or_replaces_is_named():
    with pytest.raises(ValueError, match="signal 'news'"):
        sm.evaluate(fixed(ROWS), curious(fixed(ROWS)), 1)
    with pytest.raises(ValueError, match="flow and price"):
        fixed(ROWS, flow=sm.Hawkes())


def test_informed_flow_has_the_law_that_it_states():
    flow, random = sm.InformedFlow(0.4, 3, 2, durations=(30, 10)), np.random.default_rng(0)
    found = []
    for rows in (flow.episode(100, random) for _ in range(400)):
        moves, orders = np.diff(rows["price"]), rows["order"][:-1]
        found.append([np.abs(rows["order"]).sum(), moves @ moves, orders @ moves])
    expected = [80, 100 * (2**2 + 0.8 * 3**2), 80 * 3 / 4]  # a quarter of the orders are informed
    for sample, value in zip(np.transpose(found), expected, strict=True):
        estimate = sm.Estimate.of(sample)
        assert abs(estimate.mean - value) < 4 * estimate.stderr


def test_a_price_drawn_at_the_events_has_the_variance_of_the_gain(linear_rule):
    market = sm.Market(horizon=20)
    simulator = Simulator(market, linear_rule(market), with_price=True)
    totals = simulator.totals(np.uint64(1), range(20_000))
    excess = sm.Estimate.of(totals["revenue"] - 0.05 * totals["gain"] ** 2 - totals["reward"])
    assert simulator.grid is None
    assert abs(excess.mean) < 4 * excess.stderr < 0.1 * np.mean(0.05 * totals["gain"] ** 2)
