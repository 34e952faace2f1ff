from dataclasses import replace

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.studies import crosscheck
from sigmm_utils.studies.comparison import Study
from sigmm_utils.theory.algebra import MarketPath

pytest.importorskip("roughpy")

MARKET = sm.Market(horizon=40.0, max_inventory=2)


def trials_of(market, requote_interval=None, centre=4.0):
    """Random quotes of level 3, within a band that they often reach."""
    features = sm.Features(3)
    lengths = np.array([len(term.word) for term in features.terms])
    coefficients = np.random.default_rng(0).normal(size=(2, len(features))) / 15.0**lengths
    coefficients[:, 0] = centre
    policy = sm.SignaturePolicy.for_market(market, features, coefficients, requote_interval)
    policy = replace(policy, bounds=policy.bounds.clip(centre - 1, centre + 1))
    return Study(market, seeds=2, episodes=3).play(policy)


@pytest.mark.parametrize(
    ("market", "settings"),
    [
        (MARKET, {}),
        (MARKET, {"centre": 0.0}),  # the quotes cross
        (MARKET, {"requote_interval": 0.5}),
        (replace(MARKET, flow=sm.Hawkes(), tick=0.25), {}),
        (replace(MARKET, utility=lambda revenue, gain, inventory: revenue), {}),
    ],
)
def test_roughpy_agrees_with_the_simulator(market, settings):
    found = crosscheck.against_roughpy([trials_of(market, **settings)])
    assert max(found.signature, found.quotes) < 1e-10
    assert found.episodes == 6 < found.events


def test_a_slightly_different_path_is_noticed(monkeypatch):
    monkeypatch.setattr(crosscheck, "MarketPath", lambda wait, side: MarketPath(1.001 * wait, side))
    found = crosscheck.against_roughpy([trials_of(MARKET)])
    assert found.signature == pytest.approx(1 - 1.001**-3)  # in the word "t t t"
    assert found.quotes > 1e-4


def test_what_cannot_be_recomputed_is_refused():
    study = Study(MARKET, seeds=1, episodes=2)
    fading = sm.SignaturePolicy.for_market(MARKET, sm.Features(1, memory=[4]), np.ones((2, 7)))
    with pytest.raises(ValueError, match="only time and fills"):
        crosscheck.against_roughpy([study.play(fading)])
    line = sm.SignaturePolicy.for_market(MARKET, sm.Features(1), np.ones((2, 4)))
    bent = replace(line, hidden_inputs=np.ones((1, 4)), hidden_outputs=np.ones((2, 1)))
    with pytest.raises(ValueError, match="no hidden units"):
        crosscheck.against_roughpy([study.play(bent)])
    with pytest.raises(ValueError, match="no scenario"):
        crosscheck.against_roughpy([trials_of(replace(MARKET, scenario=sm.InformedFlow()))])
    with pytest.raises(ValueError, match="at least one"):
        crosscheck.against_roughpy([])
