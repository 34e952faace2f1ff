from dataclasses import replace

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.studies import crosscheck
from sigmm_utils.theory.algebra import MarketPath

MARKET = sm.Market(horizon=40.0, max_inventory=2)


def score_in(market, requote_interval=None, centre=4.0):
    """Random quotes of level 3, within a band that they often reach."""
    features = sm.Features(3)
    lengths = np.array([len(term.word) for term in features.terms])
    coefficients = np.random.default_rng(0).normal(size=(2, len(features))) / 15.0**lengths
    coefficients[:, 0] = centre
    policy = sm.SignaturePolicy.for_market(market, features, coefficients, requote_interval)
    policy = replace(policy, bounds=policy.bounds.clip(centre - 1, centre + 1), tick=market.tick)
    return sm.evaluate(market, policy, 6)


@pytest.mark.parametrize(
    ("market", "settings"),
    [
        (MARKET, {}),
        (MARKET, {"centre": 0.0}),  # the quotes cross
        (MARKET, {"requote_interval": 0.5}),
        (replace(MARKET, flow=sm.Hawkes(), tick=0.25), {}),
        (replace(MARKET, max_inventory=5, order_sizes={1: 0.5, 3: 0.5}, initial_inventory=-2), {}),
    ],
)
def test_roughpy_agrees_with_the_simulator(market, settings):
    assert crosscheck.against_roughpy(score_in(market, **settings), 6) < 1e-10


def test_a_slightly_different_path_is_noticed(monkeypatch):
    monkeypatch.setattr(
        crosscheck, "MarketPath", lambda wait, side, size: MarketPath(1.001 * wait, side, size=size)
    )
    assert crosscheck.against_roughpy(score_in(MARKET)) > 1e-4


@pytest.mark.parametrize(
    ("plain", "package", "tolerance", "agrees"),
    [
        (sm.Estimate(0, 3), sm.Estimate(19, 4), 0, True),
        (sm.Estimate(0, 3), sm.Estimate(21, 4), 0, False),
        (sm.Estimate(0, 3), sm.Estimate(21, 4), 2, True),
        ([1, 2], [1, 2.1], 0.05, False),
        ([1, np.nan], [1, 2], 1, False),
    ],
)
def test_agreement_is_within_four_errors_and_the_tolerance(plain, package, tolerance, agrees):
    assert ("disagrees" not in crosscheck.agreement("It", plain, package, tolerance)) == agrees
