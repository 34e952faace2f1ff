"""Means over seeds with their 95% intervals, and the Markdown tables that show them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sigmm_utils._support.estimates import Estimate


def interval(values: ArrayLike) -> tuple[float, float]:
    """Student's 95% confidence interval for the mean of independent values.

    Parameters
    ----------
    values
        One number for each seed.

    Returns
    -------
    tuple of float
        The lower and the upper end. A single value gives an unbounded interval.

    Examples
    --------
    >>> interval([0.9, 1.0, 1.1])
    (0.751..., 1.248...)
    """
    return Estimate.of(np.ravel(values)).interval


def with_interval(values: ArrayLike, digits: int = 2) -> str:
    """Write the mean of `values`, one for each seed, and its 95% interval to `digits` decimals.

    Examples
    --------
    >>> with_interval([0.9, 1.0, 1.1])
    '1.00 [0.75, 1.25]'
    """
    mean, (low, high) = np.mean(np.asarray(values)), interval(values)
    bounds = "(one seed)" if math.isinf(low) else f"[{low:z.{digits}f}, {high:z.{digits}f}]"
    return f"{mean:z.{digits}f} {bounds}"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Write `rows` of text under `header`. A bar or a line break in a cell stays in that cell."""

    def line(cells: Sequence[str]) -> str:
        escaped = (" ".join(cell.replace("|", r"\|").split()) for cell in cells)
        return f"| {' | '.join(escaped)} |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])
