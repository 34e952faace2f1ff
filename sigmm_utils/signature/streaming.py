"""The Marcus signature, updated one event at a time, for many paths at once.

An event is two straight segments: a wait, along time and price, and then a fill, along one
letter while time stands still. Chen's identity multiplies the signature by each segment's
exponential, in which few words are not zero. `plan` lists the products that remain, and
`advance` runs down the list.

The state has a row for each number and a column, or lane, for each path, so that each product
is one vector instruction for many paths.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support.compiled import inline
from sigmm_utils._support.vectors import WIDTH, load, repeat, store
from sigmm_utils.market import Floats
from sigmm_utils.signature.features import LETTERS, Term
from sigmm_utils.signature.words import Word

Rows = NDArray[np.uint32]  # unsigned, so that numba need not test for negative indices

ONE, TIME, ASKS, BIDS = range(4)  # every state starts with these terms


class Stream(NamedTuple):
    """The rows of a state are its terms, the increment of each letter, and then scratch."""

    increments: int  # the first row after the terms
    height: int
    rates: Floats  # ln 2 / half-life, for each fading signature
    rate_rows: Rows  # where e^(−λh) and (1 − e^(−λh))/(λh) go
    products: Rows  # row 0 = row 1 · row 2 · scale
    scales: Floats
    fades: Rows  # row 0 *= row 1
    chen: Rows  # row 0 += row 1 · row 2


class _Planner:
    """Hands out scratch rows, each product once."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self.row = {term: row for row, term in enumerate(terms)}
        self.increment = {letter: len(terms) + row for row, letter in enumerate(LETTERS)}
        first = len(terms) + len(LETTERS)
        half_lives = sorted({term.half_life for term in terms} - {math.inf})
        self.rate_rows = {h: (first + 2 * i, first + 2 * i + 1) for i, h in enumerate(half_lives)}
        self.first_product = first + 2 * len(half_lives)
        self.products: dict[tuple[int, int, float], int] = {}

    def product(self, left: int, right: int, scale: float = 1.0) -> int:
        if left == ONE and scale == 1:
            return right
        fresh = self.first_product + len(self.products)
        return self.products.setdefault((left, right, scale), fresh)

    def fade(self, term: Term) -> int:
        """The row of e^(−nλh), for a word of length n."""
        row = ONE
        for _ in term.word:
            row = self.product(row, self.rate_rows[term.half_life][0])
        return row

    def exponential(self, word: Word, half_life: float) -> int:
        """The row of `word` in the exponential of a segment. A fill takes no time to fade in."""
        row = ONE
        for length, letter in enumerate(word, start=1):
            increment = self.increment[letter]
            if half_life in self.rate_rows and letter not in ("a", "b"):
                increment = self.product(increment, self.rate_rows[half_life][1])
            row = self.product(row, increment, 1 / length)
        return row

    def segment(self, letters: set[str]) -> list[tuple[int, int, int]]:
        """Chen's identity in place: long words go first, while their prefixes are still old."""
        updates = []
        for (word, half_life), row in sorted(self.row.items(), key=lambda item: -len(item[0].word)):
            for cut in range(len(word)):
                if letters.issuperset(word[cut:]):
                    prefix = self.row[Term(word[:cut], half_life)] if cut else ONE
                    updates.append((row, prefix, self.exponential(word[cut:], half_life)))
        return updates


@lru_cache(maxsize=32)
def plan(terms: tuple[Term, ...]) -> Stream:
    """The work of one event on `terms`, which hold the prefixes of each of their words."""

    def rows(table: Sequence[Sequence[int]], width: int) -> Rows:
        return np.array(table, dtype=np.uint32).reshape(-1, width)

    planner = _Planner(terms)
    fades = [(row, planner.fade(t)) for row, t in enumerate(terms) if t.half_life < math.inf]
    chen = [*planner.segment({"t", "s", "qs"}), *planner.segment({"a"}), *planner.segment({"b"})]
    return Stream(
        increments=len(terms),
        height=planner.first_product + len(planner.products),
        rates=np.array([math.log(2) / half_life for half_life in planner.rate_rows], dtype=float),
        rate_rows=rows(list(planner.rate_rows.values()), 2),
        products=rows([(row, *key[:2]) for key, row in planner.products.items()], 3),
        scales=np.array([scale for _, _, scale in planner.products], dtype=float),
        fades=rows(fades, 2),
        chen=rows(chen, 3),
    )


def new_state(stream: Stream, lanes: int) -> Floats:
    """The signatures of at least `lanes` empty paths, in whole, aligned vectors."""
    lanes = WIDTH * math.ceil(lanes / WIDTH)
    size = stream.height * lanes
    buffer = np.zeros(size + 8)
    start = -buffer.ctypes.data % 64 // buffer.itemsize
    state = buffer[start : start + size].reshape(stream.height, lanes)
    state[ONE] = 1.0
    return state


@inline
def restart(stream: Stream, state: Floats, lane: int) -> None:
    for row in range(ONE + 1, stream.increments):
        state[row, lane] = 0.0


@inline
def set_event(
    stream: Stream, state: Floats, lane: int, wait: float, price_move: float, side: int
) -> None:
    """Note a lane's next event: a wait, and then a fill on `side` (0 ask, 1 bid, else none)."""
    increments = state[stream.increments :]
    increments[0, lane] = wait
    increments[1, lane] = side == 0
    increments[2, lane] = side == 1
    increments[3, lane] = price_move
    increments[4, lane] = price_move * price_move


@inline
def advance(stream: Stream, state: Floats) -> None:
    """Extend every lane by its event: S ← (DₕS) ⊗ exp(c·wait) ⊗ exp(fill)."""
    _weigh_waits(stream, state)
    products, fades, chen = stream.products, stream.fades, stream.chen
    for lanes in range(0, state.shape[1], WIDTH):
        for i in range(len(products)):
            product = load(state, products[i, 1], lanes) * load(state, products[i, 2], lanes)
            store(state, products[i, 0], lanes, product * repeat(stream.scales[i]))
        for i in range(len(fades)):
            faded = load(state, fades[i, 0], lanes) * load(state, fades[i, 1], lanes)
            store(state, fades[i, 0], lanes, faded)
        for i in range(len(chen)):
            gained = load(state, chen[i, 1], lanes) * load(state, chen[i, 2], lanes)
            store(state, chen[i, 0], lanes, load(state, chen[i, 0], lanes) + gained)


@inline
def _weigh_waits(stream: Stream, state: Floats) -> None:
    """e^(−λh) and c = (1 − e^(−λh))/(λh), for each fading signature and lane."""
    waits = state[stream.increments]
    for i in range(len(stream.rates)):
        kept, weight = state[stream.rate_rows[i, 0]], state[stream.rate_rows[i, 1]]
        for lane in range(len(waits)):
            age = stream.rates[i] * waits[lane]
            lost = -math.expm1(-age)
            kept[lane] = 1.0 - lost
            weight[lane] = lost / age if age > 0 else 1.0
