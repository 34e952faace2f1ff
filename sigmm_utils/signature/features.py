"""Which signature terms a policy sees."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, combinations_with_replacement
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils.market import Market
from sigmm_utils.signature.letters import ALWAYS, INVENTORY, MAX_SIGNALS, Letter, find_letter
from sigmm_utils.signature.words import MAX_LEVEL, Word, words

MAX_FEATURES = 2_000
_HALF_LIFE_RATIO = 3.0  # exponentials this close together can imitate any one between them
_JUST_AFTER = 4  # times shorter than the first of those, so that few moves come so soon by chance
_MOST_HALF_LIVES = 6

Memory = Sequence[float] | Literal["auto"]


class Term(NamedTuple):
    """One word of the signature that fades at `half_life`; the plain signature's is infinite.

    A word that starts with "q" stands for the inventory times the rest of the word.
    """

    word: Word
    half_life: float = math.inf

    @property
    def is_product(self) -> bool:
        return self.word[:1] == (INVENTORY,)

    @property
    def name(self) -> str:
        spelt = " ".join(self.word) or "1"
        if self.is_product:
            spelt = spelt.replace(" ", " * ", 1)
        fading = f" @{self.half_life!r}".removesuffix(".0")
        return spelt if self.half_life == math.inf else spelt + fading


class PairTerm(NamedTuple):
    """A term of two letters, each with its own half-life. y is the first letter's fading sum.

    A `nested` word follows dY = −(ln 2/`half_life`)·Y dt + y dX, where X is the second letter.
    Otherwise the term is y times the second letter's fading sum.
    """

    word: Word
    half_life: float
    first_half_life: float
    nested: bool

    @property
    def is_product(self) -> bool:
        """Whether it has the inventory as a factor, which a pair never has."""
        return False

    @property
    def half_lives(self) -> tuple[float, float]:
        return self.first_half_life, self.half_life

    @property
    def first(self) -> Term:
        return Term(self.word[:1], self.first_half_life)

    @property
    def second(self) -> Term:
        return Term(self.word[1:], self.half_life)

    @property
    def name(self) -> str:
        if self.nested:
            return f"({self.first.name}) {self.second.name}"
        return f"{self.first.name} * {self.second.name}"


AnyTerm = Term | PairTerm


@dataclass(frozen=True, init=False)
class Features:
    """The numbers that a policy reads: terms of the signature of the episode so far.

    The signature is the list of a path's iterated integrals. Each coordinate of the path is a
    letter, and each integral is named by a word of letters. The path always has the letters
    t (seconds), a (fills of the ask) and b (fills of the bid). There may be up to 2,000 terms.

    Parameters
    ----------
    level
        The length of the longest word, from 1 to 6.
    memory
        Half-lives in seconds. Each adds a signature that forgets the past at that pace.
    memory_level
        The length of the longest word in those fading signatures.
    letters
        The names of further letters, such as "price", "closing" or one from `add_letter`.
    inventory_products
        Whether to add the inventory times each fading term of the first level.
    nested
        Whether to add nested words: for each pair of letters besides t, a and b, a fading sum of
        the second one's moves, each weighted by the first one's recent sum. Order flow, then price,
        is a running markout. The recent sum takes the shortest third of the half-lives in `memory`,
        and the outer sum takes each longer one.
    products
        Whether to add the product of each two fading sums of those letters. They are the simple
        rival of nested words.
    time_scale
        Seconds, for letters that have a time constant, as "closing" has.
    other_letters
        How `dataclasses.replace` passes the letters on. Use `letters` yourself.

    Examples
    --------
    >>> Features(level=1, letters=("price",), memory=(4,)).names
    ['1', 't', 'a', 'b', 's', 't @4', 'a @4', 'b @4', 's @4']
    """

    level: int
    memory: tuple[float, ...]
    memory_level: int
    other_letters: tuple[Letter, ...]
    inventory_products: bool
    time_scale: float
    nested: bool = False
    products: bool = False

    def __init__(
        self,
        level: int = 3,
        *,
        memory: Sequence[float] = (),
        memory_level: int = 1,
        letters: Sequence[str] = (),
        inventory_products: bool = False,
        nested: bool = False,
        products: bool = False,
        time_scale: float = 1.0,
        other_letters: Sequence[Letter] = (),  # `letters`, as `dataclasses.replace` passes them
    ) -> None:
        chosen = {each.symbol: each for each in map(find_letter, [*other_letters, *_many(letters)])}
        order = dict.fromkeys(["s", "qs", *chosen])  # the price comes first, as in the paper
        checks.settle(
            self,
            level=checks.whole("level", level, 1, MAX_LEVEL),
            memory=_check_half_lives(memory),
            memory_level=checks.whole("memory_level", memory_level, 1, MAX_LEVEL),
            other_letters=tuple(
                chosen[symbol] for symbol in order if symbol in chosen.keys() - {"t", "a", "b"}
            ),
            inventory_products=checks.flag("inventory_products", inventory_products),
            time_scale=checks.positive("time_scale", time_scale),
            nested=checks.flag("nested", nested),
            products=checks.flag("products", products),
        )
        for name, half_lives in (("nested", 2), ("products", 1)):
            if getattr(self, name) and (len(self.memory) < half_lives or self.alphabet == ALWAYS):
                raise ValueError(
                    f"{name} needs letters besides t, a and b, and {half_lives} or more half-lives "
                    'in memory, as in letters=("order_flow", "price"), memory="auto"'
                )
        # They are counted first, since far too many would take long to list.
        words_up_to = list(accumulate(len(self.letters) ** n for n in range(MAX_LEVEL + 1)))
        fading = words_up_to[self.memory_level] - 1 + self.inventory_products * len(self.letters)
        count = words_up_to[self.level] + len(self.memory) * fading + len(self._pairs())
        if count > MAX_FEATURES:
            raise ValueError(
                f"level, memory and memory_level must give at most {MAX_FEATURES:,} features, "
                f"got {count:,} on {len(self.letters)} letters"
            )
        if len(self.signals) > MAX_SIGNALS:
            raise ValueError(f"signals must number at most {MAX_SIGNALS}, got {len(self.signals)}")

    @classmethod
    def for_market(
        cls,
        market: Market,
        level: int = 3,
        *,
        memory: Memory = (),
        inventory_products: bool | None = None,
        **others: Any,
    ) -> Self:
        """Make features whose time constants come from the scales of a market, as `train` does.

        Parameters
        ----------
        market
            The simulated market that the policy will quote in.
        level
            The length of the longest word.
        memory
            Half-lives in seconds. "auto" takes three to six of them, from about half the wait
            between orders to an eighth of the horizon. For `nested` words or `products` it adds a
            shorter one, which tells what came just after an order from what came a little later.
        inventory_products
            Whether to add the inventory times each fading term of the first level. By default that
            is done with `memory="auto"` from level 2.
        **others
            The other arguments of `Features`. If a letter reads `time_scale`, that is set to the
            market's `holding_time`.

        Returns
        -------
        Features
            The features, with their half-lives as numbers.

        Examples
        --------
        >>> sm.Features.for_market(sm.Market(), level=1, memory="auto").memory
        (0.48, 1.4, 4.3, 13.0, 38.0)
        """
        auto = isinstance(memory, str) and checks.one_of("memory", memory, ["auto"]) == "auto"
        if inventory_products is None:
            inventory_products = auto and checks.whole("level", level, 1, MAX_LEVEL) >= 2
        if isinstance(memory, str):
            wait = market.horizon / market.typical_orders
            memory = half_lives_between(wait / 2, market.horizon / 8)
            if others.get("nested") or others.get("products"):
                memory = (memory[0] / _JUST_AFTER, *memory)
        features = cls(level, memory=memory, inventory_products=inventory_products, **others)
        if any("time_scale" in letter.reads for letter in features.alphabet):
            return replace(features, time_scale=market.holding_time)
        return features

    def __len__(self) -> int:
        return len(self.terms)

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value!r}" for name, value in self.arguments().items())
        return f"Features({given})"

    def arguments(self) -> dict[str, Any]:
        """The arguments that make these features again, as a policy file stores them."""
        kept = ("level", "memory", "memory_level", "inventory_products", "time_scale")
        added = {name: True for name in ("nested", "products") if getattr(self, name)}
        letters = tuple(letter.name for letter in self.other_letters)
        return {"letters": letters, **{name: getattr(self, name) for name in kept}, **added}

    @property
    def alphabet(self) -> tuple[Letter, ...]:
        """The letters themselves, in the order of the path's coordinates."""
        return (*ALWAYS, *self.other_letters)

    @property
    def letters(self) -> tuple[str, ...]:
        """The symbol of each letter in the names of words, such as "t" for time."""
        return tuple(letter.symbol for letter in self.alphabet)

    @property
    def needs(self) -> frozenset[str]:
        """Which of "price", "order" and "book" a quoter must be told."""
        return frozenset().union(*(letter.needs for letter in self.alphabet))

    @property
    def needs_sizes(self) -> bool:
        """Whether the book that a quoter is told must have sizes."""
        return any(letter.reads & {"bid_size", "ask_size"} for letter in self.alphabet)

    @property
    def signals(self) -> tuple[str, ...]:
        """The user's columns that the letters follow, in the order of an event's `signals`."""
        return tuple(dict.fromkeys(each.signal for each in self.alphabet if each.signal))

    @cached_property
    def terms(self) -> tuple[AnyTerm, ...]:
        """The terms in order: the plain signature, fading ones, products with inventory, and pairs.

        The constant term, or empty word, comes first and is not repeated in a fading signature.
        """
        fading = words(self.letters, self.memory_level)[1:]
        products = [(INVENTORY, letter) for letter in self.letters] * self.inventory_products
        return (
            *(Term(word) for word in words(self.letters, self.level)),
            *(Term(word, half_life) for half_life in self.memory for word in fading),
            *(Term(word, half_life) for half_life in self.memory for word in products),
            *self._pairs(),
        )

    def _pairs(self) -> list[PairTerm]:
        letters, memory = self.letters[len(ALWAYS) :], sorted(self.memory)
        sums = [(letter, half_life) for half_life in memory for letter in letters]
        return [
            PairTerm((first, second), outer, inner, nested)
            for nested in [True] * self.nested + [False] * self.products
            for (first, inner), (second, outer) in combinations_with_replacement(sums, 2)
            if not nested or (inner < outer and inner in memory[: round(len(memory) / 3)])
        ]

    @property
    def names(self) -> list[str]:
        """The name of each term, in the order of a policy's coefficients.

        "1" is the constant and "a b" is a word of the plain signature. "s @4" is the word s with a
        half-life of 4 s, and "q * s @4" is the inventory times that. "(order_flow @1) s @9" is
        a nested word, whose inner sum has a half-life of 1 s.
        """
        return [term.name for term in self.terms]

    def rows_of(self, *word: str) -> list[int]:
        """Find where a word stands among the terms.

        Parameters
        ----------
        *word
            The symbols of the word's letters, in order.

        Returns
        -------
        list of int
            Its places in `names`: one for each signature, plain or fading, that has the word.

        Examples
        --------
        >>> sm.Features(level=1, memory=(4,)).rows_of("a")
        [2, 5]
        """
        return [row for row, term in enumerate(self.terms) if term.word == word]


def half_lives_between(shortest: float, longest: float) -> tuple[float, ...]:
    """A geometric ladder of half-lives in seconds, each rounded to two digits."""
    shortest = min(shortest, longest / _HALF_LIFE_RATIO**2)
    rungs = round(math.log(longest / shortest, _HALF_LIFE_RATIO)) + 1
    ladder = np.geomspace(shortest, longest, min(rungs, _MOST_HALF_LIVES))
    return tuple(float(f"{half_life:.2g}") for half_life in ladder)


def _many(value: object) -> list[Any]:
    """A list, from nothing, from one value or from several."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]


def _check_half_lives(memory: object) -> tuple[float, ...]:
    if isinstance(memory, str) and memory == "auto":
        raise ValueError('memory="auto" needs a market: use Features.for_market, or train')
    half_lives = tuple(checks.positive("each half-life in memory", each) for each in _many(memory))
    if len(set(half_lives)) < len(half_lives):
        raise ValueError(f"memory must not repeat a half-life, got {half_lives}")
    return half_lives
