"""Orders of any size, and a first position: in the optimum, the simulator and the quoter."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sigmm_utils as sm
from sigmm_utils.simulation.randomness import EVALUATION, seed_key
from sigmm_utils.simulation.simulator import Simulator
from sigmm_utils.studies.crosscheck import against_roughpy
from sigmm_utils.theory.algebra import MarketPath

MIX = {1: 0.6, 2: 0.3, 5: 0.1}
SHORT = sm.Market(horizon=20, order_sizes=MIX, initial_inventory=8)


@pytest.mark.parametrize(
    ("changes", "value"),
    [
        ({"order_sizes": MIX}, 574.242),
        ({"order_sizes": {1: 0.9, 8: 0.1}}, 365.400),
        ({"order_sizes": {3: 1}}, 1073.339),
        ({"initial_inventory": 8}, 380.380),
        (
            {"order_sizes": MIX, "fill_cost": 1, "initial_inventory": 8, "terminal_penalty": 2},
            371.461,
        ),
    ],
)
def test_the_optimum_of_an_independent_program_is_solved_and_earned(changes, value):
    market = sm.Market(**changes)
    best = sm.solve(market)
    assert best.value == pytest.approx(value, abs=1e-3)
    score = sm.evaluate(market, best.policy, 4_000)
    assert abs(score.mean - value) < 3 * score.stderr + 0.001 * value


BURSTY = replace(
    SHORT, flow=sm.Hawkes(), order_sizes={1: 0.6, 3: 0.4}, max_inventory=3, initial_inventory=2
)
solve_once = cache(sm.solve)


@pytest.mark.parametrize(
    "market", [BURSTY, replace(SHORT, tick=4.0), replace(SHORT, price=sm.HiddenTrend())]
)
def test_the_optimum_is_earned_with_bursts_a_tick_or_a_trend(market):
    best = solve_once(market)
    score = sm.evaluate(market, best.policy, 10_000)
    assert abs(score.mean - best.value) < 3 * score.stderr + 0.002 * abs(best.value)


@pytest.mark.parametrize("tick", [None, 3.0])
def test_a_utility_with_sizes_is_solved(tick):
    """Orders of three units are unit orders of a good whose prices are three times as large."""
    utility, plain = sm.ExponentialUtility(0.1), {"horizon": 20, "fill_cost": 0.5, "tick": tick}
    triple = sm.Market(utility=utility, max_inventory=9, order_sizes={3: 1}, **plain)
    scaled = {"horizon": 20, "fill_cost": 1.5, "tick": tick and 3 * tick, "max_inventory": 3}
    unit = sm.Market(sm.Poisson(), sm.Bachelier(6), 0.2 / 3, utility=utility, **scaled)
    assert sm.solve(triple).value == pytest.approx(sm.solve(unit).value, rel=1e-4)
    best = sm.solve(mixed := replace(triple, order_sizes=MIX))
    score = sm.evaluate(mixed, best.policy, 10_000)
    assert abs(score.mean - best.value) < 3 * score.stderr + 0.003 * best.value


def test_a_fill_excites_the_flow_once_and_a_first_position_does_not(tmp_path):
    solve_once(BURSTY).policy.save(tmp_path / "policy.json")
    policy = sm.load_policy(tmp_path / "policy.json")
    assert policy.start(2).quotes == pytest.approx(policy.offsets[0, 5, 0, 0])
    assert policy.start(0).update(1.0, "bid", size=2) == policy.start(1).update(1.0, "bid")


class Lumpy(sm.Scenario):
    def episode(self, horizon, rng):
        times = np.sort(rng.uniform(0, horizon, 30))
        return {"time": times, "price": rng.normal(size=30), "order": rng.integers(-12, 13, 30)}


def curious(market, **features):
    seen = sm.Features(3, **features)
    coefficients = np.random.default_rng(0).normal(size=(2, len(seen))) / 2e4
    coefficients[:, 0] = 2.0
    return sm.SignaturePolicy.for_market(market, seen, coefficients)


def test_the_streaming_signature_is_roughpys():
    policy = curious(SHORT)
    paths = sm.simulate(SHORT, policy, 1)
    (block,) = Simulator(SHORT, policy).record(seed_key(1, EVALUATION), range(1))
    duration, side = np.append(0, paths.duration), np.append(1, paths.side)
    whole = MarketPath(duration, side, size=np.append(8, paths.size)).before_waits("t a b", 3)
    assert paths.size.max() > 1
    assert pytest.approx(whole.values[1:-1], rel=1e-10) == block.features[..., 0].T
    assert against_roughpy(sm.evaluate(SHORT, policy, 2)) < 1e-9


def test_a_quoter_and_a_users_letter_follow_a_scenarios_sizes():
    sm.add_letter("lumps", lambda event: event.bought**2 + abs(event.order), jumps=True)
    market = sm.Market(scenario=Lumpy(), horizon=20, initial_inventory=-3)
    policy = curious(market, letters=["order_flow", "lumps"], memory=[2])
    paths, quoter = sm.simulate(market, policy, 1), policy.start(-3)
    (rows,), fills = paths.rows, {0: "ask", 1: "bid", -1: None}
    for step, (time, order) in enumerate(zip(rows["time"], rows["order"], strict=True)):
        assert quoter.quotes == pytest.approx(paths.offsets[0, step])
        quoter.update(time, fills[paths.side[0, step]], size=paths.size[0, step] or 1, order=order)
    lumps = 9 + np.sum(paths.size**2) + np.abs(rows["order"]).sum()
    assert quoter.terms[policy.features.names.index("lumps")] == lumps


@settings(max_examples=30, derandomize=True)
@given(
    cap=st.integers(1, 12),
    weights=st.dictionaries(st.integers(1, 12), st.integers(1, 9), min_size=1),
    start=st.floats(-1, 1),
    kind=st.sampled_from([sm.Poisson(), sm.Hawkes(), sm.Hawkes(excited_by="orders"), Lumpy()]),
)
def test_the_inventory_stays_within_the_cap_and_the_accounts_add_up(cap, weights, start, kind):
    weights = {min(size, cap): weight for size, weight in weights.items()}
    sizes = {size: weight / sum(weights.values()) for size, weight in weights.items()}
    orders = {"scenario": kind} if type(kind) is Lumpy else {"flow": kind, "order_sizes": sizes}
    costs = {"fill_cost": 0.5, "terminal_penalty": 0.3, "initial_inventory": round(start * cap)}
    market = sm.Market(horizon=20, max_inventory=cap, **orders, **costs)
    paths = sm.simulate(market, curious(market), 8)
    bought = np.where(paths.side == 1, paths.size, -paths.size)
    after = market.initial_inventory + bought.cumsum(axis=1)
    assert (after - bought == paths.inventory).all()
    assert np.abs(after).max() <= cap
    assert ((paths.size > 0) == (paths.side >= 0)).all()

    offsets = np.choose(paths.side + 1, [0.0, *np.moveaxis(paths.offsets, 2, 0)])
    revenue = np.sum(paths.size * (offsets - 0.5), axis=1)
    gains = after * np.diff(paths.price, prepend=0)
    rest = (
        gains - 0.05 * gains**2 if market.scenario else -0.2 * paths.inventory**2 * paths.duration
    )
    rewards = revenue + rest.sum(axis=1) - 0.3 * after[:, -1] ** 2
    assert sm.evaluate(market, curious(market), 8).rewards == pytest.approx(rewards)
    assert paths.at([20]).revenue[:, 0] == pytest.approx(revenue)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"order_sizes": {1.5: 1}}, "order_sizes.*whole"),
        ({"order_sizes": {11: 1}}, "order_sizes.*max_inventory"),
        ({"order_sizes": {1: 0.5, 2: 0.4}}, "order_sizes must sum to 1"),
        ({"order_sizes": {1: 1.5, 2: -0.5}}, "chance in order_sizes"),
        ({"order_sizes": [1, 2]}, "order_sizes must be a Mapping"),
        ({"order_sizes": dict.fromkeys(range(1, 201), 0.005), "max_inventory": 200}, "1 to 100"),
        ({"initial_inventory": -11}, "initial_inventory"),
        ({"scenario": Lumpy()}, "order_sizes must be left out"),
    ],
)
def test_a_bad_size_or_position_is_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=message):
        replace(SHORT, **changes)


def test_a_fill_that_a_quoter_could_not_have_had_is_refused():
    policy = curious(SHORT)
    for fill, size in ("bid", 3), ("ask", 0), ("ask", 1.5), (None, 2):
        with pytest.raises(ValueError, match="size"):
            policy.start(8).update(1.0, fill, size=size)
    with pytest.raises(ValueError, match="max_inventory"):
        sm.evaluate(SHORT, curious(sm.Market(max_inventory=5)))
