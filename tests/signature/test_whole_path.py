"""The batched layer against roughpy's own streams, a separate implementation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigmm_utils.signature import whole_path

rp = pytest.importorskip("roughpy")


def by_stream(segments, level):
    # Indexed by segment: a stream drops increments that share a time stamp.
    context = rp.get_context(segments.shape[1], level, rp.DPReal)
    indices = np.arange(len(segments), dtype=float)
    stream = rp.LieIncrementStream.from_increments(segments, indices=indices, ctx=context)
    return np.array(stream.signature(rp.RealInterval(0, len(segments))))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(2, 4), st.integers(2, 4), st.integers(2, 7), st.integers(0, 2**32))
def test_every_prefix_matches_a_roughpy_stream(width, level, length, seed):
    segments = np.random.default_rng(seed).normal(size=(3, length, width))
    segments[1, -1] = 0  # padding
    prefixes = whole_path.prefix_signatures(segments, level)
    for path, prefix in zip(segments, prefixes, strict=True):
        for end in range(2, length + 1):
            np.testing.assert_allclose(prefix[end], by_stream(path[:end], level), atol=1e-10)
    np.testing.assert_array_equal(whole_path.signatures(segments, level), prefixes[:, -1])


def test_a_fill_after_a_wait_is_ordered():
    # The words are 1, t, a, tt, ta, at, aa.
    expected = [1, 3, 1, 4.5, 3, 0, 0.5]
    np.testing.assert_allclose(whole_path.signatures([[3, 0], [0, 1]], 2), expected)


def test_one_signature_multiplies_a_batch():
    segments = np.random.default_rng(0).normal(size=(5, 2, 3))
    segments[:, 1] = segments[0, 1]
    first, second = (whole_path.signatures(part, 3) for part in (segments[:, :1], segments[0, 1:]))
    product = whole_path.concatenate(first, second, 3, 3)
    np.testing.assert_allclose(product, whole_path.signatures(segments, 3), atol=1e-12)


def test_expected_signature_is_the_mean_over_several_blocks():
    segments = np.random.default_rng(0).normal(size=(1000, 2, 4))
    mean = whole_path.signatures(segments, 6).mean(axis=0)
    np.testing.assert_allclose(whole_path.expected_signature(segments, 6), mean, atol=1e-12)


@pytest.mark.parametrize(
    ("shape", "level", "cause"),
    [((1, 11), 7, "words"), ((1, 2), 40, "level"), ((10**5, 1, 4), 6, "fewer episodes")],
)
def test_what_would_not_fit_is_refused(shape, level, cause):
    with pytest.raises(ValueError, match=cause):
        whole_path.signatures(np.zeros(shape), level)
