"""The kernels' random numbers against the published generator and the standard library."""

import math

import numba
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sigmm_utils.simulation.randomness import log, uniform
from sigmm_utils.simulation.records import EPISODE_LANES


@numba.njit
def compiled_log(x):
    return log(x)


@numba.njit
def draw(episodes):
    return uniform(episodes[0], 0)


@settings(max_examples=500, deadline=None, derandomize=True, database=None)
@given(st.floats(2.0**-53, 1.0))
@example(1 - 2.0**-53)
@example(math.sqrt(0.5))
@example(math.nextafter(math.sqrt(0.5), 0))
def test_the_vector_logarithm_is_right_to_rounding(x):
    assert compiled_log(x) == pytest.approx(math.log(x), rel=5e-16, abs=0)


def test_uniforms_are_the_high_bits_of_splitmix64():
    episodes = np.zeros(1, EPISODE_LANES)
    for output in (0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F):  # from state 0
        assert draw(episodes) == ((output >> 12) + 0.5) / 2**52
