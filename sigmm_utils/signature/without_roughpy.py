"""The three products that we ask of roughpy, for the systems on which it has no wheel.

A tensor is a row of numbers in roughpy's order: by the length of the word, and then by its
letters. The tests compare each function here with roughpy's.
"""

from collections import Counter
from functools import lru_cache

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.signature.words import Word


def multiply(left: Floats, right: Floats, width: int, level: int) -> Floats:
    """The tensor product left ⊗ right, cut off above `level`."""
    first, second = _levels(left, width, level), _levels(right, width, level)
    return _joined(
        [sum(_outer(first[k], second[n - k]) for k in range(n + 1)) for n in range(level + 1)]
    )


def multiply_by_exponential(tensors: Floats, segments: Floats, level: int) -> Floats:
    """Y ⊗ exp(ΔY) for each tensor Y and its segment ΔY, by Horner's rule on each level."""
    old = _levels(tensors, segments.shape[-1], level)
    step = np.moveaxis(segments, -1, 0).copy()
    new = []
    for n in range(level + 1):
        total = old[0]
        for k in range(1, n + 1):
            total = _outer(total, step / (n - k + 1)) + old[k]
        new.append(total)
    return _joined(new)


@lru_cache(maxsize=4096)
def shuffles(left: Word, right: Word) -> tuple[tuple[Word, int], ...]:
    """Each word that interleaves two words, with the number of ways in which it does."""
    if not left or not right:
        return ((left + right, 1),)
    ways: Counter[Word] = Counter()
    for last, rest in (left[-1], (left[:-1], right)), (right[-1], (left, right[:-1])):
        for word, count in shuffles(*rest):
            ways[*word, last] += count
    return tuple(ways.items())


def _levels(tensors: Floats, width: int, level: int) -> list[Floats]:
    """One array a level. Words go first, so that NumPy's inner loop runs over the many paths."""
    ends = np.cumsum([width**length for length in range(level)])
    return np.split(np.moveaxis(tensors, -1, 0).copy(), ends)


def _joined(levels: list) -> Floats:
    return np.moveaxis(np.concatenate(levels), 0, -1).copy()


def _outer(left: Floats, right: Floats) -> Floats:
    return (left[:, None] * right).reshape(len(left) * len(right), *left.shape[1:])
