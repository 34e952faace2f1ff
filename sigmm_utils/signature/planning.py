"""The arithmetic that one event does to a signature, written out once as a list of updates.

When a path gains a straight segment ΔX, Chen's identity multiplies its signature S by exp(ΔX).
Horner's rule gives the new value of a word of n letters from its prefixes, shortest first:

    P(empty word) = 1,    P(u x) = S(u x) + P(u)·ΔX(x)/(n − length of u).

An event is three such segments: the wait, the jumps of the market, and the maker's fill. Most
letters stand still in each, and P(u x) is then just S(u x). `plan` lists the updates that remain,
each of the form target = base + left·factor·scale, and `streaming.advance` runs down the list.

A signature that fades at the rate λ first shrinks each word of length n by e^(−nλh) over a wait
of h, and counts the wait's own increments at c = (1 − e^(−λh))/(λh) of their size.

A nested word, dY = −ΛY dt + y dX, holds a sum y of the letter x that fades at its own rate λ. Over
a wait, along which x and X move evenly, Y shrinks by e^(−Λh) and gains ΔX·(A·y + B·Δx), where

    A = (λ·c(λ) − Λ·c(Λ))/(λ − Λ)   and   B = (c(Λ) − c(λ))/((λ − Λ)h).

Over a jump, which takes no time, A is 1 and B is 1/2.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import lru_cache
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sigmm_utils.market import Floats
from sigmm_utils.signature.features import AnyTerm, PairTerm, Term
from sigmm_utils.signature.letters import ALWAYS, INVENTORY, Letter
from sigmm_utils.signature.words import Word

Rows = NDArray[np.uint32]  # unsigned, so that numba need not test for negative indices

ONE, TIME, ASKS, BIDS = range(4)  # every state starts with these terms
_UNIT, _NOTHING = Term(()), ("zero",)  # the rows that always hold 1 and 0


class _Lists(NamedTuple):
    increments: int  # the first row after the terms
    height: int  # the number of rows
    time_scale: float
    addresses: NDArray[np.int64]  # of the compiled increment of each letter after t, a and b
    sources: Rows  # for each of those: the row of its sum so far, and the place of its signal
    rates: Floats  # λ = ln 2 / half-life, for each fading signature
    rate_rows: Rows  # for each of those: where e^(−λh) and c go
    nests: Rows  # (inner, outer, row of A, row of B), the first two as places in `rates`
    updates: Rows  # (target, base, left)
    runs: Rows  # (factor, end): the updates up to `end` share that factor, and one of `scales`
    scales: Floats


class Stream(_Lists):
    """A plan. A state's rows are its terms, then each letter's increment, and then scratch."""

    planned_for: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        """Its addresses hold in one process only, so a pickle says how to plan it again."""
        return plan, self.planned_for


class _Update(NamedTuple):
    """Rows go by name: a term, a letter for its increment, or a tuple for scratch."""

    target: Hashable
    base: Hashable
    left: Hashable
    factor: Hashable
    scale: float = 1.0


Stages = Iterator[list[_Update]]  # the updates of one stage may run in any order


@lru_cache(maxsize=32)
def plan(
    terms: tuple[AnyTerm, ...], alphabet: tuple[Letter, ...] = ALWAYS, time_scale: float = 1.0
) -> Stream:
    """The work of one event on `terms`, of the path of `alphabet`.

    The terms start with 1, t, a and b. They hold each letter alone, and each word's prefixes.
    """
    names = [*terms, *(letter.symbol for letter in alphabet)]
    rows: dict[Hashable, int]
    rows = defaultdict(count(len(names)).__next__, zip(names, count()))  # scratch gets new rows
    runs = defaultdict(list)
    for number, stage in enumerate(_stages(terms, alphabet)):
        for *operands, factor, scale in dict.fromkeys(stage):
            runs[number, rows[factor], scale].append([rows[name] for name in operands])
    others = alphabet[len(ALWAYS) :]
    signals = list(dict.fromkeys(letter.signal for letter in others if letter.signal))
    sources = [
        (rows[Term((each.symbol,))], signals.index(each.signal) if each.signal else 0)
        for each in others
    ]
    fading = sorted({term.half_life for term in terms} - {math.inf})
    nested = (term for term in terms if isinstance(term, PairTerm) and term.nested)
    nests = [
        (*map(fading.index, pair), rows["A", pair], rows["B", pair])
        for pair in dict.fromkeys(term.half_lives for term in nested)
        if ("A", pair) in rows
    ]
    ends = np.cumsum([len(run) for run in runs.values()])
    stream = Stream(
        increments=len(terms),
        time_scale=time_scale,
        addresses=np.array([letter.address for letter in others], dtype=np.int64),
        sources=_as_rows(sources, 2),
        rates=math.log(2) / np.array(fading, dtype=float),
        rate_rows=_as_rows([(rows["kept", each, 1], rows["c", each]) for each in fading], 2),
        nests=_as_rows(nests, 4),
        updates=_as_rows([update for run in runs.values() for update in run], 3),
        runs=_as_rows(np.column_stack([[factor for _, factor, _ in runs], ends]), 2),
        scales=np.array([scale for *_, scale in runs]),
        height=len(rows),
    )
    stream.planned_for = (terms, alphabet, time_scale)
    return stream


def _stages(terms: tuple[AnyTerm, ...], alphabet: tuple[Letter, ...]) -> Stages:
    """One event, in order: the wait, the market's jumps, the fill, and then products of terms."""
    words = [term for term in terms if isinstance(term, Term) and not term.is_product]
    pairs = [term for term in terms if isinstance(term, PairTerm)]
    nested = [term for term in pairs if term.nested]
    waiting = {letter.symbol for letter in alphabet if not letter.jumps}
    yield from _nest_over_wait(nested, waiting)
    yield from _fade([term for term in words if term.half_life < math.inf])
    yield from _segment(words, waiting, takes_time=True)
    yield from _nest_over_jump([term for term in nested if term.word[1] not in waiting], waiting)
    for moving in {letter.symbol for letter in alphabet[len(ALWAYS) :]} - waiting, {"a", "b"}:
        yield from _segment(words, moving, takes_time=False)
    if products := [term for term in terms if term.is_product]:
        yield [_Update(INVENTORY, terms[BIDS], terms[ASKS], _UNIT, -1.0)]
        yield [_Update(t, _NOTHING, Term(t.word[1:], t.half_life), INVENTORY) for t in products]
    yield [_Update(term, _NOTHING, term.first, term.second) for term in pairs if not term.nested]


def _fade(words: list[Term]) -> Stages:
    """Shrink each word of n letters by e^(−nλh), which is the row ("kept", half-life, n)."""
    for n in range(2, max((len(term.word) for term in words), default=0) + 1):
        longer = (half_life for word, half_life in words if len(word) >= n)
        yield [
            _Update(("kept", h, n), _NOTHING, ("kept", h, n - 1), ("kept", h, 1)) for h in longer
        ]
    yield [_Update(t, _NOTHING, t, ("kept", t.half_life, len(t.word))) for t in words]


def _segment(words: list[Term], moving: set[str], takes_time: bool) -> Stages:
    """Horner's rule for all words at once. The row ("P", prefix, r) is r steps from its word."""

    def is_weighted(half_life: float) -> bool:
        return takes_time and half_life < math.inf

    def update(word: Word, half_life: float, rest: int) -> _Update:
        term, before, letter = Term(word, half_life), Term(word[:-1], half_life), word[-1]
        left = ("P", before, rest + 1) if moving.intersection(word[-2:-1]) else before
        factors: tuple[Hashable, Hashable] = (left if before.word else _UNIT), letter
        if is_weighted(half_life):
            factors = (
                (left, ("cΔX", letter, half_life)) if before.word else (letter, ("c", half_life))
            )
        return _Update(("P", term, rest) if rest else term, term, *factors, 1 / (rest + 1))

    yield [
        _Update(("cΔX", word[-1], half_life), _NOTHING, word[-1], ("c", half_life))
        for word, half_life in words
        if len(word) > 1 and word[-1] in moving and is_weighted(half_life)
    ]
    for rest in reversed(range(max(len(term.word) for term in words))):
        yield [
            update(word[: len(word) - rest], half_life, rest)
            for word, half_life in words
            if len(word) > rest and moving.issuperset(word[-rest - 1 :])
        ]


def _nest_over_wait(nested: list[PairTerm], waiting: set[str]) -> Stages:
    """Shrink Y, and add ΔX·(A·y + B·Δx) if X moves. It comes first, while y has its old value."""
    yield [_Update(term, _NOTHING, term, ("kept", term.half_life, 1)) for term in nested]
    means = [(t, ("mean", t.first, t.half_life)) for t in nested if t.word[1] in waiting]
    yield [_Update(mean, _NOTHING, t.first, ("A", t.half_lives)) for t, mean in means]
    yield [
        _Update(mean, mean, term.word[0], ("B", term.half_lives))
        for term, mean in means
        if term.word[0] in waiting
    ]
    yield [_Update(term, term, mean, term.word[1]) for term, mean in means]


def _nest_over_jump(nested: list[PairTerm], waiting: set[str]) -> Stages:
    """Add ΔX·y, and ΔX·Δx/2 if x jumps too."""
    yield [_Update(term, term, term.first, term.word[1]) for term in nested]
    yield [_Update(t, t, t.word[0], t.word[1], 1 / 2) for t in nested if t.word[0] not in waiting]


def _as_rows(rows: ArrayLike, width: int) -> Rows:
    return np.array(rows, dtype=np.uint32).reshape(-1, width)
