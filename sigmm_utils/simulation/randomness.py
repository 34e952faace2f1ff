"""Random numbers: each episode has its own stream, so no result depends on lanes or threads."""

import math

import numpy as np

from sigmm_utils._support.compiled import inline
from sigmm_utils.simulation.records import Lanes

EVALUATION, TRAINING, CHOOSING = range(3)  # the purposes of a seed, which never share an episode

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_BITS_OF_ONE = np.float64(1).view(np.uint64)
_BITS_OF_ROOT_HALF = np.sqrt(0.5).view(np.int64)


def seed_key(seed: int, purpose: int) -> np.uint64:
    return np.random.SeedSequence(seed, spawn_key=(purpose,)).generate_state(1, np.uint64)[0]


@inline
def _scramble(bits: np.uint64) -> np.uint64:
    """SplitMix64's output function (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def open_stream(episodes: Lanes, lane: int, key: np.uint64) -> None:
    episodes.stream[lane] = _scramble(key + _GOLDEN * np.uint64(2 * episodes.number[lane]))


@inline
def uniform(episodes: Lanes, lane: int) -> float:
    """Strictly between 0 and 1: 52 random bits behind the point of a 1, less that 1."""
    episodes.stream[lane] += _GOLDEN
    bits = _scramble(episodes.stream[lane]) >> np.uint64(12)
    return np.uint64(bits | _BITS_OF_ONE).view(np.float64) - (1 - 2.0**-53)


@inline
def exponential(episodes: Lanes, lane: int) -> float:
    return -log(uniform(episodes, lane))


@inline
def normal(episodes: Lanes, lane: int) -> float:
    """A standard normal, by the transform of Box and Muller."""
    radius = math.sqrt(2 * exponential(episodes, lane))
    return radius * math.cos(math.pi * uniform(episodes, lane))


@inline
def log(x: float) -> float:
    """ln x of a positive, normal x. A call to `math.log` would keep a loop from vectorising.

    x = 2ⁿ·m with m within √2 of 1, and ln m = 2·atanh((m − 1)/(m + 1)), by its series.
    """
    bits = np.float64(x).view(np.int64)
    power = (bits - _BITS_OF_ROOT_HALF) >> 52
    near_one = np.int64(bits - (power << 52)).view(np.float64)
    ratio, series = (near_one - 1) / (near_one + 1), 0.0
    for odd in range(19, 0, -2):
        series = series * (ratio * ratio) + 2 / odd
    return np.int32(power) * math.log(2) + ratio * series
