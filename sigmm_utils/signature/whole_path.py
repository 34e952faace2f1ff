"""Signatures of whole paths, by roughpy, for a batch of paths at once.

A path is an array of straight segments, (..., segments, letters). A jump is a segment along which
time stands still, which makes these Marcus signatures. A signature is a row with one number for
each word, by length and then in the order of the letters, the empty word first.

Where roughpy is not installed, `HAS_ROUGHPY` is false and our own products take its place.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from sigmm_utils._support import checks
from sigmm_utils.market import Floats
from sigmm_utils.signature import without_roughpy

try:
    from roughpy import compute

    HAS_ROUGHPY = True
except ImportError:
    HAS_ROUGHPY = False

MAX_DEPTH = 12
MAX_WORDS = 500_000  # in one tensor: 4 letters to level 9, or 13 to level 5
MAX_NUMBERS = 50_000_000  # in one batch of tensors: 400 MB
_NUMBERS_AT_ONCE = 2**17  # handed to roughpy, so that its temporaries stay in the cache


def tensor_size(width: int, level: int, count: int = 1) -> int:
    """The words up to `level` on `width` letters. Refuses if `count` tensors would not fit."""
    level = checks.whole("level", level, 1, MAX_DEPTH)
    size = sum(width**length for length in range(level + 1))
    if size > MAX_WORDS:
        raise ValueError(
            f"level {level} on {width} letters has {size:,} words, and the limit is "
            f"{MAX_WORDS:,}: use a lower level or fewer letters"
        )
    if count * size > MAX_NUMBERS:
        raise ValueError(
            f"{count:,} signatures of {size:,} words pass the limit of {MAX_NUMBERS:,} numbers: "
            "use fewer episodes or a lower level"
        )
    return size


def trivial(count: int, width: int, level: int) -> Floats:
    """`count` signatures of a path that has not moved yet."""
    signatures = np.zeros((count, tensor_size(width, level, count)))
    signatures[:, 0] = 1.0
    return signatures


def extend(signatures: Floats, segments: Floats, level: int) -> None:
    """Chen's identity for one more segment a path, in place: Y ← Y ⊗ exp(ΔY)."""
    moving = np.flatnonzero(segments.any(axis=1))  # padding costs nothing
    block = max(_NUMBERS_AT_ONCE // signatures.shape[1], 1)
    for start in range(0, len(moving), block):
        rows = moving[start : start + block]
        signatures[rows] = _multiply_by_exponential(signatures[rows], segments[rows], level)


def _multiply_by_exponential(signatures: Floats, segments: Floats, level: int) -> Floats:
    if not HAS_ROUGHPY:
        return without_roughpy.multiply_by_exponential(signatures, segments, level)
    width = segments.shape[1]
    basis = compute.TensorBasis(width, int(level))
    # roughpy reads the exponent at full depth, whatever basis it comes with.
    exponent: Floats = np.zeros(signatures.shape)
    exponent[:, 1 : width + 1] = segments
    return compute.ft_fmexp(
        compute.FreeTensor(signatures, basis), compute.FreeTensor(exponent, basis)
    ).data


def concatenate(first: Floats, second: Floats, width: int, level: int) -> Floats:
    """The signature of one path followed by another: the tensor product of theirs."""
    tensor_size(width, level, math.prod(np.broadcast_shapes(first.shape, second.shape)[:-1]))
    # roughpy ignores the strides within a tensor, so it must be given rows that are contiguous.
    left, right = (np.array(each, float, order="C") for each in np.broadcast_arrays(first, second))
    if not HAS_ROUGHPY:
        return without_roughpy.multiply(left, right, width, level)
    basis = compute.TensorBasis(width, int(level))
    return compute.ft_mul(compute.FreeTensor(left, basis), compute.FreeTensor(right, basis)).data


def signatures(segments: ArrayLike, level: int) -> Floats:
    """The signature of each whole path, up to the words of length `level`.

    Parameters
    ----------
    segments
        How far each letter moves along each segment, as (..., segments, letters).
    level
        The length of the longest word.

    Returns
    -------
    numpy.ndarray
        The shape is (..., words).

    Examples
    --------
    With the letters t and a, a wait of 3 s and then one fill give the words 1, t, a, tt, ta, at
    and aa:

    >>> signatures([[3, 0], [0, 1]], level=2).tolist()
    [1.0, 3.0, 1.0, 4.5, 3.0, 0.0, 0.5]
    """
    batch, shape = _as_batch(segments)
    running = trivial(len(batch), batch.shape[2], level)
    for segment in batch.swapaxes(0, 1):
        extend(running, segment, level)
    return running.reshape(*shape, running.shape[1])


def prefix_signatures(segments: ArrayLike, level: int) -> Floats:
    """The signature at the start and after each segment: (..., segments + 1, words)."""
    batch, shape = _as_batch(segments)
    count, length, width = batch.shape
    size = tensor_size(width, level, count * (length + 1))
    prefixes = trivial(count * (length + 1), width, level).reshape(count, length + 1, size)
    for index in range(length):
        prefixes[:, index + 1] = prefixes[:, index]
        extend(prefixes[:, index + 1], batch[:, index], level)
    return prefixes.reshape(*shape, length + 1, size)


def expected_signature(segments: ArrayLike, level: int) -> Floats:
    """The mean signature of the paths, a block at a time, so that any number of them fits."""
    batch, _ = _as_batch(segments)
    if len(batch) == 0:
        raise ValueError("an expected signature needs at least one path")
    block = max(16 * _NUMBERS_AT_ONCE // tensor_size(batch.shape[2], level), 1)
    sums = (
        signatures(batch[start : start + block], level).sum(axis=0)
        for start in range(0, len(batch), block)
    )
    return sum(sums, start=np.zeros(1)) / len(batch)


def _as_batch(segments: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
    array = np.asarray(segments, dtype=float)
    if array.ndim < 2 or array.shape[-1] == 0:
        raise ValueError(f"segments must be (..., segments, letters), got the shape {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError("segments must be finite")
    shape = array.shape[:-2]
    return array.reshape(math.prod(shape), *array.shape[-2:]), shape
