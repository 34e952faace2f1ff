"""Errors of a mean cover the truth as often as they claim, for dependent series too."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

from sigmm_utils import Estimate
from sigmm_utils._support.estimates import jackknife_ratios


def autoregressive(persistence, length, count):
    shocks = np.random.default_rng(0).normal(size=(count, length + 50))
    return lfilter([1.0], [1.0, -persistence], shocks)[:, 50:]


@pytest.mark.parametrize(("persistence", "length"), [(0, 10), (0, 154), (0.5, 77), (0.6, 154)])
def test_a_mean_of_zero_is_rejected_about_one_time_in_twenty(persistence, length):
    signs = [
        Estimate.of_series(series).sign for series in autoregressive(persistence, length, 2_000)
    ]
    assert np.mean(np.abs(signs)) < 0.07


def test_the_error_is_the_long_run_one_where_the_plain_error_is_half_of_it():
    sample = autoregressive(0.6, 2_000, 200)
    truth = 1 / (1 - 0.6) / np.sqrt(2_000)
    assert np.mean([Estimate.of_series(each).stderr for each in sample]) == pytest.approx(
        truth, 0.04
    )
    assert Estimate.of(sample[0]).stderr == pytest.approx(truth / 2, rel=0.1)


def test_a_real_mean_is_found():
    assert {Estimate.of_series(0.5 + each).sign for each in autoregressive(0, 154, 100)} == {1}


@pytest.mark.parametrize("series", [[3.0], [0.0] * 50, [0.0] * 49 + [9.0]])
def test_too_little_evidence_gives_no_finding(series):
    assert Estimate.of_series(series).verdict("above", "below", "neither") == "neither"


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.integers(-100, 100), min_size=2, max_size=60), st.integers(-50, 50))
def test_the_error_ignores_a_shift_and_the_direction_of_time(series, shift):
    moved = Estimate.of_series(shift - 2.0 * np.array(series[::-1]))
    assert moved.stderr == pytest.approx(2 * Estimate.of_series(series).stderr, abs=1e-9)


def test_independent_draws_get_students_interval():
    sample = np.array([0.3, 1.1, 0.8])
    assert Estimate.of(sample).interval == pytest.approx(
        stats.ttest_1samp(sample, 0).confidence_interval()
    )
    assert Estimate(0.0, 1.0).margin == pytest.approx(1.959964)


def test_the_jackknife_of_a_mean_gives_the_plain_error():
    sample = np.random.default_rng(1).normal(size=20)
    plain = Estimate.of(sample)
    assert Estimate.of_jackknife(jackknife_ratios(sample, np.ones(20))) == pytest.approx(plain)


def test_an_estimate_is_a_pair_in_any_process():
    pair = pickle.loads(pickle.dumps(Estimate.of([1, 3])))
    assert (pair, pair.freedom) == ((2, 1), 1) and pair.margin == pytest.approx(12.706, abs=1e-3)


@pytest.mark.parametrize("training", [0.0, 1.0, 3.0])
def test_two_seeds_cover_the_truth_whatever_the_noise_of_training(training):
    means = np.random.default_rng(2).normal(0, np.hypot(training, 1.0), (1_000, 2))
    pooled = [Estimate.of_seeds([Estimate(mean, 1.0) for mean in pair]) for pair in means]
    assert np.mean([each.sign != 0 for each in pooled]) < 0.06
    assert min(each.stderr for each in pooled) == pytest.approx(np.sqrt(0.5))
    assert all(
        each.margin > 0.999 * Estimate.of(pair).margin
        for each, pair in zip(pooled, means, strict=True)
    )
