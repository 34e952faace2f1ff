"""A two-sided Hawkes flow, fitted to the orders' times by maximum likelihood.

Each side has λ = μ + β(n·R + n'·R'), where R and R' count the earlier orders of that side and
of the other, faded at the rate β. The likelihood is Σ log λ − ∫λ dt over both sides.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from sigmm_utils._support.compiled import kernel
from sigmm_utils.market import Floats, Hawkes
from sigmm_utils.ticks.tape import Ticks

PARAMETERS = ("baseline", "jump", "cross_jump", "decay")


@dataclass(frozen=True, eq=False, repr=False)
class HawkesFit:
    """`flow` is ready for a `Market`, and `stderr` has its errors by name.

    The time-rescaling check: ∫λ dt between one side's orders is a unit exponential if the model
    is right. `residuals` holds these for "hawkes" and "poisson", and `distance` their
    Kolmogorov-Smirnov distances from that law, to set beside `critical_distance` (at 5%).
    """

    flow: Hawkes
    stderr: dict[str, float]
    residuals: dict[str, Floats]

    @property
    def distance(self) -> dict[str, float]:
        return {model: _distance(waits) for model, waits in self.residuals.items()}

    @property
    def critical_distance(self) -> float:
        return 1.358 / math.sqrt(len(self.residuals["hawkes"]))

    def __repr__(self) -> str:
        lines = [
            f"{name:<11}{getattr(self.flow, name):.4g} ± {self.stderr[name]:.2g} a second"
            for name in PARAMETERS
        ]
        distance = self.distance
        verdict = "passes" if distance["hawkes"] < self.critical_distance else "fails"
        return "\n".join(
            [
                *lines,
                f"branching ratio {self.flow.branching_ratio:.3f}",
                f"time rescaling {verdict} at 5%: distance {distance['hawkes']:.3f}, "
                f"limit {self.critical_distance:.3f}, Poisson {distance['poisson']:.3f}",
            ]
        )


class _Events(NamedTuple):
    time: Floats
    side: NDArray[np.int8]  # 0 or 1
    session: NDArray[np.intp]
    remaining: Floats  # to the session's end
    duration: float


def fit_hawkes(ticks: Ticks, rate: float) -> HawkesFit:
    """Fit all the orders, then scale the baseline as `rate` is to their own rate."""
    time = np.array(ticks.orders["time"])
    session = np.searchsorted(ticks.sessions[:, 0], time, "right") - 1
    side = (ticks.orders["side"].to_numpy() > 0).astype(np.int8)
    events = _Events(time, side, session, ticks.sessions[session, 1] - time, ticks.duration)
    own_rate = len(time) / (2 * ticks.duration)
    baseline, own, cross, decay = point = _maximise(events, own_rate)
    if own + cross >= 1:
        raise ValueError(
            f"{ticks.name}: the Hawkes fit is explosive, with a branching ratio of "
            f"{own + cross:.3g}; fit a steadier period, or merge bursts with merge_within"
        )
    scale = rate / own_rate
    flow = Hawkes(baseline * scale, own * decay, decay, cross * decay, excited_by="orders")
    errors = _errors(point, events) * [scale, 1, 1, 1]
    poisson = np.array([own_rate, 0, 0, decay])
    residuals = {"hawkes": _rescale(point, events), "poisson": _rescale(poisson, events)}
    return HawkesFit(flow, dict(zip(PARAMETERS, errors.tolist(), strict=True)), residuals)


@kernel
def _fade(time: Floats, side: NDArray, session: NDArray, decay: float, out: Floats) -> None:
    """Rows R, R', −∂R/∂β and −∂R'/∂β before each order. Orders of one instant excite only later."""
    sells = buys = sell_age = buy_age = new_sells = new_buys = 0.0
    for i in range(len(time)):
        wait = time[i] - time[i - 1] if i else 0.0
        if wait > 0:
            fade = math.exp(-decay * wait) if session[i] == session[i - 1] else 0.0
            sells, buys = (sells + new_sells) * fade, (buys + new_buys) * fade
            sell_age, buy_age = sell_age * fade + wait * sells, buy_age * fade + wait * buys
            new_sells = new_buys = 0.0
        out[side[i], i], out[1 - side[i], i] = sells, buys
        out[2 + side[i], i], out[3 - side[i], i] = sell_age, buy_age
        new_buys += side[i]
        new_sells += 1 - side[i]


def _faded(events: _Events, decay: float) -> Floats:
    out = np.empty((4, len(events.time)))
    _fade(events.time, events.side, events.session, decay, out)
    return out


def _intensity(point: Floats, events: _Events) -> tuple[Floats, Floats]:
    """λ at each order, and the gradient of log λ in (μ, n, n', β)."""
    baseline, decay, offspring = point[0], point[3], point[1:3]
    faded = _faded(events, decay)
    excitation, aged = offspring @ faded[:2], offspring @ faded[2:]
    intensity = baseline + decay * excitation
    slopes = np.vstack([np.ones_like(aged), decay * faded[:2], excitation - decay * aged])
    return intensity, slopes / intensity


def _loss(search: Floats, events: _Events) -> tuple[float, Floats]:
    """Minus the log-likelihood per order, and its gradient, in (log μ, n, n', log β)."""
    baseline, own, cross, decay = point = _from_search(search)
    intensity, scores = _intensity(point, events)
    unspent = np.exp(-np.minimum(decay * events.remaining, 50))
    spent = len(unspent) - unspent.sum()
    integral = 2 * baseline * events.duration + (own + cross) * spent
    slope = np.array(
        [2 * events.duration, spent, spent, (own + cross) * unspent @ events.remaining]
    )
    gradient = (slope - scores.sum(axis=1)) * [baseline, 1, 1, decay]
    return (integral - np.log(intensity).sum()) / len(unspent), gradient / len(unspent)


def _from_search(search: Floats) -> Floats:
    return np.array([math.exp(search[0]), search[1], search[2], math.exp(search[3])])


def _maximise(events: _Events, rate: float) -> Floats:
    """Real orders cluster at several time scales, each a local maximum: start from three."""
    waits = np.diff(events.time)
    scales = np.r_[np.quantile(waits[waits > 0], [0.05, 0.5]), 5 / rate]
    slowest, fastest = math.log(10 / events.duration), math.log(1e9)
    bounds = [(math.log(rate / 1000), math.log(2 * rate)), (0, 1), (0, 1), (slowest, fastest)]
    starts = ([math.log(rate / 2), 0.3, 0.1, max(-math.log(scale), slowest)] for scale in scales)
    fits = [
        minimize(_loss, start, (events,), jac=True, bounds=bounds, tol=1e-10) for start in starts
    ]
    return _from_search(min(fits, key=lambda fit: fit.fun).x)


def _errors(point: Floats, events: _Events) -> Floats:
    """Of (μ, nβ, n'β, β), from the Fisher information. They assume that the model is right."""
    _, own, cross, decay = point
    scores = _intensity(point, events)[1]
    change = np.array([[1, 0, 0, 0], [0, decay, 0, own], [0, 0, decay, cross], [0, 0, 0, 1]])
    information = scores @ scores.T
    seen = np.diag(information) > 0  # with no excitation, nothing shows the decay
    covariance = np.linalg.inv(information[np.ix_(seen, seen)])
    variances = np.diag(change[:, seen] @ covariance @ change[:, seen].T)
    return np.where(seen, np.sqrt(np.abs(variances)), np.inf)


def _rescale(point: Floats, events: _Events) -> Floats:
    """∫λ dt from each order to the next on its side, within a session."""
    baseline, own, cross, decay = point
    earlier = np.searchsorted(events.time, events.time, "left")
    buys = np.r_[0, np.cumsum(events.side)][earlier]
    same = np.where(events.side, buys, earlier - buys)
    faded = _faded(events, decay)
    integral = (
        baseline * events.time + own * (same - faded[0]) + cross * (earlier - same - faded[1])
    )
    sides = (events.side == side for side in (0, 1))
    return np.concatenate([np.diff(integral[on])[np.diff(events.session[on]) == 0] for on in sides])


def _distance(waits: Floats) -> float:
    """scipy.stats has this too, but takes longer to import than most fits take."""
    excess = np.arange(1, len(waits) + 1) / len(waits) + np.expm1(-np.sort(waits))
    return float(max(excess.max(), 1 / len(waits) - excess.min()))
