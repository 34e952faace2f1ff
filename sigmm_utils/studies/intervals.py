"""How results over seeds are pooled and written.

Everywhere, ± is one standard error and square brackets are a 95% interval, of the same `Estimate`.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from sigmm_utils._support.estimates import Estimate


def pooled(by_seed: Iterable[Any]) -> Estimate:
    """The mean over seeds, from a number or an `Estimate` for each. An `Estimate` is left as it is.

    Examples
    --------
    >>> pooled([0.9, 1.0, 1.1])
    1.000 ± 0.058
    """
    if isinstance(by_seed, Estimate):
        return by_seed
    values = list(by_seed)
    return Estimate.of_seeds(values) if isinstance(values[0], Estimate) else Estimate.of(values)


def percent(estimate: Estimate, whole: float) -> Estimate:
    """An estimate as a percentage of a known `whole`."""
    scale = 100 / whole
    return Estimate(scale * estimate.mean, abs(scale * estimate.stderr), estimate.freedom)


def with_interval(by_seed: Iterable[Any]) -> str:
    """The `pooled` mean and its 95% interval, to the second digit of the interval's half-width.

    Examples
    --------
    >>> with_interval([0.9, 1.0, 1.1]), with_interval([0.0009, 0.001, 0.0011])
    ('1.00 [0.75, 1.25]', '0.00100 [0.00075, 0.00125]')
    """
    found = pooled(by_seed)
    if not 1e-12 * abs(found.mean) < found.margin < math.inf:
        return f"{found.mean:.4g}" + " (one seed)" * math.isinf(found.margin)
    places = max(1 - math.floor(math.log10(found.margin)), 0)
    return "{} [{}, {}]".format(*(f"{each:z.{places}f}" for each in (found.mean, *found.interval)))


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Write `rows` of text under `header`. A bar or a line break in a cell stays in that cell."""

    def line(cells: Sequence[str]) -> str:
        escaped = (" ".join(cell.replace("|", r"\|").split()) for cell in cells)
        return f"| {' | '.join(escaped)} |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])
