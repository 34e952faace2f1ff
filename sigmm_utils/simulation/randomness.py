"""Random numbers: each episode has its own streams, so no result depends on lanes or threads."""

import math
from typing import Any

import numpy as np

from sigmm_utils.compiled import inline

FLOW, PRICE = 0, 1  # the two streams of an episode
EVALUATION, TRAINING = 0, 1  # the two purposes of a seed, which never share an episode

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def seed_key(seed: int, purpose: int) -> np.uint64:
    return np.random.SeedSequence(seed, spawn_key=(purpose,)).generate_state(1, np.uint64)[0]


@inline
def _scramble(bits: np.uint64) -> np.uint64:
    """SplitMix64's output function (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def open_streams(episode: Any, key: np.uint64, number: int) -> None:
    for stream in (FLOW, PRICE):
        episode.streams[stream] = _scramble(key + _GOLDEN * np.uint64(2 * number + stream))


@inline
def uniform(episode: Any, stream: int) -> float:
    """Strictly between 0 and 1."""
    episode.streams[stream] += _GOLDEN
    bits = np.int64(_scramble(episode.streams[stream]) >> np.uint64(12))
    return (bits + 0.5) * 2.0**-52


@inline
def exponential(episode: Any, stream: int) -> float:
    return -math.log(uniform(episode, stream))


@inline
def two_normals(episode: Any, stream: int) -> tuple[float, float]:
    """Marsaglia's polar method."""
    while True:
        x, y = 2 * uniform(episode, stream) - 1, 2 * uniform(episode, stream) - 1
        square = x * x + y * y
        if square < 1:
            scale = math.sqrt(-2 * math.log(square) / square)
            return x * scale, y * scale
