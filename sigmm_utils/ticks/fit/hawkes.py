"""A self-exciting order flow that fits the recorded orders' times, and is as busy as the tape."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import expm

from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.views import Fact, as_text, html_view
from sigmm_utils.market import Floats, Hawkes, Market, PerSide, by_side
from sigmm_utils.ticks.fit import likelihood
from sigmm_utils.ticks.fit.likelihood import ONE_DECAY, OWN_DECAYS, SIDES_ALIKE, Events, Maximum
from sigmm_utils.ticks.fit.shifts import order_rates
from sigmm_utils.ticks.fit.sides import PLAIN_ERRORS, PLAIN_SHARE, per_side
from sigmm_utils.ticks.tape import Ticks

PARAMETERS = ("baseline", "jump", "cross_jump", "decay")
KOLMOGOROV_95 = 1.358  # the 95% quantile of Kolmogorov's distribution


@dataclass(frozen=True, eq=False, repr=False)
class HawkesFit:
    """A Hawkes flow fitted by maximum likelihood, as `Calibration.hawkes` returns it.

    While fitting, the baseline follows the tape's steady stretches, or a busy open would look like
    one long burst. It is then set so that an episode of 300 s has the tape's mean rate. The sides
    get their own decays if those differ by a tenth and by 4.5 errors, and their own other values if
    their rates differ or the Bayesian information criterion prefers it. An explosive fit is
    refused.

    Attributes
    ----------
    flow : Hawkes
        Ready for a `Market`. Where the two sides differ, its values are (ask, bid) pairs.
        Buy orders hit the ask.
    stderr : dict
        The standard error of each of the flow's values, by name, if the model is right.
    residuals : dict
        For "hawkes" and for "poisson", the fitted intensity integrated from each order to the next
        on its side. If a model is right, these rescaled waits are unit exponentials.
    """

    flow: Hawkes
    stderr: dict[str, PerSide]
    residuals: dict[str, Floats]

    @property
    def distance(self) -> dict[str, float]:
        """The Kolmogorov–Smirnov distance of each model's residuals from a unit exponential."""
        from scipy.stats import kstest  # which is slow to import

        return {
            model: float(kstest(waits, "expon", method="asymp")[0])
            for model, waits in self.residuals.items()
        }

    @property
    def critical_distance(self) -> float:
        """The distance that a true model exceeds on 5% of tapes."""
        return KOLMOGOROV_95 / math.sqrt(len(self.residuals["hawkes"]))

    @property
    def _facts(self) -> list[Fact]:
        def estimates(name: str) -> str:
            sides = zip(by_side(getattr(self.flow, name)), by_side(self.stderr[name]), strict=True)
            buys, sales = (str(Estimate(*side)) for side in sides)
            return buys if buys == sales else f"buys {buys}, sales {sales}"

        return [
            ("baseline", estimates("baseline"), "orders a second that no earlier order caused"),
            ("jump", estimates("jump"), "the rise in a side's rate at each of its orders"),
            ("cross_jump", estimates("cross_jump"), "its rise at each order of the other side"),
            ("decay", estimates("decay"), "the rate a second at which a rise fades"),
            ("branching_ratio", self.flow.branching_ratio, "orders that one order causes directly"),
        ]

    @property
    def _check(self) -> str:
        distance, limit = self.distance, self.critical_distance
        return (
            f"The fit {'passes' if distance['hawkes'] < limit else 'fails'} the time-rescaling "
            f"test at 5%. Its Kolmogorov–Smirnov distance is {distance['hawkes']:.3f}, the limit "
            f"is {limit:.3f}, and a Poisson flow's distance is {distance['poisson']:.3f}."
        )

    def __repr__(self) -> str:
        lines = (f"{name:<16}{as_text(value)}: {meaning}" for name, value, meaning in self._facts)
        return "\n".join([*lines, self._check])

    def _repr_html_(self) -> str:
        return html_view("Hawkes fit, with standard errors", self._facts, [self._check])


def fit_hawkes(ticks: Ticks, rate: PerSide) -> HawkesFit:
    """Fit all the orders, then set the baseline so that an episode has `rate` orders a second."""
    events = _events(ticks)
    best = _simplest_good_fit(events, may_be_alike=not isinstance(rate, tuple))
    _, own, cross, decay = best.point.reshape(2, 4).T
    offspring = np.array([[own[0], cross[0]], [cross[1], own[1]]])
    if (branching := np.abs(np.linalg.eigvals(offspring)).max()) >= 1:
        raise ValueError(
            f"{ticks.name}: the Hawkes fit is explosive, with a branching ratio of "
            f"{branching:.3g}; fit a steadier period, or merge bursts with merge_within"
        )

    sides = 1 if best.places is SIDES_ALIKE else 2
    counted = np.maximum(np.bincount(events.side % sides, minlength=sides), 0.5)
    counted = np.broadcast_to(counted * sides / (2 * ticks.duration), 2)
    rates = counted * by_side(rate).mean() / counted.mean()
    errors = likelihood.standard_errors(best, events).reshape(2, 4).T
    errors[0] *= rates / counted
    baseline = _baseline_for(rates, offspring, decay)[:sides]
    values = (np.resize(baseline, 2), own * decay, cross * decay, decay)
    fitted: Any = {name: per_side(each) for name, each in zip(PARAMETERS, values, strict=True)}
    flow = Hawkes(**fitted, excited_by="orders")
    stderr = {name: per_side(each) for name, each in zip(PARAMETERS, errors, strict=True)}
    poisson = np.array([counted[0], 0, 0, 1, counted[1], 0, 0, 1])
    residuals = {
        "hawkes": likelihood.rescaled_waits(best.point, events),
        "poisson": likelihood.rescaled_waits(poisson, events._replace(active_time=events.time)),
    }
    return HawkesFit(flow, stderr, residuals)


def _simplest_good_fit(events: Events, may_be_alike: bool) -> Maximum:
    """The sides share their decay unless those plainly differ, and the rest if the BIC prefers."""
    starts = likelihood.starting_points(events)
    maxima = [likelihood.maximise(events, start, OWN_DECAYS) for start in starts]
    # With a decay of its own, each side is a problem of its own, and may take another start.
    buys, sales = (max(maxima, key=lambda each: each.log_likelihoods[side]) for side in (0, 1))
    heights = np.array([buys.log_likelihoods[0], sales.log_likelihoods[1]])
    apart = Maximum(np.r_[buys.point[:4], sales.point[4:]], heights, OWN_DECAYS)
    decays, is_decay = apart.point[3::4], np.arange(8) % 4 == 3
    shared = max(
        (
            likelihood.maximise(events, np.where(is_decay, each, apart.point), ONE_DECAY)
            for each in decays
        ),
        key=lambda each: each.log_likelihoods.sum(),
    )
    # Twice the gain from one more parameter is the square of its distance in standard errors.
    if (
        2 * apart.gain_over(shared) > PLAIN_ERRORS**2
        and np.ptp(decays) > PLAIN_SHARE * decays.mean()
    ):
        return apart
    if may_be_alike:
        alike = likelihood.maximise(events, shared.point, SIDES_ALIKE)
        spared = ONE_DECAY.max() - SIDES_ALIKE.max()  # parameters
        if shared.gain_over(alike) < spared / 2 * math.log(len(events.time)):
            return alike
    return shared


def _events(ticks: Ticks) -> Events:
    time = np.array(ticks.orders["time"])
    side = (ticks.orders["side"].to_numpy() < 0).astype(np.int8)
    starts, ends = ticks.sessions.T
    session = np.searchsorted(starts, time, "right") - 1
    remaining = ends[session] - time
    observed = np.cumsum(ends - starts)[session] - remaining

    edges, rates = order_rates(ticks)
    orders = rates * np.diff(edges)
    mean_rates = orders.sum(axis=1, keepdims=True).clip(1) / ticks.duration
    stretch = np.searchsorted(ticks.locate(edges[1:-1])[0], time, "right")
    activity = (rates / mean_rates)[side, stretch]
    active_time = ((orders.cumsum(axis=1) - orders) / mean_rates)[side, stretch]
    active_time += activity * (observed - edges[stretch])
    return Events(time, side, session, remaining, activity, active_time, ticks.duration)


def _baseline_for(rates: Floats, offspring: Floats, decay: Floats) -> Floats:
    """The baselines that give these mean rates over an episode, which starts with no excitation.

    The mean excitation X obeys dX/dt = βK(μ + X) − βX, with K the `offspring`.
    """
    settling = decay[:, None] * Market().horizon * (np.eye(2) - offspring)
    shortfall = np.linalg.solve(settling, np.eye(2) - expm(-settling))
    excited = (np.eye(2) - shortfall) @ np.linalg.solve(np.eye(2) - offspring, offspring)
    return np.maximum(np.linalg.solve(np.eye(2) + excited, rates), rates / 1000)
