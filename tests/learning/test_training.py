"""The learners against the exact optimum."""

from dataclasses import replace
from functools import partial

import numba
import numpy as np
import pytest

import sigmm_utils as sm

train = partial(sm.train, audit=False)
METHODS = ("reinforce", "ppo", "natural")


def share(market, run, episodes=100_000):
    score = sm.evaluate(market, run.policy, episodes)
    assert score.worst > -score.mean
    return score.mean / sm.solve(market).value


@pytest.mark.parametrize(
    ("method", "flow", "least", "episodes"),
    [
        ("reinforce", sm.Hawkes(), 0.985, 20_000),
        ("ppo", sm.Hawkes(), 0.98, 20_000),
        ("natural", sm.Hawkes(), 0.993, 50_000),
        ("natural", sm.Poisson(), 0.998, 300_000),
    ],
)
def test_each_learner_nears_the_papers_optima(method, flow, least, episodes):
    """test_recipes.py has the paper's two learners under Poisson flow."""
    market = sm.Market(flow)
    assert share(market, train(market, method), episodes) > least


@pytest.mark.parametrize("method", METHODS)
def test_a_change_of_units_changes_nothing(method):
    """Milliseconds for seconds and cents for dollars: the same market, so the same quotes."""
    market = sm.Market(horizon=60)
    scaled = sm.Market(sm.Poisson(517.0), sm.Bachelier(200 * 1000**0.5), 0.002, 0.06, 0.0005)
    first, second = (train(m, method, 1, iterations=4).policy.start() for m in (market, scaled))
    expected = 100 * np.array(first.update(10.0, "ask"))
    assert second.update(0.01, "ask") == pytest.approx(expected, rel=1e-5)


def test_the_natural_gradient_converges_on_every_kind_of_market(market, linear_rule):
    run = train(market, "natural", level=2, batch_size=512, tolerance=0.002)
    assert run.converged
    assert run.summary.startswith("converged")
    learned = sm.evaluate(market, run.policy, 4_000)
    for base, skew in [(5, 1), (6, 2), (8, 2)]:
        gain = sm.compare(learned, sm.evaluate(market, linear_rule(market, base, skew), 4_000))
        assert gain.mean > -2 * gain.stderr


def test_fading_memory_wins_back_a_hidden_trend():
    """A critic without the square of the price signals settles several percent lower."""
    market = sm.Market(price=sm.HiddenTrend())
    options = {"letters": ["price"], "memory": (1, 4, 16), "requote_interval": 0.25}
    run = train(market, "natural", level=1, iterations=15, **options)
    assert run.policy.requote_interval == 0.25
    assert share(market, run, 4_000) > 0.98


@pytest.mark.parametrize("method", METHODS)
def test_every_learner_takes_the_price_and_memory(method):
    market = sm.Market(price=sm.HiddenTrend(trend_std=2, reversion=0.1), horizon=30)
    options = {"letters": ["price", "quadratic_variation"], "memory": (3,)}
    run = train(market, method, 1, requote_interval=1, iterations=40, batch_size=256, **options)
    blind = sm.solve(replace(market, price=sm.Bachelier())).value
    assert sm.evaluate(market, run.policy, 3000).mean > 1.3 * blind


@pytest.mark.parametrize("method", METHODS)
def test_one_seed_gives_one_policy_on_any_number_of_threads(method):
    def coefficients(seed):
        run = train(sm.Market(horizon=60), method, seed=seed, iterations=12, batch_size=192)
        return run.policy.coefficients

    expected, threads = coefficients(3), numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        assert (coefficients(3) == expected).all()
    finally:
        numba.set_num_threads(threads)
    assert (coefficients(4) != expected).any()


def test_training_and_evaluation_share_no_episode_even_under_one_seed(linear_rule):
    market = sm.Market()
    first_batch = train(market, "reinforce", seed=1, iterations=1, batch_size=64).history["reward"][
        0
    ]
    start = sm.evaluate(market, linear_rule(market, 5, 0), 64, seed=1)
    assert abs(first_batch - start.mean) > 1e-3


def test_the_papers_surrogate_alone_quotes_too_tight():
    market = sm.Market(horizon=100)
    literal, whole = (
        train(market, "ppo", 1, iterations=30, explicit_term=term) for term in (False, True)
    )
    assert sum(literal.policy.start().quotes) < 0.6 * sum(whole.policy.start().quotes)


def test_the_guard_holds_on_a_path_unlike_any_in_training():
    """Eight units held for two minutes: the quotes must still lean towards selling."""
    quoter = train(sm.Market(), "reinforce", iterations=100).policy.start()
    for time in range(8):
        quoter.update(time, "bid")
    for time in (30, 60, 120):
        ask, bid = quoter.update(time)
        assert ask < 0 < 15 < bid


def test_a_run_cut_short_says_so():
    run = train(sm.Market(), "natural", iterations=8)
    assert not run.converged
    assert run.summary.startswith("not converged")
    assert {len(column) for column in run.history.values()} == {8}


@pytest.mark.parametrize("method", ["reinforce", "ppo"])
def test_a_reckless_learning_rate_is_reported(method):
    with pytest.raises(sm.DivergenceError, match="diverged"):
        train(sm.Market(), method, learning_rate=1e4, iterations=20)


def test_a_flow_that_explodes_is_reported():
    market = sm.Market(sm.Hawkes(jump=20), horizon=20, max_inventory=100)
    with pytest.raises(sm.DivergenceError, match="exploded"):
        train(market, "natural", level=1)


@pytest.mark.parametrize(
    "market",
    [
        sm.Market(fill_law=sm.PowerLaw(2), risk_aversion=5),  # most quotes belong on a bound
        sm.Market(sm.Poisson(0.005)),  # too few fills for high words
        sm.Market(risk_aversion=100),
    ],
)
def test_a_market_far_from_the_papers_is_learned(market):
    learned = sm.evaluate(market, train(market, "natural", seed=1, iterations=60).policy, 20_000)
    held = sm.evaluate(market, sm.solve(market).policy, 20_000, requote_interval=market.horizon)
    assert learned.mean > 0.8 * held.mean > 0


def test_only_the_chosen_words_are_fitted():
    words = ["1", "a", "b", "t a"]
    for method in METHODS:
        asks = train(
            sm.Market(horizon=60), method, words=words, iterations=20, batch_size=64
        ).policy.by_word()["ask"]
        assert [word for word, weight in asks.items() if weight] == words
    with pytest.raises(ValueError, match=r"each of words.*'a t t t'"):
        train(sm.Market(), words=["1", "a t t t"])


def test_a_line_in_inventory_needs_only_three_words():
    market = sm.Market()
    assert share(market, train(market, "natural", words=["1", "a", "b"])) > 0.997


@pytest.mark.parametrize("method", METHODS)
def test_training_begins_at_the_start_and_follows_a_schedule(method, linear_rule):
    market, asked = sm.Market(horizon=60), []
    start = linear_rule(market, 7.0, 1.5, level=1)

    def standing_still(iteration):
        asked.append(iteration)
        return 0.0

    still = train(market, method, start=start, learning_rate=standing_still, iterations=3)
    assert asked == [0, 1, 2]
    assert still.policy.coefficients == pytest.approx(start.coefficients)
    longer = train(market, method, 2, start=start, learning_rate=standing_still, iterations=1)
    assert longer.policy.by_word()["bid"]["b"] == pytest.approx(1.5)


def test_a_constant_schedule_is_the_learning_rate():
    number, function = (
        train(sm.Market(horizon=20), level=1, learning_rate=rate, iterations=5).policy
        for rate in (0.2, lambda _: 0.2)
    )
    assert (number.coefficients == function.coefficients).all()


def test_a_start_or_a_schedule_that_cannot_serve_is_refused(linear_rule):
    market = sm.Market(horizon=20)
    with pytest.raises(ValueError, match="start must be a linear policy whose terms are among"):
        train(market, level=1, start=linear_rule(market, level=2))
    with pytest.raises(ValueError, match="start must be a SignaturePolicy"):
        train(market, start=sm.solve(market).policy)
    with pytest.raises(ValueError, match=r"learning_rate\(0\)"):
        train(market, learning_rate=lambda _: -1.0)
    with pytest.raises(ValueError, match="linear policies only"):
        train(market, "exact", learning_rate=lambda _: 0.1)
