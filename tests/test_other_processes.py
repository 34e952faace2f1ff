"""Every public object works in a spawned process as it does here.

Each case makes an object and says how to use it. The object travels by Python's own pickle, as
`multiprocessing` and Dask send it. Users' code is defined inside the cases, so that, like a
notebook's, no other process can import it.
"""

import multiprocessing
import pickle
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from operator import call

import cloudpickle
import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.environment import MarketEnv
from sigmm_utils.signature.letters import LETTERS

# The names of `sm.__all__` that have no case, and why.
NOT_SENT = {
    "algebra": "a module, which each process imports",
    "Policy": "abstract: each of its kinds is sent",
    "redraw": "it returns matplotlib's figures, and keeps nothing",
    "add_letter": "it returns nothing: its letters travel inside features, policies and quoters",
}
CASES, COVERED = {}, set()

HORIZON = 20.0
MARKET = sm.Market(horizon=HORIZON, max_inventory=3)
TAPE = sm.Market(sm.Poisson(2.0), sm.Bachelier(0.1), fill_decay=4.0, tick=0.01)
SHORT = {"iterations": 3, "batch_size": 32}


def case(name, use, *public):
    """Registers the function that makes an object, which stands for these `public` names."""

    def register(make):
        CASES[name] = make, use
        COVERED.update(public)
        return make

    return register


def rule(market=MARKET, **features):
    seen = sm.Features(**{"level": 2, **features})
    coefficients = np.random.default_rng(0).normal(0, 1e-3, (2, len(seen)))
    coefficients[:, 0] = 1 / market.fill_decay
    return sm.SignaturePolicy.for_market(market, seen, coefficients)


def own_letter():
    scale = 2.0
    sm.add_letter("falls", lambda event: scale * min(event.price_move, 0.0))
    return ("falls",)


@cache
def ticks():
    tape = sm.simulate_ticks(TAPE, 900, book_size=500, signal_std=0.2, signal_reversion=0.25)
    return sm.read_ticks(*tape, time_unit="s")


@cache
def recorded():
    return sm.RecordedMarket(ticks(), HORIZON, max_inventory=3)


@cache
def run_on_ticks():
    return sm.train(recorded(), level=1)


def rewards_in(market):
    return sm.evaluate(market, rule(market, letters=["price"]), 64).rewards


def rewards_of(policy):
    return sm.evaluate(MARKET, policy, 64).rewards


def quotes_from(quoter):
    start = quoter.time
    return [
        quoter.update(start + step, fill, order=order, book=(99 + step / 4, 100 + step / 4, 3, 9))
        for step, fill, order in ((1.0, None, "buy"), (2.0, "bid", "sell"), (3.0, None, None))
    ]


def quotes_of(policy):
    return quotes_from(policy.start())


def steps_of(env):
    """The rest of its episode, and the start of the next."""
    steps = [env.step([0.0, -0.1])]
    while not steps[-1][2]:
        steps.append(env.step([0.0, -0.1]))
    return steps, env.reset(), env.step([0.0, 0.0])


def shown(thing):
    return thing._repr_html_()


# Markets and their parts.
for part, value, *public in [
    ("flow", sm.Poisson((0.7, 0.3)), "Poisson", "Market"),
    ("flow", sm.Hawkes(), "Hawkes"),
    ("price", sm.Bachelier(1.0), "Bachelier"),
    ("price", sm.HiddenTrend(), "HiddenTrend"),
    ("price", sm.SwitchingVolatility((1.0, 4.0), (10.0, 5.0)), "SwitchingVolatility"),
    ("fill_law", sm.ExponentialLaw(), "ExponentialLaw"),
    ("fill_law", sm.PowerLaw(), "PowerLaw"),
    ("utility", sm.ExponentialUtility(0.01), "ExponentialUtility"),
    ("scenario", sm.InformedFlow(), "InformedFlow"),
]:

    def in_market(value, part=part):
        return rewards_in(replace(MARKET, **{part: value}))

    case(public[0], in_market, *public)(lambda value=value: value)


@case("a market with a user's price and law", rewards_in, "PriceModel", "FillLaw")
def _():
    class Wave(sm.PriceModel):
        def paths(self, times, episodes, rng):
            return np.outer(rng.normal(size=episodes), np.sin(times))

    class Logistic(sm.FillLaw):
        def share(self, depth):
            return 2 / (1 + np.exp(depth))

    return replace(MARKET, price=Wave(), fill_law=Logistic())


@case("a market with a user's utility", rewards_in)
def _():
    weight = 0.05
    return replace(MARKET, utility=lambda revenue, gain, inventory: revenue - weight * gain**2)


@case("a market with a user's scenario", rewards_in, "Scenario")
def own_scenario():
    class Impact(sm.Scenario):
        def episode(self, horizon, rng):
            signs = rng.choice([-1, 1], 30)
            return {"time": np.linspace(0, horizon, 30), "price": signs.cumsum(), "order": signs}

    return replace(MARKET, scenario=Impact())


# Features, and each kind of policy: fresh, and in the middle of an episode.
@case("features", lambda seen: rewards_of(rule(**seen.arguments())), "Features")
def _():
    return sm.Features(2, letters=("closing", "price", *own_letter()), memory=(4.0,))


def with_hidden_units():
    linear = rule(letters=("order_flow", "price"), memory=(1.0, 4.0), nested=True)
    inputs = np.random.default_rng(1).normal(0, 0.1, (3, len(linear.features)))
    return replace(linear, hidden_inputs=inputs, hidden_outputs=np.ones((2, 3)))


def in_mid_episode(make):
    quoter = make().start()
    quoter.update(1.0, "ask", order="buy", book=(99.0, 100.0, 5, 5))
    return quoter


for name, make, *public in [
    ("a signature policy", lambda: rule(letters=("closing", "imbalance")), "SignaturePolicy"),
    ("a policy with a user's letter", lambda: rule(letters=own_letter())),
    ("a policy with hidden units", with_hidden_units),
    ("the optimum's table", lambda: sm.solve(MARKET).policy),
    ("a book policy", lambda: run_on_ticks().policy, "BookPolicy"),
    ("always joining", lambda: sm.always_join(horizon=HORIZON), "always_join"),
    ("the paper's policy from ticks", lambda: sm.train(recorded(), "natural", 1, **SHORT).policy),
]:
    case(name, quotes_of, *public)(make)
    case(f"a quoter of {name}", quotes_from)(partial(in_mid_episode, make))


@case("a loaded policy", rewards_of, "load_policy")
def _():
    rule().save("policy.json")
    return sm.load_policy("policy.json")


# Training and its results.
case(
    "a recipe",
    lambda r: sm.train(MARKET, "reinforce", 1, recipe=r, audit=False, **SHORT).policy.coefficients,
    "Recipe",
)(lambda: sm.Recipe(band=False))
case("a run", lambda run: (shown(run), run.history, rewards_of(run.policy)), "Run", "train")(
    lambda: sm.train(MARKET, "natural", 1, audit=False, **SHORT)
)
case("a comparison", lambda found: found.runs.to_numpy(), "Comparison", "compare_learners")(
    lambda: sm.compare_learners(MARKET, {"rule": rule()}, seeds=2, episodes=16)
)
case("a score", lambda score: (shown(score), score.realised), "Score", "evaluate")(
    lambda: sm.evaluate(own_scenario(), rule(letters=own_letter()), 64)
)
case("an estimate", lambda gain: (gain, gain.interval), "Estimate", "compare")(
    lambda: sm.compare(*(sm.evaluate(MARKET, rule(level=level), 8) for level in (1, 2)))
)
case("paths", lambda paths: tuple(paths.at([5.0, HORIZON])), "simulate")(
    lambda: sm.simulate(own_scenario(), rule(), 4)
)
case("an optimum", lambda best: (best.value, rewards_of(best.policy)), "Optimum", "solve")(
    lambda: sm.solve(MARKET)
)
case("a warning", lambda poor: (type(poor), str(poor), poor.advice), "PoorPolicyWarning")(
    lambda: sm.PoorPolicyWarning("it is poor", {"level": 2})
)
case("an error", repr, "DivergenceError")(lambda: sm.DivergenceError("training diverged"))


# Gymnasium.
def started_env(make_market):
    env = MarketEnv(make_market(), 2, letters=("closing", "price", *own_letter()))
    env.reset(seed=3)
    env.step([0.0, 0.0])
    return env


for name, make_market in (
    ("simulated", lambda: MARKET),
    ("user's", own_scenario),
    ("recorded", recorded),
):
    case(f"an environment on a {name} market", steps_of)(partial(started_env, make_market))


# Recorded ticks.
case("ticks", lambda t: (repr(t), repr(sm.calibrate(t))), "read_ticks", "simulate_ticks")(ticks)
case("a calibration", lambda fit: (shown(fit), fit.market, repr(fit.hawkes)), "calibrate")(
    lambda: sm.calibrate(ticks())
)
case(
    "a recorded market",
    lambda m: sm.evaluate(m, sm.always_join(HORIZON, 3)).rewards,
    "RecordedMarket",
)(recorded)
case("a run on ticks", lambda run: (shown(run), quotes_of(run.policy)))(run_on_ticks)
case("a score on ticks", lambda score: (shown(score), score.realised))(
    lambda: sm.evaluate(recorded(), run_on_ticks().policy)
)
case("a replay", lambda r: (shown(r), r.fills.to_csv(), r.decisions.to_csv()), "replay")(
    lambda: sm.replay(ticks(), rule(letters=own_letter(), market=replace(TAPE, horizon=HORIZON)))
)
case(
    "a backtest",
    lambda study: (study.verdict, shown(study), quotes_of(study.policy)),
    "walk_forward",
)(lambda: sm.walk_forward(ticks(), folds=1, horizon=HORIZON, max_inventory=3))


class Unpickled:
    """Arrives in another process as the object whose pickle it holds."""

    def __init__(self, content):
        self.content = content

    def __reduce__(self):
        return pickle.loads, (self.content,)


def quietly(use, thing):
    with warnings.catch_warnings(action="ignore"):  # short trainings, and replays in sample
        return use(thing)


@pytest.fixture(scope="module")
def elsewhere():
    """Calls `use(thing)` in the one spawned process, which cannot import this file."""
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:

        def send(use, thing):
            code = Unpickled(cloudpickle.dumps(partial(quietly, use)))
            return process.submit(call, code, thing).result(timeout=600)

        yield send
    cloudpickle.unregister_pickle_by_value(sys.modules[__name__])


@pytest.fixture(autouse=True)
def _leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    LETTERS.pop("falls", None)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", CASES)
def test_it_works_in_a_spawned_process(name, elsewhere):
    make, use = CASES[name]
    thing = make()
    if "quoter" not in name and "environment" not in name:  # those would move on
        expected = use(thing)  # which fills its caches, and they may hold compiled code
        np.testing.assert_equal(elsewhere(use, thing), expected)
    else:
        np.testing.assert_equal(elsewhere(use, thing), use(thing))


def test_every_public_name_has_a_case_or_a_reason():
    assert sorted(COVERED | NOT_SENT.keys()) == sorted(sm.__all__)
    assert not COVERED & NOT_SENT.keys()
