"""Our own tensor products against roughpy's."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigmm_utils.signature import whole_path
from sigmm_utils.theory.algebra import Functional, shuffle

pytest.importorskip("roughpy")
quick = settings(max_examples=30, derandomize=True, deadline=None)
words = st.lists(st.sampled_from(["t", "a", "b"]), max_size=3)
functionals = st.lists(st.tuples(words, st.integers(-3, 3)), max_size=4).map(Functional)


def both_ways(function, *arguments):
    with mock.patch.object(whole_path, "HAS_ROUGHPY", False):
        ours = function(*arguments)
    return ours, function(*arguments)


@quick
@given(st.integers(2, 5), st.integers(1, 5), st.integers(0, 4), st.integers(0, 2**32))
def test_signatures_and_their_products(width, level, length, seed):
    segments = np.random.default_rng(seed).normal(size=(2, 3, length, width))
    ours, theirs = both_ways(whole_path.prefix_signatures, segments, level)
    np.testing.assert_allclose(ours, theirs, atol=1e-11)
    for first, second in (ours, ours[0, 0, -1]), (ours[0, 0, -1], ours[1, 1, -1]):
        products = both_ways(whole_path.concatenate, first, second, width, level)
        np.testing.assert_allclose(*products, atol=1e-9)


@quick
@given(functionals, functionals)
def test_shuffles(left, right):
    ours, theirs = both_ways(shuffle, left, right)
    assert ours == theirs
