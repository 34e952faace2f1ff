"""Words: the names of a signature's terms."""

from collections.abc import Sequence
from itertools import product

Word = tuple[str, ...]

MAX_LEVEL = 6


def words(letters: Sequence[str], level: int) -> list[Word]:
    """Every word up to `level`, by length and then by the order of `letters`, as roughpy has it."""
    return [word for length in range(level + 1) for word in product(letters, repeat=length)]
