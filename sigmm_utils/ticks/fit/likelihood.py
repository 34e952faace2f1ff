"""The likelihood of the orders' times under a two-sided Hawkes flow, and its maximum.

Each side has the intensity λ = μ·g(t) + β(n·R + n'·R'). R and R' count the earlier orders of that
side and of the other, faded at the rate β, and g is the side's level of activity, whose mean is 1.
The log-likelihood is Σ log λ − ∫λ dt over both sides. A "point" holds μ, n and n' for the buys,
the same for the sales, and then β.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from sigmm_utils._support.compiled import kernel
from sigmm_utils.market import Floats

# Which of the free parameters stands in each place of a point.
EACH_SIDE, SIDES_ALIKE = np.arange(7), np.array([0, 1, 2, 0, 1, 2, 3])
_LOGARITHMIC = np.array([True, False, False, True, False, False, True])
SLOWEST_DECAY = 0.01  # per second; anything slower is a level of activity to an episode


class Events(NamedTuple):
    time: Floats
    side: NDArray[np.int8]  # the maker's side that the order hits: 0 for a buy, 1 for a sale
    session: NDArray[np.intp]
    remaining: Floats  # seconds to the session's end
    activity: Floats  # g of the order's side, at the order
    active_time: Floats  # ∫g dt of that side, up to the order
    duration: float


class Maximum(NamedTuple):
    point: Floats
    log_likelihood: float
    places: NDArray[np.intp]  # EACH_SIDE or SIDES_ALIKE


def starting_points(events: Events) -> list[Floats]:
    """Real orders cluster at several time scales, each a local maximum, so we start from three."""
    waits = np.diff(events.time)
    buys, sales = np.maximum(np.bincount(events.side, minlength=2), 1) / events.duration
    scales = np.r_[np.quantile(waits[waits > 0], [0.05, 0.5]), 10 / (buys + sales)]
    return [np.array([buys / 2, 0.3, 0.1, sales / 2, 0.3, 0.1, 1 / scale]) for scale in scales]


def maximise(events: Events, start: Floats, places: NDArray[np.intp]) -> Maximum:
    """The local maximum that is reached from the point `start`."""
    rate, tied = len(events.time) / events.duration, np.eye(places.max() + 1)[places]
    slowest = max(10 / events.duration, SLOWEST_DECAY)
    lowest = _to_search(np.array([rate * 1e-6, 0, 0] * 2 + [slowest]))
    highest = _to_search(np.array([2 * rate, 1, np.inf] * 2 + [1e9]))

    def free(search: Floats) -> Floats:
        return np.bincount(places, search) / tied.sum(axis=0)

    def objective(parameters: Floats) -> tuple[float, Floats]:
        value, gradient = loss(parameters[places], events)
        return value, gradient @ tied

    bounds = list(zip(free(lowest), free(highest), strict=True))
    first = free(_to_search(start).clip(lowest, highest))
    found = minimize(objective, first, jac=True, bounds=bounds, tol=1e-10)
    return Maximum(_from_search(found.x[places]), -found.fun * len(events.time), places)


def loss(search: Floats, events: Events) -> tuple[float, Floats]:
    """Minus the log-likelihood per order, and its gradient, with μ and β as their logarithms."""
    point = _from_search(search)
    (baseline, own, cross), decay = point[:6].reshape(2, 3).T, point[6]
    intensity, scores = _intensity(point, events)
    unspent = np.exp(-np.minimum(decay * events.remaining, 50))
    spent = np.bincount(events.side, 1 - unspent, 2)  # of the offspring of each side's orders
    children = own + cross[::-1]
    integral = baseline.sum() * events.duration + children @ spent
    slope = np.r_[
        np.column_stack([np.full(2, events.duration), spent, spent[::-1]]).ravel(),
        children @ np.bincount(events.side, unspent * events.remaining, 2),
    ]
    sales = scores @ events.side
    buys = scores.sum(axis=1) - sales
    gradient = slope - np.r_[buys[:3], sales[:3], buys[3] + sales[3]]
    gradient *= np.where(_LOGARITHMIC, point, 1)
    return (integral - np.log(intensity).sum()) / len(unspent), gradient / len(unspent)


def standard_errors(maximum: Maximum, events: Events) -> Floats:
    """Of the point, with nβ and n'β for n and n', from the Fisher information."""
    point, tied = maximum.point, np.eye(maximum.places.max() + 1)[maximum.places]
    scores = _intensity(point, events)[1]
    information = np.zeros((7, 7))
    for side, rows in enumerate(([0, 1, 2, 6], [3, 4, 5, 6])):
        of_side = scores[:, events.side == side]
        information[np.ix_(rows, rows)] += of_side @ of_side.T
    information = tied.T @ information @ tied
    change = np.diag(np.where(_LOGARITHMIC, 1, point[6]))
    change[~_LOGARITHMIC, 6] = point[~_LOGARITHMIC]
    scale = np.sqrt(np.diag(information))
    seen = scale > 1e-30  # with no excitation, nothing shows the decay
    change = change @ tied[:, seen] / scale[seen]
    correlation = information[np.ix_(seen, seen)] / np.outer(scale[seen], scale[seen])
    variances = np.diag(change @ np.linalg.pinv(correlation) @ change.T)
    return np.where(seen[maximum.places], np.sqrt(np.abs(variances)), np.inf)


def rescaled_waits(point: Floats, events: Events) -> Floats:
    """∫λ dt from each order to the next on its side, within a session."""
    baseline, own, cross = point[:6].reshape(2, 3).T[:, events.side]
    earlier = np.searchsorted(events.time, events.time, "left")
    sales = np.r_[0, np.cumsum(events.side)][earlier]
    same = np.where(events.side, sales, earlier - sales)
    faded = _faded(events, point[6])
    integral = baseline * events.active_time
    integral += own * (same - faded[0]) + cross * (earlier - same - faded[1])
    sides = (events.side == side for side in (0, 1))
    return np.concatenate([np.diff(integral[on])[np.diff(events.session[on]) == 0] for on in sides])


def _to_search(point: Floats) -> Floats:
    return np.log(point, out=point.copy(), where=_LOGARITHMIC)


def _from_search(search: Floats) -> Floats:
    return np.exp(search, out=search.copy(), where=_LOGARITHMIC)


def _intensity(point: Floats, events: Events) -> tuple[Floats, Floats]:
    """λ at each order, and the gradient of log λ in its own side's μ, n and n', and in β."""
    baseline, own, cross = point[:6].reshape(2, 3).T.take(events.side, axis=1)
    decay = point[6]
    same, other, same_aged, other_aged = _faded(events, decay)
    excitation = own * same + cross * other
    intensity = baseline * events.activity + decay * excitation
    by_decay = excitation - decay * (own * same_aged + cross * other_aged)
    return intensity, np.array([events.activity, decay * same, decay * other, by_decay]) / intensity


def _faded(events: Events, decay: float) -> Floats:
    out = np.empty((4, len(events.time)))
    _fade(events.time, events.side, events.session, decay, out)
    return out


@kernel
def _fade(time: Floats, side: NDArray, session: NDArray, decay: float, out: Floats) -> None:
    """Rows R, R', −∂R/∂β and −∂R'/∂β before each order. Orders of one instant excite only later."""
    buys = sales = buy_age = sale_age = new_buys = new_sales = 0.0
    for i in range(len(time)):
        wait = time[i] - time[i - 1] if i else 0.0
        if wait > 0:
            fade = math.exp(-decay * wait) if session[i] == session[i - 1] else 0.0
            buys, sales = (buys + new_buys) * fade, (sales + new_sales) * fade
            buy_age, sale_age = buy_age * fade + wait * buys, sale_age * fade + wait * sales
            new_buys = new_sales = 0.0
        out[side[i], i], out[1 - side[i], i] = buys, sales
        out[2 + side[i], i], out[3 - side[i], i] = buy_age, sale_age
        new_sales += side[i]
        new_buys += 1 - side[i]
