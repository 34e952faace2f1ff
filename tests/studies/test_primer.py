"""What notebook 00 says about words, against counting by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sigmm_utils as sm
from sigmm_utils.plots import primer
from sigmm_utils.studies.primer import History, imitate_a_rule

EARLY = History(sales=[2, 7], purchases=[4], now=10)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.dictionaries(st.integers(0, 20), st.booleans(), max_size=8))
def test_each_word_means_what_the_notebook_says(sold_at):
    sales = [time for time, sold in sold_at.items() if sold]
    purchases = [time for time, sold in sold_at.items() if not sold]
    word = History(sales, purchases, now=20).signature(2)
    assert word["a t"] == pytest.approx(sum(20 - time for time in sales))
    assert word["t b"] == pytest.approx(sum(purchases))
    assert word["a b"] == pytest.approx(sum(s < p for s in sales for p in purchases))
    assert word["a a"] == pytest.approx(len(sales) ** 2 / 2)


@pytest.mark.parametrize(("sales", "cause"), [([11], "from 0 to 10"), ([4], "share a time")])
def test_a_history_that_cannot_be_is_refused(sales, cause):
    with pytest.raises(ValueError, match=cause):
        History(sales, purchases=[4], now=10)


def test_each_drawn_area_is_the_value_in_its_label():
    patches = [patch for axes in primer.areas({"": EARLY}).axes for patch in axes.patches]
    assert len(patches) == 6
    for patch in patches:
        x, y = patch.get_xy().T
        shoelace = abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2
        assert shoelace == pytest.approx(float(patch.get_label().split("=")[1]))


def test_a_quote_is_coefficients_times_words():
    features = sm.Features(2)
    coefficients = np.random.default_rng(0).uniform(0, 0.1, (2, len(features)))
    policy = sm.SignaturePolicy.for_market(sm.Market(), features, coefficients)
    words = list(EARLY.signature(2).values())
    np.testing.assert_allclose(EARLY.quotes(policy)[-1], coefficients @ words)


def test_each_level_imitates_the_rule_better_on_unseen_histories():
    explained = [fit.explained for fit in imitate_a_rule((1, 2, 3, 4), 2_000, seed=3).values()]
    assert explained == sorted(explained)
    assert explained[0] < 0.85 and explained[-1] > 0.97
