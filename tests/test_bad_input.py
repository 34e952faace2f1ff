"""Bad values are refused by name."""

import math

import pytest

import sigmm_utils as sm

NEVER = [-1, math.nan, math.inf, "5", True]
FIELDS = {
    sm.Market: ["fill_decay", "horizon", "risk_aversion", "max_inventory", "tick", "flow", "price"],
    sm.Poisson: ["rate"],
    sm.Hawkes: ["baseline", "jump", "decay", "cross_jump", "excited_by"],
    sm.Bachelier: ["volatility"],
    sm.HiddenTrend: ["volatility", "trend_std", "reversion"],
    sm.PowerLaw: ["exponent"],
}


@pytest.mark.parametrize(("kind", "name"), [(k, name) for k in FIELDS for name in FIELDS[k]])
def test_no_field_takes_a_meaningless_value(kind, name):
    for value in NEVER:
        with pytest.raises(ValueError, match=name):
            kind(**{name: value})


@pytest.mark.parametrize(
    ("name", "value"),
    [("max_inventory", 2.5), ("horizon", 0), ("horizon", 1e12), ("fill_decay", (1, 2, 3))],
)
def test_a_market_refuses(name, value):
    with pytest.raises(ValueError, match=name):
        sm.Market(**{name: value})


def test_a_tape_must_be_stationary():
    with pytest.raises(ValueError, match="jump"):
        sm.Hawkes(jump=1.5, cross_jump=0.5, excited_by="orders")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("level", 40),
        ("level", 0),
        ("method", "sgd"),
        ("seed", -1),
        ("seed", 0.5),
        ("iterations", 0),
        ("batch_size", 1),
        ("learning_rate", math.nan),
        ("nested", "yes"),
        ("memory", (1, 0)),
        ("memory", (1, 1)),
        ("memory", "4"),
        ("memory", range(1, 1000)),
        ("requote_interval", 0),
        ("requote_interval", 1e-9),
        ("gae_lambda", 2),
        ("tolerance", -1),
        ("longest_hold", -1),
        ("audit", "no"),
        ("epochs", 3),
    ],
)
def test_train_refuses(name, value):
    with pytest.raises(ValueError, match=name):
        sm.train(sm.Market(), **{"method": "natural", name: value})


def test_an_episode_too_large_to_record_is_refused():
    with pytest.raises(ValueError, match="requote_interval"):
        sm.train(sm.Market(), "natural", level=6, requote_interval=0.001)


@pytest.mark.parametrize("play", [sm.evaluate, sm.simulate])
@pytest.mark.parametrize(("name", "value"), [("episodes", 0), ("episodes", 1e12), ("seed", None)])
def test_playing_refuses(linear_rule, play, name, value):
    with pytest.raises(ValueError, match=name):
        play(sm.Market(), linear_rule(sm.Market()), **{name: value})


def test_a_policy_is_not_played_past_its_horizon(linear_rule):
    with pytest.raises(ValueError, match="horizon"):
        sm.evaluate(sm.Market(horizon=600), linear_rule(sm.Market()))


def test_scores_of_different_seeds_are_not_paired(linear_rule):
    market = sm.Market()
    first, second = (sm.evaluate(market, linear_rule(market), 10, seed) for seed in (1, 2))
    with pytest.raises(ValueError, match="seed"):
        sm.compare(first, second)


def test_a_fill_law_must_fall(linear_rule):
    class Rising(sm.FillLaw):
        def share(self, depth):
            return 1.1**depth

    market = sm.Market(fill_law=Rising())
    with pytest.raises(ValueError, match="fill_law"):
        sm.evaluate(market, linear_rule(market))
