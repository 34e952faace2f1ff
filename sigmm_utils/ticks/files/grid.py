"""The grid that prices lie on: its step, where that step widens, and prices just off it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigmm_utils.market import Floats
from sigmm_utils.ticks.files.arrays import SAMPLE, Arrays, even_sample, runs_of, sample_runs

ON_GRID = 0.8  # the share of quoted prices that must be whole ticks
WHOLE = 1e-6  # of a tick: a price this close to a mark lies on it
DOUBLE_NOISE, SINGLE_NOISE = 1e-11, 2**-23  # of a price: after arithmetic, and once in a float32
FINER_STEPS = 0.02  # the share of the steps between prices that may be finer than the tick
CONVINCING = 50  # changes of price in a row; chance keeps so many on a coarser grid once in 2^50
STRETCHES = 40  # of a tape, each of which may show a finer grid than the rest
OFF_GRID = 0.35  # the share of a stretch's prices between the marks, from which it does
NOISY_SHARE = 0.3  # of a column's prices, just off the grid, from which we put them back on it
FEWEST_SINGLES = 10  # such prices that suffice if they are exact in single precision


class Grid(NamedTuple):
    tick: float
    rows: NDArray[np.intp]  # of the quotes, from which each of the `steps` is in force
    steps: Floats  # 0 where the quotes show no step beyond doubt


@np.errstate(over="ignore", invalid="ignore")
def find_grid(bid: Floats, ask: Floats) -> Grid:
    tick = _find_tick(bid, ask, changes := _price_changes(bid, ask))
    return Grid(tick, *_steps_in_force(bid, ask, changes, tick))


def _price_changes(bid: Floats, ask: Floats) -> NDArray[np.intp]:
    """The first row, and each later one at which either price changes."""
    return np.flatnonzero(np.r_[True, (bid[1:] != bid[:-1]) | (ask[1:] != ask[:-1])])


def _find_tick(bid: Floats, ask: Floats, changes: NDArray[np.intp]) -> float:
    """The step of the quotes' grid, or of its finest stretch if it changes."""
    tick = _usual_step(bid, ask, changes)
    rows = even_sample(changes)
    parts = np.array_split(rows, np.clip(len(rows) // (4 * CONVINCING), 1, STRETCHES))
    if not tick or len(parts) == 1:
        return tick
    off = [1 - on_grid(np.r_[bid[part], ask[part]], tick).mean() for part in parts]
    if max(off) < OFF_GRID or min(off) > 1 - ON_GRID:
        return tick
    stretch = slice(*parts[np.argmax(off)][[0, -1]])
    finer = _usual_step(bid[stretch], ask[stretch], _price_changes(bid[stretch], ask[stretch]))
    return min(finer, tick) or tick


def _usual_step(bid: Floats, ask: Floats, changes: NDArray[np.intp]) -> float:
    """The largest round step that most quotes lie on, or else the usual step between them."""
    picked = sample_runs(len(changes))
    rows, following = changes[picked], changes[np.minimum(picked + 1, len(changes) - 1)]
    stood = np.tile(np.where(following > rows, following, len(bid)) - rows, 2)
    prices, places = np.unique(np.r_[bid[rows], ask[rows]], return_inverse=True)
    size = np.abs(prices).max()
    firsts = np.flatnonzero(np.diff(prices, prepend=-np.inf) > DOUBLE_NOISE * size)
    prices, counts = prices[firsts], np.add.reduceat(np.bincount(places, stood), firsts)
    if len(prices) < 2:
        return 0.0
    order = np.argsort(steps := np.diff(prices))
    weights = np.minimum(counts[1:], counts[:-1])[order].cumsum()
    finest = steps[order[np.searchsorted(weights, FINER_STEPS * (weights[-1] - 1), "right")]]
    finest = _simplest(finest, prices, counts)
    decimal = np.outer(10.0 ** np.arange(5), [1, 2, 2.5, 5]) * 10 ** np.floor(np.log10(finest))
    for step in sorted([*decimal.flat, *finest * 2.0 ** np.arange(1, 4)], reverse=True):
        whole = on_grid(prices, step)
        if step > finest and whole.sum() > 1 and counts[whole].sum() > ON_GRID * counts.sum():
            return float(f"{step:.15g}")
    return finest


def _simplest(step: float, prices: Floats, counts: Floats) -> float:
    """The shortest decimal or unit fraction near a measured `step` that the prices lie on."""
    size = np.abs(prices).max()
    spellings = [float(f"{step:.{digits}g}") for digits in range(1, 16)]
    spellings.insert(3, 1 / max(np.rint(1 / step), 1))
    for noise in DOUBLE_NOISE, SINGLE_NOISE:
        for each in spellings:
            reach = min(noise * size, each / 8)
            fits = counts[on_grid(prices, each, reach / each)].sum() > ON_GRID * counts.sum()
            if fits and abs(each - step) <= 2 * reach:
                return each
    return next((each for each in spellings if abs(each - step) <= DOUBLE_NOISE * size), step)


def on_grid(prices: Floats, step: float, within: float = WHOLE) -> NDArray[np.bool_]:
    """Which prices are whole steps, to `within` a share of one."""
    levels = prices / step
    return np.abs(levels - np.rint(levels)) < np.maximum(within, 1e-15 * np.abs(levels))


def _steps_in_force(bid: Floats, ask: Floats, changes: NDArray, tick: float) -> tuple:
    """The `rows` and the `steps` of a `Grid`."""
    picked = changes[sample_runs(len(changes))]
    if not tick or len(changes) < CONVINCING or on_grid(bid[picked], tick).mean() < ON_GRID / 2:
        return np.zeros(1, np.intp), np.zeros(1)
    # Any convincing run holds one of these windows whole, and most windows fail within a few rows.
    length = CONVINCING // 2
    windows = changes[: len(changes) // length * length].reshape(-1, length)
    for columns in 1, 4, length:
        rows = windows[:, :columns]
        levels = np.rint(np.c_[bid[rows], ask[rows]] / tick).clip(-(2**53), 2**53)
        multiples = np.gcd.reduce(levels.astype(np.int64), axis=1)
        windows, multiples = windows[multiples > 1], multiples[multiples > 1]
    if not len(windows):
        return np.zeros(1, np.intp), np.array([tick])
    steps = np.full(len(changes), tick)
    for multiple in np.unique(multiples):
        step = float(f"{multiple * tick:.15g}")
        coarse = on_grid(bid[changes], step) & on_grid(ask[changes], step)
        for start, end in runs_of(coarse, CONVINCING):
            steps[start:end] = step
    firsts = np.flatnonzero(np.diff(steps, prepend=0))
    return changes[firsts], steps[firsts]


def mend_noise(quotes: Arrays, prints: Arrays) -> None:
    """Put prices such as 100.01000213623047 back on the quotes' grid."""
    rows = sample_runs(len(quotes["bid"]), SAMPLE // 10)
    bid, ask = quotes["bid"][rows], quotes["ask"][rows]
    # Half a tick, so that a print at the mid stays there.
    step = _find_tick(bid, ask, _price_changes(bid, ask)) / 2
    for stream, role in [(quotes, "bid"), (quotes, "ask"), (prints, "price")] if step else []:
        prices = stream[role]
        sample = prices[sample_runs(len(prices), SAMPLE // 10)]
        reach = SINGLE_NOISE * np.abs(sample).max() / step
        noisy = on_grid(sample, step, reach) & ~on_grid(sample, step)
        # A few noisy prices might be true ones, unless each is exactly a float32.
        with np.errstate(over="ignore"):
            single = noisy & np.isclose(sample, sample.astype(np.float32), 1e-14, 0)
        if reach < 1 / 4 and (noisy.mean() > NOISY_SHARE or single.sum() >= FEWEST_SINGLES):
            places = 14 - int(np.ceil(np.log10(np.abs(sample).max())))
            marks = (np.rint(prices / step) * step).round(places)
            stream[role] = np.where(on_grid(prices, step, reach), marks, prices)
