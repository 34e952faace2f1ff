"""Training on the paper's own reward, on a utility, and on a source that is not the simulator."""

from dataclasses import replace

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.learning import RECIPES, reinforce
from sigmm_utils.learning.objective import objective_of
from sigmm_utils.simulation.simulator import Simulator

MARKET = sm.Market(horizon=20, max_inventory=3, terminal_penalty=1.0)
KEY = np.uint64(7)
SHORT = {"level": 1, "iterations": 60, "batch_size": 256}


def cautious(revenue, gain, inventory):
    return np.sqrt(np.hypot(revenue, 10)) - 0.005 * gain**2 - 0.1 * np.abs(inventory)


@pytest.mark.parametrize("price", [sm.Bachelier(), sm.SwitchingVolatility()])
def test_the_papers_reward_is_the_sum_of_its_steps(linear_rule, price):
    market = replace(MARKET, price=price)
    (block,) = Simulator(market, linear_rule(market), with_price=True).record(KEY, range(16))
    revenue, gain, held = (block.episodes[name] for name in ("revenue", "gain", "inventory"))
    shown = objective_of(market, RECIPES["paper"]).shown(block)
    assert shown.episodes["reward"] == pytest.approx(revenue - 0.05 * gain**2 - held**2)
    assert shown.steps["reward"].sum(axis=0) == pytest.approx(shown.episodes["reward"])


def test_the_papers_recipe_sees_the_noise_of_the_price():
    with pytest.warns(sm.PoorPolicyWarning):
        theirs, ours = (
            sm.train(sm.Market(), recipe=recipe, level=1, iterations=1).history["stderr"][0]
            for recipe in ("paper", sm.Recipe(False, False, False, False))
        )
    assert theirs > 2 * ours


@pytest.mark.parametrize(
    ("utility", "flow"),
    [
        (cautious, sm.Poisson()),
        (sm.ExponentialUtility(0.05), sm.Poisson((0.7, 0.3))),
        (sm.ExponentialUtility(0.05), sm.Hawkes()),
    ],
)
def test_a_utilitys_gradient_agrees_with_finite_differences(linear_rule, utility, flow):
    """The truth is a plain mean of U over simulated episodes, with no importance sampling."""
    market = replace(MARKET, flow=flow, utility=utility)
    policy, direction = linear_rule(market, 2.0, 0.5, level=1), np.zeros((2, 4))
    direction[:, 0], direction[1, 2:] = 1.0, (-0.2, 0.2)

    def utilities(step):
        moved = replace(policy, coefficients=policy.coefficients + step * direction)
        plain = Simulator(replace(market, utility=None), moved, with_price=True)
        return market.utilities(plain.totals(KEY, range(200_000)))

    up, down = utilities(0.2), utilities(-0.2)
    truth = sm.Estimate.of((up - down) / 0.4)

    objective = objective_of(market, RECIPES["paper"])
    source = Simulator(objective.played, policy, with_price=True)
    sums = [
        reinforce.measure(objective.shown(block), objective.valuation)
        for block in source.record(np.uint64(8), range(1000 * 64))
    ]
    baseline = np.mean([each.reward for each in sums]) / 64
    slopes = [
        np.sum((s.explicit + s.rewarded_score - baseline * s.score) * direction) for s in sums
    ]
    scale = getattr(utility, "risk_aversion", 1.0)  # the learner's exponential U is over γ
    found = sm.Estimate.of(np.array(slopes) * scale / 64)
    error = np.hypot(found.stderr, truth.stderr)
    assert abs(found.mean - truth.mean) < 4 * error < truth.mean / 3


@pytest.mark.parametrize("aversion", [0.1, 1.0])
def test_sig_reinforce_nears_the_exact_certainty_equivalent(aversion):
    utility = sm.ExponentialUtility(aversion)
    market = sm.Market(sm.Poisson(140), sm.Bachelier(2), 1.5, 1, max_inventory=30, utility=utility)
    run, best = sm.train(market, "reinforce", audit=False, **SHORT), sm.solve(market).value
    assert 0.99 * best < sm.evaluate(market, run.policy, 2_000).mean < best
    assert run.history["reward"][-20:].mean() == pytest.approx(best, rel=0.02)


def test_hidden_units_learn_the_exponential_utility():
    market = sm.Market(horizon=40, utility=sm.ExponentialUtility(0.05))
    run = sm.train(
        market, "reinforce", level=1, hidden=4, iterations=60, batch_size=128, audit=False
    )
    assert sm.evaluate(market, run.policy, 5_000).mean > 0.97 * sm.solve(market).value


def test_rare_ruin_under_the_exponential_utility_is_reported():
    """Without the band, the high words give wild quotes on a rare path."""
    market = sm.Market(horizon=40, utility=sm.ExponentialUtility(0.05))
    with pytest.warns(sm.PoorPolicyWarning) as caught:
        sm.train(market, recipe="paper", batch_size=128)
    advised = sm.train(market, iterations=40, **caught[0].message.advice)
    assert sm.evaluate(market, advised.policy, 5_000).mean > 0.97 * sm.solve(market).value


@pytest.mark.parametrize(("scale", "weight"), [(1e-6, 0.05), (1e6, 2.0)])
def test_the_papers_reward_is_learned_as_a_utility_of_any_scale(scale, weight):
    market = sm.Market(horizon=100, risk_aversion=weight)
    given = replace(market, utility=lambda revenue, gain, _: scale * (revenue - weight * gain**2))
    held = sm.evaluate(market, sm.solve(market).policy, 5_000, requote_interval=100)
    run = sm.train(given, "reinforce", level=1, iterations=120, batch_size=256, audit=False)
    assert sm.evaluate(market, run.policy, 5_000).mean > 0.9 * held.mean


@pytest.mark.parametrize("method", ["reinforce", "ppo", "natural", "exact"])
def test_every_learner_heeds_the_terminal_penalty(method):
    market = sm.Market(horizon=20, risk_aversion=0.0, terminal_penalty=4.0)
    heedless = sm.solve(replace(market, terminal_penalty=0.0)).policy
    budget = {"iterations": 10} if method == "exact" else SHORT
    learned = sm.train(market, method, audit=False, **budget).policy
    best, worst, mean = (
        sm.evaluate(market, policy, 8_000).mean
        for policy in (sm.solve(market).policy, heedless, learned)
    )
    assert mean > worst + 0.85 * (best - worst)


@pytest.mark.parametrize("method", ["ppo", "natural"])
def test_the_other_learners_refuse_a_utility_by_name(method):
    with pytest.raises(ValueError, match=f"method '{method}'.*utility.*'reinforce'"):
        sm.train(replace(MARKET, utility=cautious), method)


def test_a_utility_below_zero_is_no_sign_of_a_poor_policy(recwarn):
    sm.train(replace(MARKET, utility=lambda revenue, gain, _: revenue - 1000), "reinforce", **SHORT)
    assert not recwarn


def test_a_learner_takes_its_episodes_from_the_source_alone():
    def careless(_, policy, with_price):
        return Simulator(replace(MARKET, risk_aversion=0.0), policy, with_price)

    told = sm.train(MARKET, "reinforce", 1, iterations=3, source=careless)
    played = sm.train(replace(MARKET, risk_aversion=0.0), "reinforce", 1, iterations=3, audit=False)
    assert (told.policy.coefficients == played.policy.coefficients).all()


def test_messages_and_bars_name_the_learner_the_recipe_and_the_seed(capsys):
    with pytest.warns(sm.PoorPolicyWarning, match=r"^Sig-PPO \(paper recipe, seed 3\): the policy"):
        sm.train(sm.Market(), "ppo", 1, 3, recipe="paper", iterations=1, progress=True)
    assert "Sig-PPO (paper recipe, seed 3)" in capsys.readouterr().err
    label = r"^Sig-REINFORCE \(tuned recipe without band, seed 0\): training diverged"
    with pytest.raises(sm.DivergenceError, match=label):
        sm.train(MARKET, recipe=sm.Recipe(band=False), learning_rate=1e4, iterations=20)


def test_a_run_is_plotted_against_what_solve_returns():
    market = sm.Market(horizon=60)
    run, optimum = sm.train(market, "natural", level=1), sm.solve(market)
    assert run.plot(optimum).axes[0].lines[-1].get_ydata()[0] == optimum.value
    bound = sm.solve(sm.Market(scenario=sm.InformedFlow(), horizon=60))
    labels = [run.plot(each).axes[0].lines[-1].get_label() for each in (optimum, bound)]
    assert labels == ["Exact optimum", "Upper bound"]
    with pytest.raises(ValueError, match="optimum must be a number"):
        run.plot(optimum.policy)
