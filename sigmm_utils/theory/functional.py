"""Linear functionals of the signature: sparse sums of words over the paper's whole alphabet."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

from sigmm_utils._support import checks
from sigmm_utils.signature import whole_path
from sigmm_utils.signature.whole_path import MAX_DEPTH, tensor_size
from sigmm_utils.signature.without_roughpy import shuffles
from sigmm_utils.signature.words import Word

Spelling = str | Sequence[str]

_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_SHOWN = 12  # terms printed before the rest are counted


def jump_letter(side: str, power: int) -> str:
    """The letter of Σ(ΔN)^power on side "a" or "b"."""
    return side if power == 1 else f"{side}{power}"


def alphabet(powers: int = 1) -> Word:
    """Time, the price, its quadratic variation, and each side's jumps to the first `powers` (M)."""
    powers = checks.whole("powers", powers, 1, MAX_DEPTH)
    jumps = (jump_letter(side, power) for side in "ab" for power in range(1, powers + 1))
    return ("t", "s", "qs", *jumps)


_RANK = {letter: rank for rank, letter in enumerate(alphabet(MAX_DEPTH))}
_PRINTED = {letter: letter.translate(_SUPERSCRIPTS) for letter in _RANK} | {"t": "0"}
_READ = {name: letter for letter in _RANK for name in (letter, _PRINTED[letter])}


def spell(spelling: Spelling) -> Word:
    """A word from "t a a2", from the paper's "0,a,a²" or from a sequence of letters."""
    if isinstance(spelling, str):
        # "1" is how a policy names its constant feature, which is the empty word.
        spelling = [] if spelling in ("1", "∅") else re.findall(r"[^\s,]+", spelling)
    if not isinstance(spelling, Sequence):
        raise ValueError(f"a word must be a string or a sequence of letters, got {spelling!r:.80}")
    for letter in spelling:
        if not isinstance(letter, str) or letter not in _READ:
            raise ValueError(
                f"a letter must be t, s, qs, a, b, or a power from a2 and b2 to a{MAX_DEPTH} and "
                f"b{MAX_DEPTH}, got {letter!r:.40}"
            )
    return tuple(_READ[letter] for letter in spelling)


class Functional:
    """Σ u_J ε_J, from {word: coefficient} or from such pairs. Only its non-zero terms are held."""

    __array_ufunc__ = None  # so that a NumPy scalar times a functional is a functional

    def __init__(self, terms: Mapping[str, float] | Iterable[tuple[Spelling, float]] = ()) -> None:
        total: dict[Word, float] = defaultdict(float)
        for spelling, value in terms.items() if isinstance(terms, Mapping) else terms:
            total[spell(spelling)] += checks.finite("a coefficient", value)
        order = sorted(total, key=lambda word: (len(word), [_RANK[letter] for letter in word]))
        self.terms: Mapping[Word, float] = {word: total[word] for word in order if total[word]}

    @property
    def level(self) -> int:
        """The length of the longest word."""
        return max(map(len, self.terms), default=0)

    @property
    def letters(self) -> Word:
        """The letters that occur, in the alphabet's order."""
        return tuple(letter for letter in _RANK if any(letter in word for word in self.terms))

    def with_unit_jumps(self) -> "Functional":
        """The same functional on paths whose jumps are all 1, where aᵐ is a and bᵐ is b."""
        return Functional(
            ([letter.rstrip("0123456789") for letter in word], value)
            for word, value in self.terms.items()
        )

    def __len__(self) -> int:
        return len(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Functional) and self.terms == other.terms

    def __add__(self, other: "Functional") -> "Functional":
        if not isinstance(other, Functional):
            return NotImplemented
        return Functional([*self.terms.items(), *other.terms.items()])

    def __mul__(self, factor: float) -> "Functional":
        if not isinstance(factor, Real):
            return NotImplemented
        return Functional((word, factor * value) for word, value in self.terms.items())

    __rmul__ = __mul__

    def __neg__(self) -> "Functional":
        return self * -1.0

    def __sub__(self, other: "Functional") -> "Functional":
        return self + -other

    def __repr__(self) -> str:
        shown = [_printed(*term) for term in list(self.terms.items())[:_SHOWN]]
        if len(self) > _SHOWN:
            shown.append(f"+ … ({len(self):,} terms)")
        return re.sub("^− ", "−", " ".join(shown).removeprefix("+ ")) or "0"


def _printed(word: Word, value: float) -> str:
    factor = "" if abs(value) == 1 else f"{abs(value):.6g} "
    letters = ",".join(_PRINTED[letter] for letter in word) or "∅"
    return f"{'−' if value < 0 else '+'} {factor}ε({letters})"


def word(spelling: Spelling = "") -> Functional:
    """The basis functional ε_J: `word("t a")` reads ∫t dNᵃ off a signature, `word()` reads 1."""
    return Functional([(spelling, 1.0)])


def shuffle(left: Functional, right: Functional) -> Functional:
    """The shuffle product, which on any signature is the product of the two values."""
    checks.instance("left", left, Functional)
    checks.instance("right", right, Functional)
    # roughpy builds a basis for its whole algebra, so it is given only the letters that occur.
    letters = sorted({*left.letters, *right.letters})
    width, depth = max(len(letters), 2), max(left.level + right.level, 1)
    tensor_size(width, depth)
    if not left or not right:
        return Functional()
    if not whole_path.HAS_ROUGHPY:
        return Functional(
            (mixed, ways * x * y)
            for first, x in left.terms.items()
            for second, y in right.terms.items()
            for mixed, ways in shuffles(first, second)
        )
    import roughpy

    rp: Any = roughpy  # its type stubs lack the sparse constructors
    context = rp.get_context(width, depth, rp.DPReal)

    def tensor(functional: Functional) -> Any:
        terms = {
            rp.TensorKey([letters.index(x) + 1 for x in word], width=width, depth=depth): value
            for word, value in functional.terms.items()
        }
        return rp.ShuffleTensor(terms, ctx=context, vector_type=rp.SparseVector)

    return Functional(
        ([letters[number - 1] for number in term.key().to_letters()], term.value().to_float())
        for term in tensor(left) * tensor(right)
    )
