"""Which signature terms a policy sees."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils.signature.words import MAX_LEVEL, Word, words

LETTERS = ("t", "a", "b", "s", "qs")  # time, ask fills, bid fills, price, quadratic variation
MAX_FEATURES = 2_000


class Term(NamedTuple):
    """One word of the signature that fades at `half_life`; the plain signature's is infinite."""

    word: Word
    half_life: float = math.inf

    @property
    def name(self) -> str:
        spelt = " ".join(self.word) or "1"
        if self.half_life == math.inf:
            return spelt
        return f"{spelt} @{repr(self.half_life).removesuffix('.0')}"


@dataclass(frozen=True)
class Features:
    """The signature of (t, Nᵃ, Nᵇ) up to `level`, in seconds, fills and price units.

    `price_letter` adds the price's changes and `quadratic_variation` their squares. Each half-life
    in `memory` adds a fading signature of the same letters, up to `memory_level`.
    """

    level: int = 3
    price_letter: bool = False
    quadratic_variation: bool = False
    memory: Sequence[float] = ()
    memory_level: int = 1

    def __post_init__(self) -> None:
        checks.settle(
            self,
            level=checks.whole("level", self.level, 1, MAX_LEVEL),
            price_letter=checks.flag("price_letter", self.price_letter),
            quadratic_variation=checks.flag("quadratic_variation", self.quadratic_variation),
            memory=_check_half_lives(self.memory),
            memory_level=checks.whole("memory_level", self.memory_level, 1, MAX_LEVEL),
        )
        if len(self) > MAX_FEATURES:
            raise ValueError(
                f"level, memory and memory_level must give at most {MAX_FEATURES:,} features, "
                f"got {len(self):,} on {len(self.letters)} letters"
            )

    def __len__(self) -> int:
        def count(level: int) -> int:
            return sum(len(self.letters) ** length for length in range(1, level + 1))

        return 1 + count(self.level) + len(self.memory) * count(self.memory_level)

    @property
    def needs_price(self) -> bool:
        return self.price_letter or self.quadratic_variation

    @property
    def letters(self) -> tuple[str, ...]:
        return LETTERS[:3] + ("s",) * self.price_letter + ("qs",) * self.quadratic_variation

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The plain signature, then each fading one without its empty word."""
        plain = [Term(word) for word in words(self.letters, self.level)]
        fading = words(self.letters, self.memory_level)[1:]
        return (*plain, *(Term(word, half_life) for half_life in self.memory for word in fading))

    @property
    def names(self) -> list[str]:
        """Such as "1", "t" and "a b"; "s @4" is the word s at a half-life of 4 s."""
        return [term.name for term in self.terms]

    def rows_of(self, *word: str) -> list[int]:
        """Where a word stands among the terms: once for each signature that reaches its level."""
        return [row for row, term in enumerate(self.terms) if term.word == word]


def _check_half_lives(memory: object) -> tuple[float, ...]:
    if memory is None:
        return ()
    if isinstance(memory, np.ndarray):
        memory = memory.tolist()
    given = memory if isinstance(memory, Iterable) and not isinstance(memory, str) else [memory]
    half_lives = tuple(checks.positive("each half-life in memory", value) for value in given)
    if len(set(half_lives)) < len(half_lives):
        raise ValueError(f"memory must not repeat a half-life, got {half_lives}")
    return half_lives
