"""The ridge fit against a plain one, and the study against rules whose level is known."""

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.optimum import solve
from sigmm_utils.studies import quote_regression
from sigmm_utils.studies.levels import study_levels
from sigmm_utils.studies.quote_regression import QuoteRegression

MARKET = sm.Market(horizon=40.0, max_inventory=2)


def level_2_policy():
    features = sm.Features(2)
    ask = {"1": 6.0, "a": 1.5, "b": -1.5, "t a": 0.01, "b t": -0.004}
    bid = {"1": 5.0, "a": -1.0, "b": 1.0, "a b": 0.05}
    coefficients = [[side.get(name, 0.0) for name in features.names] for side in (ask, bid)]
    return sm.SignaturePolicy.for_market(MARKET, features, np.array(coefficients))


def test_roughpys_features_recover_a_policy_that_the_kernel_played(monkeypatch):
    monkeypatch.setattr(quote_regression, "_FEATURES_AT_ONCE", 20_000)  # several blocks
    policy = level_2_policy()
    fit = QuoteRegression(sm.simulate(MARKET, policy, 100), 3).fit(2, 0.0)
    np.testing.assert_allclose(fit[0].coefficients, policy.coefficients, atol=1e-9)
    assert fit[1] == pytest.approx(1)


@pytest.mark.parametrize("penalty", [0.0, 0.01, 1.0])
@pytest.mark.parametrize("standardise", [True, False])
def test_the_fit_solves_the_normal_equations(penalty, standardise):
    paths = sm.simulate(MARKET, solve(MARKET).policy, 100)
    fills = (paths.side[..., None] == (0, 1)) * 1.0
    features = np.dstack([paths.time, fills.cumsum(axis=1) - fills])
    fit, r_squared = QuoteRegression(paths, 2).fit(1, penalty, raw=not standardise), []
    for side, found in enumerate(fit[0].coefficients):
        posted = (paths.duration > 0) & np.isfinite(paths.offsets[..., side])
        x, y = features[posted], paths.offsets[posted, side]
        z = (x - x.mean(axis=0)) / (x.std(axis=0) if standardise else 1)
        slopes = np.linalg.solve(z.T @ z / len(z) + penalty * np.eye(3), z.T @ y / len(z))
        fitted = y.mean() + z @ slopes
        np.testing.assert_allclose(found[0] + x @ found[1:], fitted, atol=1e-9)
        r_squared.append(1 - np.mean((y - fitted) ** 2) / y.var())
    assert fit[1] == pytest.approx(np.mean(r_squared))


def test_the_study_finds_the_level_of_a_known_rule():
    study = study_levels(
        MARKET, level_2_policy(), 3, (0, 1), fit_episodes=60, episodes=500, seeds=2
    )
    assert (study.r_squared[0, 0] < 0.999).all()
    np.testing.assert_allclose(study.r_squared[0, 1:], 1)
    np.testing.assert_allclose(study.shares[0, 1:], 100)
    assert (study.r_squared[1] < 0.9).all()
    assert study.shares[0, 0, 0] != study.shares[0, 0, 1]


def test_quotes_that_never_move_are_fitted_by_the_constant():
    policy = sm.SignaturePolicy.for_market(MARKET, sm.Features(1), np.array([[5.0, 0, 0, 0]] * 2))
    fit = QuoteRegression(sm.simulate(MARKET, policy, 20), 1).fit(1, 1e-3)
    assert fit[1] == pytest.approx(1)
