"""The likelihood of the orders' times under a two-sided Hawkes flow, and its maximum.

Each side has the intensity λ = μ·g(t) + β(n·R + n'·R'). R and R' count the earlier orders of that
side and of the other, faded at the rate β, and g is the side's level of activity, whose mean is 1.
The log-likelihood is Σ log λ − ∫λ dt over both sides. A "point" holds μ, n, n' and β for the buys,
and then for the sales.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag
from scipy.optimize import minimize

from sigmm_utils._support.compiled import kernel
from sigmm_utils.market import Floats

# Which of the free parameters stands in each place of a point.
OWN_DECAYS = np.arange(8)
ONE_DECAY = np.array([0, 1, 2, 3, 4, 5, 6, 3])
SIDES_ALIKE = np.array([0, 1, 2, 3, 0, 1, 2, 3])
_LOGARITHMIC = np.array([True, False, False, True] * 2)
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
    log_likelihoods: Floats  # of the buys and of the sales
    places: NDArray[np.intp]  # OWN_DECAYS, ONE_DECAY or SIDES_ALIKE

    def gain_over(self, other: "Maximum") -> float:
        return float(np.sum(self.log_likelihoods - other.log_likelihoods))


def starting_points(events: Events) -> list[Floats]:
    """Real orders cluster at several time scales, each a local maximum, so we start from three."""
    waits = np.diff(events.time)
    buys, sales = np.maximum(np.bincount(events.side, minlength=2), 1) / events.duration
    scales = np.r_[np.quantile(waits[waits > 0], [0.05, 0.5]), 10 / (buys + sales)]
    return [np.array([buys / 2, 0.3, 0.1, fast, sales / 2, 0.3, 0.1, fast]) for fast in 1 / scales]


def maximise(events: Events, start: Floats, places: NDArray[np.intp]) -> Maximum:
    """The local maximum that is reached from the point `start`."""
    rate, tied = len(events.time) / events.duration, np.eye(places.max() + 1)[places]
    slowest = max(10 / events.duration, SLOWEST_DECAY)
    lowest = _to_search(np.array([rate * 1e-6, 0, 0, slowest] * 2))
    highest = _to_search(np.array([2 * rate, 1, np.inf, 1e9] * 2))

    def free(search: Floats) -> Floats:
        return np.bincount(places, search) / tied.sum(axis=0)

    def objective(parameters: Floats) -> tuple[float, Floats]:
        values, gradient = loss(parameters[places], events)
        return values.sum(), gradient @ tied

    bounds = list(zip(free(lowest), free(highest), strict=True))
    first = free(_to_search(start).clip(lowest, highest))
    found = minimize(objective, first, jac=True, bounds=bounds, tol=1e-10).x[places]
    return Maximum(_from_search(found), -loss(found, events)[0] * len(events.time), places)


def loss(search: Floats, events: Events) -> tuple[Floats, Floats]:
    """Minus each side's log-likelihood per order, and the gradient, with log μ and log β."""
    point, values, gradients = _from_search(search), [], []
    for side, (baseline, own, cross, decay) in enumerate(point.reshape(2, 4)):
        intensity, scores = _intensity(point, events, side)
        unspent = np.exp(-np.minimum(decay * events.remaining, 50))  # of each order's offspring
        spent, spending = (
            np.bincount(events.side, each, 2)[[side, 1 - side]]
            for each in (1 - unspent, unspent * events.remaining)
        )
        integral = baseline * events.duration + spent @ (own, cross)
        values.append(integral - np.log(intensity).sum())
        gradients.append([events.duration, *spent, spending @ (own, cross)] - scores.sum(axis=1))
    gradient = np.ravel(gradients) * np.where(_LOGARITHMIC, point, 1)
    return np.array(values) / len(events.time), gradient / len(events.time)


def standard_errors(maximum: Maximum, events: Events) -> Floats:
    """Of the point, with nβ and n'β for n and n', from the Fisher information."""
    point, tied = maximum.point, np.eye(maximum.places.max() + 1)[maximum.places]
    scores = (_intensity(point, events, side)[1] for side in (0, 1))
    information = tied.T @ block_diag(*(each @ each.T for each in scores)) @ tied
    change = block_diag(
        *(
            [[1, 0, 0, 0], [0, decay, 0, own], [0, 0, decay, cross], [0, 0, 0, 1]]
            for _, own, cross, decay in point.reshape(2, 4)
        )
    )
    scale = np.sqrt(np.diag(information))
    seen = scale > 1e-30  # with no excitation, nothing shows the decay
    change = change @ tied[:, seen] / scale[seen]
    correlation = information[np.ix_(seen, seen)] / np.outer(scale[seen], scale[seen])
    variances = np.diag(change @ np.linalg.pinv(correlation) @ change.T)
    return np.where(seen[maximum.places], np.sqrt(np.abs(variances)), np.inf)


def rescaled_waits(point: Floats, events: Events) -> Floats:
    """∫λ dt from each order to the next on its side, within a session."""
    waits = []
    for side, (baseline, own, cross, decay) in enumerate(point.reshape(2, 4)):
        on_side = events.side == side
        earlier = np.searchsorted(events.time, events.time[on_side], "left")
        same, faded = np.r_[0, on_side.cumsum()][earlier], _faded(events, side, decay)
        integral = baseline * events.active_time[on_side]
        integral += own * (same - faded[0]) + cross * (earlier - same - faded[1])
        waits.append(np.diff(integral)[np.diff(events.session[on_side]) == 0])
    return np.concatenate(waits)


def _to_search(point: Floats) -> Floats:
    return np.log(point, out=point.copy(), where=_LOGARITHMIC)


def _from_search(search: Floats) -> Floats:
    return np.exp(search, out=search.copy(), where=_LOGARITHMIC)


def _intensity(point: Floats, events: Events, side: int) -> tuple[Floats, Floats]:
    """λ at each order of one side, and the gradient of log λ in that side's μ, n, n' and β."""
    baseline, own, cross, decay = point.reshape(2, 4)[side]
    same, other, same_aged, other_aged = _faded(events, side, decay)
    excitation, activity = own * same + cross * other, events.activity[events.side == side]
    intensity = baseline * activity + decay * excitation
    by_decay = excitation - decay * (own * same_aged + cross * other_aged)
    return intensity, np.array([activity, decay * same, decay * other, by_decay]) / intensity


def _faded(events: Events, side: int, decay: float) -> Floats:
    on_side = events.side == side
    out = np.empty((4, np.count_nonzero(on_side)))
    _fade(events.time, on_side, events.session, decay, out)
    return out


@kernel
def _fade(time: Floats, on_side: NDArray, session: NDArray, decay: float, out: Floats) -> None:
    """Rows R, R', −∂R/∂β and −∂R'/∂β before each order of a side. One instant's excite later."""
    same = other = same_age = other_age = new_same = new_other = 0.0
    column = 0
    for i in range(len(time)):
        wait = time[i] - time[i - 1] if i else 0.0
        if wait > 0:
            fade = math.exp(-decay * wait) if session[i] == session[i - 1] else 0.0
            same, other = (same + new_same) * fade, (other + new_other) * fade
            same_age, other_age = same_age * fade + wait * same, other_age * fade + wait * other
            new_same = new_other = 0.0
        if on_side[i]:
            out[0, column], out[1, column] = same, other
            out[2, column], out[3, column] = same_age, other_age
            column += 1
        new_same += on_side[i]
        new_other += not on_side[i]
