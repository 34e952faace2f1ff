"""The arithmetic that one event does to a signature, written out once as lists of rows.

Chen's identity says how a signature S changes when its path gains a straight segment ΔX:

    S(w) ← Σ S(u)·E(v), over the ways to cut the word w into u and then v,

where E(v) is the product of ΔX along the letters of v, over (length of v)!. An event is three
such segments: the wait, the jumps of the market, and the maker's fill. Most letters stand still in
each, so most E(v) are zero. `plan` lists the products that remain, and `streaming.advance` runs
down the lists.

A signature that fades at the rate λ first shrinks each word of length n by e^(−nλh) over a wait
of h, and counts the wait's own increments at c = (1 − e^(−λh))/(λh) of their size.

A nested word, dY = −ΛY dt + y dX, holds a sum y of the letter x that fades at its own rate λ. Over
a wait, along which x and X move evenly, Y shrinks by e^(−Λh) and gains ΔX·(A·y + B·Δx), where

    A = (λ·c(λ) − Λ·c(Λ))/(λ − Λ)   and   B = (c(Λ) − c(λ))/((λ − Λ)h).

Over a jump, which takes no time, A is 1 and B is 1/2.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigmm_utils.market import Floats
from sigmm_utils.signature.features import AnyTerm, PairTerm, Term
from sigmm_utils.signature.letters import ALWAYS, Letter
from sigmm_utils.signature.words import Word

Rows = NDArray[np.uint32]  # unsigned, so that numba need not test for negative indices

ONE, TIME, ASKS, BIDS = range(4)  # every state starts with these terms


class _Lists(NamedTuple):
    increments: int  # the first row after the terms
    height: int  # the number of rows
    time_scale: float
    addresses: NDArray[np.int64]  # of the compiled increment of each letter after t, a and b
    sources: Rows  # for each of those: the row of its sum so far, and the place of its signal
    rates: Floats  # λ = ln 2 / half-life, for each fading signature
    rate_rows: Rows  # for each of those: where e^(−λh) and c go
    nests: Rows  # (inner, outer, row of A, row of B), the first two as places in `rates`
    products: Rows  # (target, left, right): target = left · right · scale
    scales: Floats
    fades: Rows  # (target, factor): target *= factor
    chen: Rows  # (target, prefix, exponential): target += prefix · exponential
    skews: Rows  # (target, term): target = inventory · term
    pairs: Rows  # (target, left, right): target = left · right, of the terms as they end


class Stream(_Lists):
    """A plan. A state's rows are its terms, then each letter's increment, and then scratch."""

    planned_for: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        """Its addresses hold in one process only, so a pickle says how to plan it again."""
        return plan, self.planned_for


@lru_cache(maxsize=32)
def plan(
    terms: tuple[AnyTerm, ...], alphabet: tuple[Letter, ...] = ALWAYS, time_scale: float = 1.0
) -> Stream:
    """The work of one event on `terms`, of the path of `alphabet`.

    The terms start with 1, t, a and b. They hold each letter alone, and each word's prefixes.
    """
    rows = _Rows(terms, alphabet)
    others = alphabet[len(ALWAYS) :]
    waiting = {letter.symbol for letter in alphabet if not letter.jumps}
    jumping = {letter.symbol for letter in others if letter.jumps}
    signals = list(dict.fromkeys(letter.signal for letter in others if letter.signal))

    fades = [(row, rows.fade(term)) for term, row in rows.words.items() if _fades(term)]
    chen, pairs = _chen(rows, waiting), []
    for row, term in enumerate(terms):
        if isinstance(term, PairTerm) and term.nested:
            fades.append((row, rows.fade(term.second)))
            chen += [(row, *factors) for factors in rows.nested_gains(term)]
        elif isinstance(term, PairTerm):
            pairs.append((row, rows.words[term.first], rows.words[term.second]))
    chen += [row for moving in (jumping, {"a"}, {"b"}) for row in _chen(rows, moving)]
    skews = [
        (row, rows.words[Term(term.word[1:], term.half_life)])
        for row, term in enumerate(terms)
        if term.is_product
    ]
    sources = [
        (rows.words[Term((each.symbol,))], signals.index(each.signal) if each.signal else 0)
        for each in others
    ]
    stream = Stream(
        increments=len(terms),
        height=rows.height,
        time_scale=time_scale,
        addresses=np.array([letter.address for letter in others], dtype=np.int64),
        sources=_as_rows(sources, 2),
        rates=np.array([math.log(2) / half_life for half_life in rows.fading], dtype=float),
        rate_rows=_as_rows(list(rows.fading.values()), 2),
        nests=_as_rows([(*places, *nest) for places, nest in rows.nests.items()], 4),
        products=_as_rows(
            [(row, left, right) for (left, right, _), row in rows.products.items()], 3
        ),
        scales=np.array([scale for _, _, scale in rows.products], dtype=float),
        fades=_as_rows(fades, 2),
        chen=_as_rows(chen, 3),
        skews=_as_rows(skews, 2),
        pairs=_as_rows(pairs, 3),
    )
    stream.planned_for = (terms, alphabet, time_scale)
    return stream


class _Fading(NamedTuple):
    kept: int  # the row of e^(−λh)
    weight: int  # the row of c


class _Rows:
    """Says which row holds each number. A product gets a new row when it is first asked for."""

    def __init__(self, terms: Sequence[AnyTerm], alphabet: Sequence[Letter]) -> None:
        self.height = len(terms)
        self.words = {
            term: row
            for row, term in enumerate(terms)
            if isinstance(term, Term) and not term.is_product
        }
        self._increments = {letter.symbol: self._new() for letter in alphabet}
        self._instant = {letter.symbol for letter in alphabet if letter.jumps}
        half_lives = sorted({term.half_life for term in terms if _fades(term)})
        self.fading = {half_life: _Fading(self._new(), self._new()) for half_life in half_lives}
        self.products: dict[tuple[int, int, float], int] = {}
        self.nests: dict[tuple[int, int], tuple[int, int]] = {}

    def fade(self, term: Term) -> int:
        """The row of e^(−nλh), for a word of length n."""
        row = ONE
        for _ in term.word:
            row = self._product(row, self.fading[term.half_life].kept)
        return row

    def exponential(self, word: Word, half_life: float) -> int:
        """The row of E(word). A jump takes no time, so it enters a fading signature in full."""
        row = ONE
        for length, letter in enumerate(word, start=1):
            increment = self._increments[letter]
            if half_life in self.fading and letter not in self._instant:
                increment = self._product(increment, self.fading[half_life].weight)
            row = self._product(row, increment, 1 / length)
        return row

    def nested_gains(self, term: PairTerm) -> list[tuple[int, int]]:
        """The pairs of rows whose products a nested word gains, between the wait and the jumps."""
        inner, (x, outer) = self.words[term.first], (self._increments[each] for each in term.word)
        x_jumps, outer_jumps = (letter in self._instant for letter in term.word)
        if outer_jumps:
            return [(inner, outer)] + ([(ONE, self._product(x, outer, 1 / 2))] if x_jumps else [])
        half_lives = list(self.fading)
        places = half_lives.index(term.first_half_life), half_lives.index(term.half_life)
        if places not in self.nests:
            self.nests[places] = self._new(), self._new()
        a, b = self.nests[places]
        # Products are formed first of all, so this one has y as it was before the wait.
        gains = [(a, self._product(inner, outer))]
        return gains if x_jumps else [*gains, (b, self._product(x, outer))]

    def _product(self, left: int, right: int, scale: float = 1.0) -> int:
        if left == ONE and scale == 1:
            return right
        if (left, right, scale) not in self.products:
            self.products[left, right, scale] = self._new()
        return self.products[left, right, scale]

    def _new(self) -> int:
        self.height += 1
        return self.height - 1


def _chen(rows: _Rows, moving: set[str]) -> list[tuple[int, int, int]]:
    """Chen's identity for a segment along the `moving` letters.

    It works in place, so long words go first, while their prefixes still have their old values.
    """
    updates = []
    for word, half_life in sorted(rows.words, key=lambda term: -len(term.word)):
        for cut in range(len(word)):
            if moving.issuperset(word[cut:]):
                prefix = rows.words[Term(word[:cut], half_life)] if cut else ONE
                target = rows.words[Term(word, half_life)]
                updates.append((target, prefix, rows.exponential(word[cut:], half_life)))
    return updates


def _fades(term: AnyTerm) -> bool:
    return term.half_life < math.inf


def _as_rows(rows: Sequence[Sequence[int]], width: int) -> Rows:
    return np.array(rows, dtype=np.uint32).reshape(-1, width)
