"""Known truths come back, with errors that cover them as often as they claim."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime

import sigmm_utils as sm
from sigmm_utils.optimum import solve
from sigmm_utils.ticks import calibrate, read_ticks, simulate_ticks
from sigmm_utils.ticks.fit import calibration, hawkes, likelihood

BURSTY = sm.Hawkes(baseline=0.3, jump=0.8, decay=2.0, cross_jump=0.2, excited_by="orders")
STOCK = sm.Market(sm.Poisson(0.168), sm.Bachelier(0.02), fill_decay=21.0, tick=0.01)


def fitted(market, seed, duration=20_000):
    return calibrate(read_ticks(*simulate_ticks(market, duration, seed)))


def assert_calibrated(misses):
    """`misses[seed, parameter]`, in standard errors, should look like standard normals."""
    assert (np.mean(np.abs(misses) < 1.96, axis=0) >= 0.85).all()
    assert np.sqrt(np.mean(np.square(misses), axis=0)) == pytest.approx(1, abs=0.3)


@pytest.fixture(scope="module")
def bursty_fits():
    return [fitted(sm.Market(BURSTY), seed, 5000) for seed in range(40)]


@pytest.mark.parametrize("bursts", [False, True])
def test_the_truth_comes_back_within_honest_errors_and_without_warnings(bursty_fits, bursts):
    fits = bursty_fits if bursts else [fitted(STOCK, seed, 5000) for seed in range(40)]
    names = ("rate", "fill_decay", "volatility")
    truth = np.array([0.6, 0.2, 2.0] if bursts else [0.168, 21.0, 0.02])
    misses = np.array([[getattr(fit, name) for name in names] for fit in fits]) - truth
    assert (np.abs(misses.mean(axis=0)) < 0.015 * truth).all()
    assert_calibrated(misses / [[fit.stderr[name] for name in names] for fit in fits])
    assert not any(fit.warnings for fit in fits)
    assert all((fit.side_rates, fit.side_decays) == (fit.rate, fit.fill_decay) for fit in fits)


def test_the_hawkes_fit_recovers_its_flow_and_rejects_poisson(bursty_fits):
    fits = [fit.hawkes for fit in bursty_fits]
    names = hawkes.PARAMETERS
    assert_calibrated(
        [[(getattr(f.flow, n) - getattr(BURSTY, n)) / f.stderr[n] for n in names] for f in fits]
    )
    assert np.mean([fit.distance["hawkes"] < fit.critical_distance for fit in fits]) >= 0.9
    assert all(fit.distance["poisson"] > 5 * fit.critical_distance for fit in fits)


def test_poisson_orders_show_no_excitation():
    fit = fitted(sm.Market(), 0).hawkes
    assert fit.flow.branching_ratio < 0.05
    assert fit.distance["poisson"] < fit.critical_distance


def test_the_likelihood_and_its_gradient_match_the_double_sum():
    time = np.array([0.5, 1.0, 1.0, 1.7, 2.0, 10.1, 10.4])
    side, session = np.array([0, 1, 0, 0, 1, 1, 1], np.int8), np.array([0, 0, 0, 0, 0, 1, 1])
    remaining, activity = np.array([3.0, 11.0])[session] - time, np.linspace(0.5, 1.5, 7)
    events = likelihood.Events(time, side, session, remaining, activity, time, 4.0)

    def slow(search):
        baselines, decays = np.exp(search[[0, 4]]), np.exp(search[[3, 7]])
        offspring = search[[[1, 2], [6, 5]]]  # [child's side, parent's side]
        ages, decay = time[:, None] - time, decays[side, None]
        weights = offspring[side][:, side] * (ages > 0) * (session[:, None] == session)
        excitation = (weights * decay * np.exp(-decay * np.abs(ages))).sum(axis=1)
        children = np.sum(offspring[:, side] * (1 - np.exp(-np.outer(decays, remaining))))
        logs = np.log(baselines[side] * activity + excitation)
        return (4 * baselines.sum() + children - logs.sum()) / len(time)

    search = np.array([-0.5, 0.4, 0.2, 0.3, -0.1, 0.25, 0.1, 0.9])
    losses, gradient = likelihood.loss(search, events)
    assert losses.sum() == pytest.approx(slow(search))
    assert gradient == pytest.approx(approx_fprime(search, slow), abs=1e-6)


def test_volatility_withstands_bounce():
    trades, quotes = simulate_ticks(STOCK, seed=1)
    bounce = np.random.default_rng(0).choice([-0.05, 0.05], len(quotes))
    noisy = quotes.assign(bid=quotes["bid"] + bounce, ask=quotes["ask"] + bounce)
    naive = np.sqrt(np.sum(np.diff(noisy["bid"]) ** 2) / 20_000)
    assert naive > 3 * 0.02
    assert calibrate(read_ticks(trades, noisy)).volatility == pytest.approx(0.02, rel=0.12)


@pytest.mark.parametrize(("k", "spread"), [(200, 1), (280, 1), (60, 4), ((30, 200), 3)])
def test_depths_of_a_tick_or_less_give_the_true_k(k, spread):
    market = replace(STOCK, flow=sm.Poisson(2.0), fill_decay=k)
    fit = calibrate(read_ticks(*simulate_ticks(market, 40_000, spread_ticks=spread)))
    assert fit.market.fill_decay == pytest.approx(k, rel=0.05)


@pytest.mark.parametrize("impact", [{"impact": 4.0}, {"depth_impact": 0.4}, {}])
def test_the_fitted_market_promises_what_its_tape_pays(impact):
    ticks = read_ticks(*simulate_ticks(sm.Market(), 60_000, **impact))
    fit = calibrate(ticks)
    # With c times the depth, a quote at δ = 1/k + cost has a cost of c·(δ + 1/k).
    cost = impact.get("impact", 0) + 10 * (share := impact.get("depth_impact", 0)) / (1 - share)
    assert fit.fill_cost == pytest.approx(cost, abs=4 * fit.stderr["fill_cost"])
    assert fit.stderr["fill_cost"] < 0.2 and bool(fit.market.fill_cost) == bool(impact)
    best = solve(fit.market)
    paid = sm.replay(ticks, best.policy, queue="back", latency=0).episodes
    reward = sm.Estimate.of(paid["profit"] - fit.market.inventory_penalty * paid["exposure"])
    assert best.value == pytest.approx(reward.mean, abs=3 * reward.stderr)


def test_the_cost_of_a_fill_on_a_sample_of_the_orders_has_a_wider_error(monkeypatch):
    ticks = read_ticks(*simulate_ticks(sm.Market(), impact=4.0))
    whole = calibrate(ticks).stderr["fill_cost"]
    monkeypatch.setattr(calibration, "COST_ORDERS", len(ticks.orders) // 8)
    fit = calibrate(ticks)
    assert fit.fill_cost == pytest.approx(4.0, abs=3 * fit.stderr["fill_cost"])
    assert 1.5 * whole < fit.stderr["fill_cost"] < 4 * whole


def test_no_gain_after_a_fill_sends_the_fitted_markets_quotes_past_the_mid():
    fit = replace(fitted(STOCK, 0, 2_000), fill_cost=-1.0)
    assert fit.market.fill_cost == -1 / fit.fill_decay


def test_a_scenario_has_no_simulated_ticks():
    with pytest.raises(ValueError, match="not a scenario"):
        simulate_ticks(sm.Market(scenario=sm.InformedFlow()))


def test_one_bad_print_does_not_move_k():
    trades, quotes = simulate_ticks(STOCK, seed=1)
    clean = calibrate(read_ticks(trades, quotes)).fill_decay
    trades.loc[trades.index[trades["side"] == "buy"][50], "price"] *= 100
    assert calibrate(read_ticks(trades, quotes)).fill_decay == pytest.approx(clean, rel=0.005)


def recorded(rounding, widest, seed, age=0.0):
    """Orders with k = 21 a unit, on a tick of 0.01, against spreads of 1 to `widest` ticks."""
    random, count = np.random.default_rng(seed), 100_000
    time, side = np.arange(1.0, count + 1), random.choice([-1, 1], count)
    bid = 10_000 + random.integers(-2, 3, count).cumsum()
    ask = bid + random.integers(1, widest + 1, count)
    half, reach = (ask - bid) / 2, random.exponential(1 / 0.21, count)
    reach += age * random.normal(size=count)  # the mid has moved since it was recorded
    price = np.where(side > 0, ask, bid) + side * rounding(reach, half)
    trades = pd.DataFrame({"time": time, "price": price / 100, "side": side}).dropna()
    return read_ticks(
        trades, pd.DataFrame({"time": time - 0.5, "bid": bid / 100, "ask": ask / 100})
    )


ROUNDINGS = {  # ticks past the best quote, from the reach and half the spread
    "up": lambda reach, half: np.ceil(reach - half).clip(0),
    "down": lambda reach, half: np.floor(reach - half).clip(0),
    "short orders do not trade": lambda reach, half: np.where(
        reach < half, np.nan, np.floor(reach - half)
    ),
    "from the best quote, off the grid": lambda reach, half: reach,
}


@pytest.mark.parametrize("widest", [1, 3])
@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_neither_the_tick_nor_the_spread_biases_k(rounding, widest):
    fit = calibrate(recorded(ROUNDINGS[rounding], widest, seed=0))
    assert fit.fill_decay == pytest.approx(21, rel=0.012)


@pytest.mark.parametrize("min_depth", [0.005, 0.025])
def test_a_min_depth_on_the_grid_gives_the_law_at_the_mid(min_depth):
    fit = calibrate(recorded(ROUNDINGS["short orders do not trade"], 1, seed=0), min_depth)
    assert (fit.rate, fit.fill_decay) == pytest.approx((0.5, 21), rel=0.012)


def test_prints_inside_a_wide_spread_all_count():
    trades, quotes = simulate_ticks(STOCK, seed=1)
    wide = quotes.assign(bid=quotes["bid"] - 0.15, ask=quotes["ask"] + 0.15)
    fit = calibrate(read_ticks(trades, wide))
    assert fit.fill_decay == pytest.approx(21, rel=0.04) and fit.stderr["fill_decay"] < 0.4


def test_stale_quotes_barely_move_k():
    fit = calibrate(recorded(lambda reach, half: reach - half, 1, seed=0, age=1.0))
    assert fit.fill_decay == pytest.approx(21, rel=0.03)


def test_one_quote_off_the_grid_changes_neither_the_tick_nor_k():
    trades, quotes = simulate_ticks(STOCK, seed=1)
    clean = calibrate(read_ticks(trades, quotes)).fill_decay
    quotes.loc[len(quotes) - 9, "ask"] += 0.001
    ticks = read_ticks(trades, quotes)
    assert (ticks.tick, calibrate(ticks).fill_decay) == pytest.approx((0.01, clean), rel=0.001)


def at_the_touch(seed):
    return simulate_ticks(replace(STOCK, flow=sm.Poisson(0.8), fill_decay=5000.0), seed=seed)


def test_orders_that_all_stop_at_the_touch_give_no_k_but_the_reason():
    fit = calibrate(read_ticks(*at_the_touch(0)))
    assert fit.fill_decay is None and fit.rate == pytest.approx(0.8, rel=0.06)
    with pytest.raises(ValueError, match=r"100\.0% of the orders stop within 0\.005 .* backtest"):
        _ = fit.market


def test_min_depth_finds_the_tail_behind_a_crowd_at_the_touch():
    trades, quotes = simulate_ticks(STOCK, seed=2)
    crowd = quotes.assign(time=quotes["time"] + 2e-6, price=quotes["ask"], size=1, side="buy")
    ticks = read_ticks(pd.concat([trades, crowd[trades.columns]]).sort_values("time"), quotes)
    assert "fits poorly" in calibrate(ticks).warnings[0]
    tail = calibrate(ticks, min_depth=0.01)
    assert (tail.rate, tail.fill_decay) == pytest.approx((0.168, 21.0), rel=0.06)
    assert not tail.warnings


def test_the_market_is_the_papers_problem_in_the_datas_units():
    fit = fitted(STOCK, 0)
    market, paper = fit.market, sm.Market()
    assert (market.flow.rate, market.price.volatility) == (fit.rate, fit.volatility)
    same_orders = replace(market, horizon=paper.horizon * paper.flow.rate / fit.rate)
    value = solve(same_orders).value * market.fill_decay
    assert value == pytest.approx(solve(paper).value * paper.fill_decay)
