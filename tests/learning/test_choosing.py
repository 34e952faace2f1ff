"""`train` with no method, and the closing check of a named one."""

import pickle
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sigmm_utils as sm
from benchmarks.defaults import BUSY_OPTIMUM, BusyOpenAndClose
from sigmm_utils.learning import METHODS

pytestmark = pytest.mark.filterwarnings("error::sigmm_utils.PoorPolicyWarning")
TREND = sm.Market(price=sm.HiddenTrend(trend_std=2, reversion=0.1), horizon=30)


@pytest.fixture(autouse=True)
def fewer_episodes(monkeypatch):
    monkeypatch.setattr("sigmm_utils.learning.choosing._HELD_OUT_EVENTS", 100_000)


solve = cache(sm.solve)


def share(market, run, episodes=10_000):
    return sm.evaluate(market, run.policy, episodes).mean / solve(market).value


@dataclass
class Foretold(sm.Scenario):
    """The key "news" foretells the next move, as does the hidden "truth". "noise" says nothing."""

    signals: tuple = ()

    def episode(self, horizon, rng):
        times = np.sort(rng.uniform(0, horizon, rng.poisson(horizon)))
        signs, (news, noise, luck) = (
            rng.choice([-1, 1], len(times)),
            rng.normal(size=(3, len(times))),
        )
        moves = 3 * np.append(0, news)[:-1] + luck
        rows = {"time": times, "price": moves.cumsum(), "order": signs}
        return rows | {"news": news, "truth": news, "noise": noise}


def test_a_sparse_market_gets_a_clock_and_the_closing_letter():
    market = sm.Market(sm.Poisson(0.01), horizon=200, risk_aversion=0.1)
    run = sm.train(market)
    assert share(market, run, 500_000) > 0.98
    line, *_, kept = run.choices.itertuples()
    assert (line.policy, line.gain, line.kept, kept.kept) == ("a line in inventory", 0, False, True)
    assert kept.reward == pytest.approx(sm.solve(market).value, rel=0.02)


def test_the_optimum_of_the_busy_market_solves_its_equation():
    """With v = exp(kV), the HJB equation is linear. Each side has half of the orders."""
    held, beside = np.arange(-10, 11), np.eye(21, k=1) + np.eye(21, k=-1)

    def growth(left, v):
        return BusyOpenAndClose().rate(left / 300) / (2 * np.e) * beside @ v - 0.04 * held**2 * v

    v = solve_ivp(growth, (0, 300), np.ones(21), rtol=1e-7).y[10, -1]
    assert np.log(v) / 0.2 == pytest.approx(BUSY_OPTIMUM, rel=1e-3)


def test_a_trend_is_followed():
    run = sm.train(TREND, iterations=15)
    assert "price" in run.policy.needs
    assert share(TREND, run) > 0.93
    again = sm.train(TREND, audit=False, **run.choices.arguments[run.choices.kept].item()).policy
    assert again.start().quotes == run.policy.start().quotes


def test_only_declared_signals_are_read_and_only_if_they_gain():
    market = sm.Market(scenario=Foretold(("noise", "news")), horizon=20, risk_aversion=0.01)
    run = sm.train(market, iterations=6)
    assert run.policy.signals == ("news",)
    assert "['truth', 'noise'] are not read" in run.summary
    assert "truth" not in str(run.choices.arguments.tolist())


def test_what_is_given_is_not_chosen():
    run = sm.train(TREND, hidden=0, memory=(3,), requote_interval=1, iterations=2)
    policy = run.policy
    assert (policy.hidden, policy.features.memory, policy.requote_interval) == (0, (3,), 1)
    assert len(run.history["reward"]) == 2
    blind = sm.train(TREND, letters=(), iterations=2)
    assert not blind.policy.needs


def test_letters_are_chosen_for_nested_words_that_are_given():
    assert sm.train(TREND, nested=True, iterations=2).policy.features.nested
    with pytest.raises(ValueError, match="nested needs letters"):
        sm.train(sm.Market(horizon=10), nested=True, iterations=2)


def test_a_setting_of_the_papers_learner_names_it():
    market, short = sm.Market(horizon=10), {"recipe": "paper", "iterations": 2, "audit": False}
    unnamed, named = (sm.train(market, method, **short).policy for method in (None, "reinforce"))
    assert (unnamed.coefficients == named.coefficients).all()


def test_a_reacting_flow_gets_the_natural_gradient_and_a_divergence_is_dropped(monkeypatch):
    def fragile(task):
        if task.features.level == 3:
            raise sm.DivergenceError("training diverged")
        return natural(task, iterations=20, batch_size=256)

    natural, market = METHODS["natural"], sm.Market(sm.Hawkes(), horizon=30, risk_aversion=0.01)
    monkeypatch.setitem(METHODS, "natural", fragile)
    choices = (run := sm.train(market)).choices
    assert {each["method"] for each in choices.arguments} == {"natural"}
    assert choices.policy[choices.reward.isna()].tolist() == ["level 3"]
    assert share(market, run, 100_000) > 0.985


def test_held_out_episodes_are_neither_trained_on_nor_evaluated():
    asked = []

    class Noting(Foretold):
        def episode(self, horizon, rng):
            asked.append(rng.random())
            return super().episode(horizon, rng)

    market = sm.Market(scenario=Noting(), horizon=200)
    fitted = {"method": "exact", "seed": 1, "iterations": 20}

    def drawn(call, *arguments, **options):
        asked.clear()
        return call(market, *arguments, **options), set(asked)

    (_, surveyed), (run, trained) = (
        drawn(lambda m: sm.Market(**{"scenario": m.scenario, "horizon": 200})),
        drawn(sm.train, audit=False, **fitted),
    )
    held_out = drawn(sm.train, **fitted)[1] - trained - surveyed
    assert len(held_out) > 100
    assert not held_out & drawn(sm.evaluate, run.policy, 500, seed=1)[1]


def test_a_missed_trend_draws_a_warning_whose_advice_helps():
    with pytest.warns(sm.PoorPolicyWarning, match="quick rival.*'price'") as caught:
        run = sm.train(TREND, "natural", level=1, iterations=10, batch_size=256)
    assert caught[0].filename == __file__
    assert not run.converged
    assert str(caught[0].message) in run.summary
    advised = sm.train(TREND, iterations=15, audit=False, **caught[0].message.advice)
    assert share(TREND, run) < 0.7 < 0.9 < share(TREND, advised)


def test_a_short_training_is_poor_and_a_whole_one_is_not():
    with pytest.warns(sm.PoorPolicyWarning):
        sm.train(sm.Market(), "reinforce", iterations=10)
    assert sm.train(sm.Market(), "natural").converged


def test_a_rival_that_fails_on_small_batches_is_tried_on_larger_ones(monkeypatch):
    def needy(task, iterations, batch_size=None):
        if batch_size:
            raise sm.DivergenceError("training diverged")
        return natural(task, iterations, batch_size=512)

    natural, market = METHODS["natural"], sm.Market(sm.Hawkes(), horizon=10, risk_aversion=1)
    monkeypatch.setitem(METHODS, "natural", needy)
    with pytest.warns(sm.PoorPolicyWarning, match="closing") as caught:
        sm.train(market, "natural", level=1, iterations=20)
    assert "batch_size" not in caught[0].message.advice


def test_a_run_that_followed_a_schedule_can_be_pickled():
    run = sm.train(sm.Market(horizon=20), "natural", level=1, learning_rate=lambda _: 0.5)
    assert pickle.loads(pickle.dumps(run)).choices.equals(run.choices)


def test_a_runs_view_has_its_gain_over_the_line_and_its_share_of_the_optimum():
    run = sm.train(sm.Market(horizon=20), "natural", level=2)
    (kept,) = run.choices[run.choices.kept].itertuples()
    assert str(sm.Estimate(kept.gain, kept.gain_stderr)) in run._repr_html_()
    percent = 100 / sm.solve(run.market).value
    assert str(sm.Estimate(percent * kept.reward, percent * kept.stderr)) in run._repr_html_()
