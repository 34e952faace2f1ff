"""The score ∇log p = −k∫Y(dN − λdt) of continuous quoting: exactly, and in the paper's grid form.

Within a step, Y is a polynomial in the wait u. So either form needs only the moments of
dN − λdt in u, step by step.
"""

import math

import numpy as np
from numpy.polynomial.polynomial import polyvander

from sigmm_utils._support import checks
from sigmm_utils.market import Floats, by_side
from sigmm_utils.theory.continuous import (
    MAX_WAITS,
    QUOTE_LETTERS,
    ContinuousPaths,
    Waits,
    waiting_matrices,
)

# The simulator ends a step before the intensity has moved far, so these reach rounding error.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def score(paths: ContinuousPaths, grid_step: float | None = None) -> Floats:
    """Each episode's score, (episodes, side, words).

    With a `grid_step` it is the paper's −k Σ φₙ(ΔNₙ₊₁ − λₙdt), on the fewest equal cells that are
    no longer than that. Its error is of the order of the step.
    """
    moments = _exact_moments(paths) if grid_step is None else _grid_moments(paths, grid_step)
    features = paths.path.before_waits(QUOTE_LETTERS, paths.level).values
    integral = np.einsum(
        "ensj,enw,jwv->esv", moments, features, waiting_matrices(paths.level), optimize=True
    )
    return -by_side(paths.market.fill_decay)[:, None] * integral


def _exact_moments(paths: ContinuousPaths) -> np.ndarray:
    moments = paths.fills[..., None] * polyvander(paths.duration[..., None], paths.level)
    for node, weight in zip((_NODES + 1) / 2, _WEIGHTS / 2, strict=True):
        wait = node * paths.duration
        expected = paths.waits.rates_after(wait, paths.market) * weight * paths.duration[..., None]
        moments -= expected[..., None] * polyvander(wait[..., None], paths.level)
    return moments


def _grid_moments(paths: ContinuousPaths, grid_step: float) -> Floats:
    (episodes, steps), horizon = paths.time.shape, paths.market.horizon
    finest = horizon * episodes / MAX_WAITS
    cells = math.ceil(horizon / checks.between("grid_step", grid_step, finest, 1e300))
    grid = np.linspace(0, horizon, cells + 1)

    # The step in which each grid time falls, and the fills of the cell that it opens.
    step = np.stack([np.searchsorted(time, grid[:-1], side="right") - 1 for time in paths.time])
    at = np.arange(episodes)[:, None], step
    before = (paths.fills.cumsum(axis=1) - paths.fills)[at]
    fills = np.diff(before, axis=1, append=paths.fills.sum(axis=1, keepdims=True))

    wait = grid[:-1] - paths.time[at]
    rates = Waits._make(array[at] for array in paths.waits).rates_after(wait, paths.market)
    terms = (fills - rates * horizon / cells)[..., None] * polyvander(wait[..., None], paths.level)
    moments = np.zeros((episodes, steps, 2, paths.level + 1))
    np.add.at(moments, at, terms)
    return moments
