"""The exact sum, against finite differences, the simulator and the optimum."""

import itertools
from dataclasses import dataclass, replace

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sigmm_utils as sm
from sigmm_utils.learning.exact import Weights, policy_of, reward_and_gradient, shapes_of
from sigmm_utils.learning.recursion import expectation, venue_of
from sigmm_utils.learning.task import Task
from sigmm_utils.simulation.unquoted import Steps, Unquoted

SMALL = {"horizon": 20.0, "max_inventory": 3}
INFORMED = sm.Market(scenario=sm.InformedFlow(durations=(10, 10)), risk_aversion=0.003, **SMALL)
MARKETS = {
    "uneven": sm.Market(sm.Poisson((0.9, 0.3)), fill_decay=(0.3, 0.15), fill_cost=0.7, **SMALL),
    "power law": sm.Market(fill_law=sm.PowerLaw(2.5), terminal_penalty=2, **SMALL),
    "coarse tick": sm.Market(tick=4.0, **SMALL),
    "utility": sm.Market(utility=sm.ExponentialUtility(0.05), **SMALL),
    "sizes": sm.Market(order_sizes={1: 0.6, 3: 0.4}, initial_inventory=-2, **SMALL),
    "trend": sm.Market(price=sm.HiddenTrend(reversion=0.2), **SMALL),
    "storms": sm.Market(price=sm.SwitchingVolatility((1, 5), (10, 5)), **SMALL),
    "informed": INFORMED,
    "informed, on a tick": replace(INFORMED, tick=3.0, fill_cost=-0.5, terminal_penalty=1),
}


def setting(market, episodes):
    """A task, some of its episodes, and random weights that keep the quotes within their bounds."""
    letters = ("closing",) if market.price_structure.is_steady else ("price",)
    features = sm.Features.for_market(market, 1, letters=letters, memory=(2,))
    task = Task(market, features, None if market.scenario else 0.1, hidden=3)
    rows = [row for row, name in enumerate(features.names) if name[0] not in "ab"]
    (steps,) = Unquoted(market, features, rows, task.requote_interval).groups(task.key, 1, episodes)
    scale, normal = 1 / np.sqrt(np.mean(steps.terms**2, axis=0)), np.random.default_rng(0).normal
    weights = Weights(
        np.array([2.0, 2.2, -1.0, -1.8, -1.2]),
        *(normal(0, size, shape) for size, shape in [(0.03, (5, 5)), (0.5, (5, 3)), (0.1, (3, 5))]),
    )
    reading = np.eye(len(features))[:, rows] * scale
    return task, steps._replace(terms=steps.terms * scale), weights, reading


@pytest.mark.parametrize("market", MARKETS.values(), ids=MARKETS)
def test_the_gradient_agrees_with_finite_differences(market):
    _, steps, weights, _ = setting(market, 3)
    venue, shapes = venue_of(market, steps)._replace(band=0.6), shapes_of(market, 3)
    gradient, random = (
        reward_and_gradient(venue, shapes, weights, steps)[1],
        np.random.default_rng(1),
    )
    for name, slopes in gradient._asdict().items():
        nudge = 1e-7 * random.normal(size=slopes.shape)
        up, down = (
            reward_and_gradient(venue, shapes, weights._replace(**{name: moved}), steps)[0].rewards
            for moved in (getattr(weights, name) + nudge, getattr(weights, name) - nudge)
        )
        assert np.sum(slopes * nudge) == pytest.approx(np.sum(up - down) / 2, rel=2e-6)


@pytest.mark.parametrize("market", MARKETS.values(), ids=MARKETS)
def test_the_reward_agrees_with_the_simulator(market):
    task, steps, weights, reading = setting(
        market, 1 if market.price_structure.is_steady else 4_000
    )
    venue = venue_of(market, steps)._replace(band=1e-9)
    summed = reward_and_gradient(venue, shapes_of(market, 3), weights, steps)[0].rewards
    policy = policy_of(task, venue, weights, reading)
    score = sm.evaluate(market, policy, 10_000)
    error = np.hypot(score.stderr, summed.std() / np.sqrt(len(summed)))
    assert abs(summed.mean() - score.mean) < 3.5 * error < 0.2 * abs(score.mean)


@settings(max_examples=25, derandomize=True)
@given(st.lists(st.integers(-3, 3).filter(bool), min_size=1, max_size=6), st.integers(-2, 2))
def test_the_sum_is_that_of_every_way_in_which_the_fills_can_fall(changes, first):
    random, count = np.random.default_rng(len(changes)), len(changes)
    offsets, moves = random.uniform(0, 12, (count, 2, 5)), random.normal(size=count)
    expected = 0.0
    for filled in itertools.product([False, True], repeat=count):
        chance, reward, held = 1.0, 0.0, first
        for n, change in enumerate(changes):
            offset = offsets[n, int(change > 0), held + 2]
            chance *= np.exp(-0.2 * offset) if filled[n] else -np.expm1(-0.2 * offset)
            traded = np.clip(held + change, -2, 2) - held if filled[n] else 0
            held += traded
            reward += abs(traded) * (offset - 0.3) + held * moves[n] - 0.1 * (held * moves[n]) ** 2
        expected += chance * (reward - 0.5 * held**2)

    orders, edges = np.ones((count, 1)), np.array([0, count])
    steps = Steps(orders, np.array(changes)[:, None], orders, moves, 0.1 * moves**2, edges, True)
    venue = venue_of(sm.Market(fill_cost=0.3, terminal_penalty=0.5), steps)
    found = expectation(venue._replace(initial_inventory=first), steps, offsets)
    assert found.rewards[0] == pytest.approx(expected, abs=1e-7)


@dataclass
class Given(sm.Scenario):
    rows: dict

    def episode(self, horizon, rng):
        return self.rows


@pytest.fixture(scope="module")
def watchful():
    seen = {"letters": ("order_flow", "price", "order_count"), "memory": "auto", "nested": True}
    return sm.train(INFORMED, "exact", iterations=10, audit=False, **seen).policy


@settings(max_examples=15, derandomize=True)
@given(seed=st.integers(0, 1000), cut=st.integers(1, 15))
def test_later_rows_change_no_earlier_quote(watchful, seed, cut):
    """Nor any term on which the learner is trained. The quote that meets row `cut` is earlier."""
    random = np.random.default_rng(seed)
    times, orders = np.sort(random.uniform(0, 20, 16)), random.choice([-1.0, 1.0], 16)
    prices = random.normal(size=16).cumsum()
    later = np.arange(16) >= cut
    seen = []
    for moved in (0, 1):
        rows = {
            "time": times + moved * later * (20 - times) / 2,
            "price": prices + 9 * moved * later,
        }
        market = replace(
            INFORMED, scenario=Given(rows | {"order": orders * (1 - 2 * moved * later)})
        )
        rows = list(range(len(watchful.features)))
        (steps,) = Unquoted(market, watchful.features, rows, None).groups(np.uint64(0), 1, 1)
        seen.append((sm.simulate(market, watchful, 1).offsets[0], steps.terms))
    for first, second in zip(*seen, strict=True):
        assert (first[: cut + 1] == second[: cut + 1]).all()
        assert cut == 15 or (first[cut + 1] != second[cut + 1]).any()


def test_the_quoter_and_the_file_quote_as_the_simulator_does(watchful, tmp_path):
    watchful.save(tmp_path / "policy.json")
    quoter, paths = (
        sm.load_policy(tmp_path / "policy.json").start(),
        sm.simulate(INFORMED, watchful, 1),
    )
    rows, quotes = paths.rows[0], []
    assert (paths.side[0] >= 0).sum() > 2
    for time, price, order, side in zip(*rows.values(), paths.side[0], strict=False):
        fill, order = {0: "ask", 1: "bid"}.get(side), {1: "buy", -1: "sell"}.get(order)
        quotes.append(quoter.update(time, fill, price, order=order))
    assert np.array(quotes[:-1]) == pytest.approx(paths.offsets[0, 1 : len(quotes)])


@pytest.mark.parametrize(
    ("market", "least"),
    [
        (sm.Market(sm.Poisson((1, 0.035)), horizon=90, risk_aversion=1), 0.99),
        (sm.Market(horizon=60, utility=sm.ExponentialUtility(0.5)), 0.995),
        (sm.Market(horizon=60, risk_aversion=1e-4, max_inventory=40, terminal_penalty=0.01), 0.995),
        (sm.Market(sm.Poisson(), sm.Bachelier(0.4 / 300), 300, 60, 75, tick=0.01), 0.98),
        (sm.Market(sm.Hawkes(0.517, jump=0, excited_by="orders"), horizon=60), 0.97),
    ],
)
def test_it_nears_the_optimum(market, least):
    policy = sm.train(market, "exact", letters=["closing"], iterations=40, audit=False).policy
    best = sm.solve(replace(market, flow=sm.Poisson(market.flow.baseline))).value
    score = sm.evaluate(market, policy, 30_000)
    assert score.mean + 2 * score.stderr > least * best


def test_one_seed_gives_one_policy_in_any_units_and_on_any_number_of_threads():
    def quotes(market, seed):
        seen = {"letters": ["price"], "memory": [2], "iterations": 4, "audit": False}
        return np.array(sm.train(market, "exact", seed=seed, **seen).policy.start().quotes)

    expected, threads = quotes(INFORMED, 3), numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        assert (quotes(INFORMED, 3) == expected).all()
    finally:
        numba.set_num_threads(threads)
    assert (quotes(INFORMED, 4) != expected).all()
    flow = sm.InformedFlow(jump=800, volatility=100, durations=(10, 10))
    in_cents = replace(INFORMED, scenario=flow, fill_decay=0.002, risk_aversion=3e-5)
    assert quotes(in_cents, 3) == pytest.approx(100 * expected, rel=1e-3)


@pytest.mark.parametrize(
    ("market", "letters", "cause"),
    [
        (sm.Market(sm.Hawkes()), (), "Hawkes flow reacts to the maker"),
        (sm.Market(utility=lambda revenue, gain, inventory: revenue), (), "utility"),
        (sm.Market(utility=sm.ExponentialUtility(0.1)), ("price",), "utility"),
        (sm.Market(), ("held",), "'held' follows the maker's own fills"),
    ],
)
def test_what_reacts_to_the_maker_is_refused_by_name(market, letters, cause):
    sm.add_letter("held", lambda event: event.inventory * event.wait)
    with pytest.raises(ValueError, match=cause):
        sm.train(market, "exact", letters=letters)
