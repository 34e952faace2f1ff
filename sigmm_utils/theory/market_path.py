"""The paper's state process Y on given events, its signature, and the pairing ⟨u, Y⟩."""

from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sigmm_utils._support import checks
from sigmm_utils.market import ASK, BID, NO_FILL, Floats
from sigmm_utils.signature import whole_path
from sigmm_utils.signature.letters import find_letter
from sigmm_utils.theory.functional import Functional, Spelling, Word, spell


@dataclass(frozen=True, eq=False)
class Signature:
    """One signature or an array of them: `values` is (..., words), in roughpy's order."""

    letters: Word
    level: int
    values: Floats

    def __post_init__(self) -> None:
        letters, values = _distinct(self.letters), np.asarray(self.values, dtype=float)
        size = whole_path.tensor_size(len(letters), self.level)
        if values.shape[-1:] != (size,):
            raise ValueError(f"values must have the shape (..., {size}), got {values.shape}")
        checks.settle(self, letters=letters, level=int(self.level), values=values)

    def mean(self) -> "Signature":
        """The mean over the first axis: of a batch of paths, the estimate of E[Y]."""
        if self.values.ndim < 2:
            raise ValueError("a mean needs a batch of signatures, got a single one")
        return replace(self, values=self.values.mean(axis=0))

    def __matmul__(self, later: "Signature") -> "Signature":
        """The tensor product: by Chen's identity, the signature of one path after the other."""
        checks.instance("the other factor", later, Signature)
        if (self.letters, self.level) != (later.letters, later.level):
            raise ValueError("signatures must have the same letters and level to be multiplied")
        product = whole_path.concatenate(self.values, later.values, len(self.letters), self.level)
        return replace(self, values=product)


def pair(functional: Functional, signature: Signature) -> Any:
    """⟨u, Y⟩: a number for one signature, an array for many. It never truncates in silence."""
    checks.instance("functional", functional, Functional)
    checks.instance("signature", signature, Signature)
    if functional.level > signature.level:
        raise ValueError(
            f"the functional has level {functional.level}, the signature only {signature.level}"
        )
    if missing := [letter for letter in functional.letters if letter not in signature.letters]:
        raise ValueError(
            f"the signature lacks the letters {', '.join(missing)}; where every jump is 1, "
            "with_unit_jumps() rids a functional of the jump powers"
        )
    columns = [_column(word, signature.letters) for word in functional.terms]
    return signature.values[..., columns] @ np.array([*functional.terms.values()])


def _column(word: Word, letters: Word) -> int:
    """A word's place is the word itself, read as a numeral whose digits count from 1."""
    column = 0
    for letter in word:
        column = column * len(letters) + letters.index(letter) + 1
    return column


class MarketPath:
    """A path of steps, or a batch of them: each array is (..., steps), or broadcasts to that.

    In a step, time moves by `duration` and the price by `price_move`, together along a straight
    line, while [S] gains the square of the move. Then time stands still and the count on `side`
    (0 for the ask, 1 for the bid, −1 for neither) jumps by `size`.
    """

    def __init__(
        self, duration: ArrayLike, side: ArrayLike, price_move: ArrayLike = 0, size: ArrayLike = 1
    ) -> None:
        given = {"duration": duration, "side": side, "price_move": price_move, "size": size}
        arrays = [checks.array(name, np.atleast_1d(value)) for name, value in given.items()]
        try:
            self.duration, self.side, self.price_move, self.size = np.broadcast_arrays(*arrays)
        except ValueError:
            shapes = ", ".join(f"{name} {np.shape(value)}" for name, value in given.items())
            raise ValueError(f"the arrays must have one shape, got {shapes}") from None
        if (self.duration < 0).any():
            raise ValueError(f"duration must be zero or positive, got {self.duration.min()}")
        if not np.isin(self.side, (ASK, BID, NO_FILL)).all():
            raise ValueError("side must hold only 0 (ask), 1 (bid) and -1 (no fill)")

    def steps(self, start: int = 0, stop: int | None = None) -> "MarketPath":
        """The part of each path from step `start` up to, but without, step `stop`."""
        arrays = (self.duration, self.side, self.price_move, self.size)
        return MarketPath(*(array[..., start:stop] for array in arrays))

    def signature(self, letters: Spelling, level: int) -> Signature:
        """Y_T over `letters`, for each path."""
        word = _distinct(letters)
        return Signature(word, level, whole_path.signatures(self._segments(word), level))

    def expected_signature(self, letters: Spelling, level: int) -> Signature:
        """The mean of Y_T over the paths, without holding a signature for each."""
        word = _distinct(letters)
        return Signature(word, level, whole_path.expected_signature(self._segments(word), level))

    def before_jumps(self, letters: Spelling, level: int) -> Signature:
        """Y₋: the signature after each step's wait and before its jump, (..., steps, words)."""
        return self._prefixes(letters, level, slice(1, None, 2))

    def before_waits(self, letters: Spelling, level: int) -> Signature:
        """The signature at the start of each step, from which a held quote is read."""
        return self._prefixes(letters, level, slice(0, -1, 2))

    def _prefixes(self, letters: Spelling, level: int, kept: slice) -> Signature:
        word = _distinct(letters)
        prefixes = whole_path.prefix_signatures(self._segments(word), level)
        return Signature(word, level, prefixes[..., kept, :])

    def _segments(self, letters: Word) -> Floats:
        *batch, steps = self.side.shape
        segments = np.zeros((*batch, 2 * steps, len(letters)))
        waits, jumps = segments[..., 0::2, :], segments[..., 1::2, :]
        steps_as_events = SimpleNamespace(wait=self.duration, price_move=self.price_move)
        for column, letter in enumerate(letters):
            if letter[0] not in "ab":
                waits[..., column] = find_letter(letter).increment(steps_as_events)
            else:  # the theory's fills may have any size, and its letters count their powers
                side, power = (ASK if letter[0] == "a" else BID), int(letter[1:] or 1)
                jumps[..., column] = (self.side == side) * self.size**power
        return segments


def _distinct(letters: Spelling) -> Word:
    word = spell(letters)
    if not word or len({*word}) < len(word):
        raise ValueError(f"letters must be one or more distinct letters, got {letters!r:.80}")
    return word
