"""Where the rate of orders or the volatility changes level, as between the open and midday.

The time observed is cut into equal cells, and the cells are joined into the steady stretches that
minimise the squared error plus a penalty for each stretch (optimal partitioning). The noise is
measured on the tape itself, so that bursts of orders are not taken for changes of level.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support.compiled import kernel
from sigmm_utils.market import Floats
from sigmm_utils.ticks.fit.sides import count_orders
from sigmm_utils.ticks.tape import Ticks

MOST_CELLS = 1_000
ORDERS_PER_CELL = 20
SHORTEST_STRETCH = 300.0  # seconds, or a 25th of a short tape
PENALTY = 40.0  # in variances of the noise; chance alone seldom gains half of it
MATERIAL_RATIO = 1.5  # of the highest level to the lowest, from which a shift is reported
POISSON_NOISE = 0.25  # the variance of the square root of a Poisson count
NORMAL_QUARTILE = 1.1503  # three quarters of a standard normal's values are smaller in size


# The seconds observed between which the levels are steady, and those as [series, stretch].
Stretches = tuple[Floats, Floats]


def order_rates(ticks: Ticks) -> Stretches:
    """The buys and the sales a second, in each stretch in which both are steady."""
    cells = int(np.clip(len(ticks.orders) // ORDERS_PER_CELL, 1, MOST_CELLS))
    counts = count_orders(ticks, cells)
    edges = _partition(np.sqrt(counts), ticks.duration, POISSON_NOISE)
    return _stretches(counts * cells / ticks.duration, edges, ticks.duration)


def volatilities(variances: Floats, duration: float) -> Stretches:
    """The volatility in each steady stretch, from the variance a second in each equal cell."""
    # Cube roots are near normal. A mid that seldom moves leaves cells that show no volatility.
    roots = np.cbrt(variances) * (np.quantile(variances, 0.1) > 0)
    edges = _partition(roots[None], duration, 0.0)
    seconds, levels = _stretches(variances[None], edges, duration)
    return seconds, np.sqrt(levels)


def describe_shift(stretches: Stretches, subject: str, unit: str) -> list[str]:
    """A warning if the level of any series changes materially, and otherwise nothing."""
    edges, levels = stretches
    excess = levels.max(axis=1) - MATERIAL_RATIO * levels.min(axis=1)
    if excess[widest := excess.argmax()] <= 0:
        return []
    lowest, highest = (
        f"{levels[widest, stretch]:.3g} {unit} from {edges[stretch]:,.0f} s to "
        f"{edges[stretch + 1]:,.0f} s"
        for stretch in (levels[widest].argmin(), levels[widest].argmax())
    )
    return [
        f"{subject} shifts within the data: it is {lowest} of the time observed, and {highest}. "
        "The fit is an average; to fit one part, read it alone with hours"
    ]


def _stretches(values: Floats, edges: NDArray[np.intp], duration: float) -> Stretches:
    means = np.add.reduceat(values, edges[:-1], axis=1) / np.diff(edges)
    return edges * duration / values.shape[1], means


def _partition(series: Floats, duration: float, least_noise: float) -> NDArray[np.intp]:
    """The cells at which the steady stretches of `series[row, cell]` begin, and the last's end."""
    cells = series.shape[1]
    shortest = math.ceil(cells * min(SHORTEST_STRETCH / duration, 1 / 25))
    if cells < 10:
        return np.array([0, cells])
    sums = np.cumsum(np.pad(series, ((0, 0), (1, 0))), axis=1)
    # Neighbouring stretches differ by noise alone, except at the few places where the level moves.
    windows = sums[:, shortest:] - sums[:, :-shortest]
    steps = np.quantile(np.abs(windows[:, shortest:] - windows[:, :-shortest]), 0.75, axis=1)
    noise = np.maximum((steps / NORMAL_QUARTILE) ** 2 / (2 * shortest), least_noise)
    if not noise.all():
        return np.array([0, cells])
    last_start = np.zeros(cells + 1, np.intp)
    scaled = np.ascontiguousarray(sums.T / np.sqrt(noise))
    _best_starts(scaled, shortest, np.zeros(cells + 1), last_start)
    edges = [cells]
    while edges[-1]:
        edges.append(last_start[edges[-1]])
    return np.array(edges[::-1])


@kernel
def _best_starts(sums: Floats, shortest: int, gains: Floats, last_start: NDArray[np.intp]) -> None:
    """Where the last stretch starts in the best partition up to each cell, from running sums."""
    for end in range(1, len(gains)):
        best = -np.inf
        for start in range(end - shortest + 1):
            explained = 0.0
            for series in range(sums.shape[1]):
                explained += (sums[end, series] - sums[start, series]) ** 2
            gain = gains[start] + explained / (end - start) - PENALTY
            if gain > best:
                best, last_start[end] = gain, start
        gains[end] = best
