"""The simulator against closed forms, and against intensities worked out again from its events."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from scipy import stats

import sigmm_utils as sm
from sigmm_utils.market import by_side


def agrees(sample, truth):
    mean, stderr = sm.Estimate.of(np.asarray(sample, dtype=float))
    return abs(mean - truth) < 4 * stderr


def compensators(market, paths):
    """Each side's ∫λ dt over each step of the first episode, where fills are what excites."""
    flow = market.flow
    baseline, decay = by_side(flow.baseline), by_side(flow.decay)
    depths = paths.offsets[0] * by_side(market.fill_decay)
    excitation = np.zeros_like(depths)
    waits, kicks = paths.duration[0, :, None], (paths.side[0, :, None] == (0, 1)) @ flow.jumps.T
    kept = np.exp(-decay * waits)
    for step in range(len(waits) - 1 if flow.jumps.any() else 0):
        excitation[step + 1] = excitation[step] * kept[step] + kicks[step]
    return market.fill_law.share(depths) * (baseline * waits + excitation * (1 - kept) / decay)


@pytest.mark.parametrize("requote_interval", [None, 2.0])
def test_rescaled_fill_times_are_exponential(market, linear_rule, requote_interval):
    if market.flow.excited_by == "orders":
        # Orders that miss are not recorded, so quote where nearly all of them fill.
        market = replace(market, horizon=10_000.0, max_inventory=1000)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("sigmm_utils.market.problem.MAX_FILL_CHANCE", 1 - 1e-9)
            paths = sm.simulate(market, linear_rule(market, 0, 0, requote_interval), 1)
    else:
        market = replace(market, horizon=20_000.0)
        paths = sm.simulate(market, linear_rule(market, 4, 1, requote_interval), 1)
    clocks = np.cumsum(compensators(market, paths), axis=0)
    for side in (0, 1):
        waits = np.diff(clocks[paths.side[0] == side, side])
        assert len(waits) > 1000
        assert stats.kstest(waits, "expon").pvalue > 1e-3


def test_constant_quotes_earn_their_closed_form(linear_rule):
    market = sm.Market(horizon=50, max_inventory=100)
    rate = 0.517 * np.exp(-0.2 * 4)
    expected = 2 * rate * 50 * 4 - market.inventory_penalty * rate * 50**2  # E Q² = 2·rate·t
    score = sm.evaluate(market, linear_rule(market, 4, 0), 20_000)
    assert agrees(score.rewards, expected)
    assert agrees(score.realised, expected)


def test_a_tape_fills_its_share_of_a_stationary_flow(linear_rule):
    flow = sm.Hawkes(0.5, jump=1.0, decay=4.0, cross_jump=1.0, excited_by="orders")
    market = sm.Market(flow, horizon=1000, max_inventory=500)
    fills = sm.simulate(market, linear_rule(market, 5, 0), 500).at([1000]).fills
    assert agrees(fills[:, 0], 2 * 1000 * 0.5 / (1 - 0.5) / np.e)


def test_the_cap_switches_a_side_off(market, linear_rule):
    paths = sm.simulate(market, linear_rule(market, 1, 0), 200)
    assert np.abs(paths.inventory).max() == market.max_inventory
    assert (np.isinf(paths.offsets[..., 0]) == (paths.inventory == -3)).all()
    assert (np.isinf(paths.offsets[..., 1]) == (paths.inventory == 3)).all()


def test_quotes_never_cross_and_round_to_the_tick(linear_rule):
    market = sm.Market(horizon=20, tick=0.25)
    offsets = sm.simulate(market, linear_rule(market, -3, 0.7), 50).offsets
    assert offsets.sum(axis=2).min() == 0
    assert (offsets[np.isfinite(offsets)] % 0.25 == 0).all()
    assert len(np.unique(offsets)) > 5


def test_every_policy_sees_the_same_price_path(linear_rule):
    market = sm.Market(price=sm.HiddenTrend(), horizon=30)
    first, second = (
        sm.simulate(market, linear_rule(market, base, requote_interval=5.0), 20) for base in (2, 9)
    )
    times = np.arange(0, 31, 5)
    assert first.time.shape != second.time.shape
    assert first.at(times).price == pytest.approx(second.at(times).price, abs=1e-9)


def test_the_trend_and_its_price_have_their_variances(linear_rule):
    price, horizon = sm.HiddenTrend(1.0, 1.5, 0.3), 5.0
    market = sm.Market(price=price, horizon=horizon)
    paths = sm.simulate(market, linear_rule(market), 8000)
    kept, unknown = np.exp(-0.3 * horizon), 1.5**2 - price.filter_variance
    stationary = 2 * 1.5**2 * (0.3 * horizon - 1 + kept) / 0.3**2
    assert agrees(paths.hidden[:, -1] ** 2, 1.5**2 - unknown * kept**2)
    assert agrees(paths.price[:, -1] ** 2, horizon + stationary - unknown * ((1 - kept) / 0.3) ** 2)


def test_paths_scores_and_the_live_quoter_agree(market):
    features = sm.Features(2, letters=["price", "quadratic_variation"], memory=(2.0,))
    coefficients = np.random.default_rng(0).normal(0, 0.01, (2, len(features)))
    coefficients[:, 0] = 4
    policy = sm.SignaturePolicy.for_market(market, features, coefficients, requote_interval=1.5)
    paths, score = sm.simulate(market, policy, 70), sm.evaluate(market, policy, 70)
    end = paths.at([market.horizon])
    assert end.reward[:, 0] == pytest.approx(score.rewards)
    assert end.realised[:, 0] == pytest.approx(score.realised)

    quoter = policy.start()
    quoter.update(0.0, price=100.0)
    for step in np.flatnonzero(paths.duration[69]):
        assert quoter.quotes == pytest.approx(tuple(paths.offsets[69, step]))
        fill = {0: "ask", 1: "bid", -1: None}[paths.side[69, step]]
        quoter.update(paths.time[69, step + 1], fill, 100 + paths.price[69, step])


def test_an_episode_depends_on_its_seed_and_number_alone(linear_rule):
    market = sm.Market(sm.Hawkes())
    policy = linear_rule(market)
    many = sm.evaluate(market, policy, 6000).rewards
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        assert (sm.evaluate(market, policy, 6000).rewards == many).all()
    finally:
        numba.set_num_threads(threads)
    assert (sm.evaluate(market, policy, 7).rewards == many[:7]).all()
    assert not np.isin(sm.evaluate(market, policy, 7, seed=2).rewards, many).any()


def test_an_exploding_flow_ends_with_a_warning(linear_rule):
    market = sm.Market(sm.Hawkes(jump=2.5), horizon=100, max_inventory=1000)
    policy = linear_rule(market, 0, 0.001)
    with pytest.warns(RuntimeWarning, match="exploded"):
        rewards = sm.evaluate(market, policy, 20).rewards
    assert sm.simulate(market, policy, 20).reward.sum(axis=1) == pytest.approx(rewards)


def test_a_score_reports_its_tail_and_pairs_with_another(linear_rule):
    market = sm.Market()
    first, second = (sm.evaluate(market, linear_rule(market, b, 2.4), 1000) for b in (6.2, 6.3))
    ordered = np.sort(first.rewards)
    assert first.worst < first.expected_shortfall < ordered[:10].mean()  # the gain adds risk
    assert first.stderr == pytest.approx(stats.sem(ordered))
    difference = sm.compare(first, second)
    assert difference.mean == pytest.approx(first.mean - second.mean)
    assert difference.stderr < first.stderr


@pytest.mark.parametrize(
    ("mean", "stderr", "text"),
    [
        (-6.72411, 0.9912, "-6.72 ± 0.99"),
        (445.3912, 0.1, "445.39 ± 0.10"),
        (123456.7, 250.4, "123457 ± 250"),
        (1.2341e-5, 1e-7, "0.00001234 ± 0.00000010"),
        (2.5, 0.0, "2.5 ± 0"),
        (2.5, np.inf, "2.5 ± inf"),
    ],
)
def test_an_estimate_prints_the_digits_that_its_error_leaves(mean, stderr, text):
    assert str(sm.Estimate(mean, stderr)) == text


def test_a_tapes_orders_come_at_their_stationary_rates():
    flow = sm.Hawkes((0.5, 0.2), (1.0, 0.5), (4.0, 2.0), (1.0, 0.0), excited_by="orders")
    trades, _ = sm.simulate_ticks(sm.Market(flow), 100_000)
    times, sides = trades["time"], trades["side"].cat.codes
    assert times.is_monotonic_increasing and times.max() < 100_000
    rates = np.linalg.solve(np.eye(2) - flow.offspring, [0.5, 0.2])
    for side in (0, 1):
        assert agrees(np.histogram(times[sides == side], 100, (0, 100_000))[0], 1000 * rates[side])
