"""`calibrate`: the market that a recording of trades and quotes implies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sigmm_utils._support import checks
from sigmm_utils._support.estimates import Estimate, jackknife_ratios
from sigmm_utils._support.views import Fact, as_text, html_view
from sigmm_utils.market import Bachelier, Floats, Market, PerSide, Poisson, by_side
from sigmm_utils.ticks.files.arrays import even_sample
from sigmm_utils.ticks.fit import shifts, sides
from sigmm_utils.ticks.fit.depths import fit_depths
from sigmm_utils.ticks.fit.hawkes import HawkesFit, fit_hawkes
from sigmm_utils.ticks.fit.sides import BLOCKS, BOTH, MIN_ORDERS, has_both_sides, ratios
from sigmm_utils.ticks.tape import Ticks

SUBSAMPLES = 10  # offsets of the volatility's grid
SPANS, SPAN_SECONDS = 2000, (1.0, 30.0)  # spans to a tape: long enough for flicker to die out
MOST_GRID_POINTS = 2e6
SPANS_PER_CELL = 10  # moves of the mid in each cell in which we look for a shift of volatility
COST_ORDERS = 100_000  # the most that the cost of a fill is measured on, evenly spaced
COST_ROUNDS = 10  # in which the cost of a fill and the offset that allows for it settle


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """A market fitted to recorded ticks, as `calibrate` returns it. Print it for a report.

    In the fitted law, A·exp(−kδ) orders a second on each side reach a distance δ from the mid.

    Attributes
    ----------
    ticks : Ticks
        The data that were fitted.
    rate : float
        A, in orders a second, as the mean of the two sides.
    fill_decay : float or None
        k, per unit of price. It is None where the data cannot give it, and `warnings` says why.
    side_rates, side_decays : float or tuple
        `rate` and `fill_decay`, or a pair for buys and for sales where those plainly differ.
    volatility : float
        σ, in units of price per √s.
    fill_cost : float
        Adverse selection: how far the mid moves against a fill, in units of price. It is measured
        on at most 100,000 orders, evenly spaced, and its error is that of this sample.
    stderr : dict
        The standard error of `rate`, `fill_decay`, `volatility` and `fill_cost`, by name.
    reach : pandas.DataFrame
        The orders a second that were seen to reach each of 40 depths, beside the fitted law.
    warnings : tuple of str
        Each way in which the data or the fitted market may mislead.
    """

    ticks: Ticks
    rate: float
    fill_decay: float | None
    side_rates: PerSide
    side_decays: PerSide | None
    volatility: float
    fill_cost: float
    stderr: dict[str, float]
    reach: pd.DataFrame
    warnings: tuple[str, ...]

    @property
    def market(self) -> Market:
        """The Poisson market with these values. Change the rest with `dataclasses.replace`.

        It has the `side_rates` and the `side_decays`, and the `fill_cost` unless that is within
        chance of zero. Add your fee to it. Its risk aversion η makes inventory as costly, beside
        the worth of the order flow, as it is in the paper: ησ²k/A has the paper's value.
        """
        if self.fill_decay is None or self.side_decays is None:
            raise ValueError(f"{self.ticks.name}: {self.warnings[0]}")
        penalty = papers_penalty(self.rate, 1 / self.fill_decay)
        shown = Estimate(self.fill_cost, self.stderr["fill_cost"], BLOCKS - 1).sign
        return Market(
            flow=Poisson(self.side_rates),
            price=Bachelier(self.volatility),
            fill_decay=self.side_decays,
            risk_aversion=penalty / self.volatility**2 if self.volatility else 0.0,
            # Any less would send quotes past the mid, where the tape says nothing of the law.
            fill_cost=max(self.fill_cost, -1 / self.fill_decay) if shown else 0.0,
        )

    @cached_property
    def hawkes(self) -> HawkesFit:
        """The self-exciting flow that fits the orders' times best. Fitted when first asked for."""
        return fit_hawkes(self.ticks, self.side_rates)

    @property
    def _facts(self) -> list[Fact]:
        meanings = {
            "rate": "A, in orders a second on each side",
            "fill_decay": "k, how fast fills fall off with the offset, per price unit",
            "volatility": "σ, in price units per √s",
            "fill_cost": "the mid's move against a fill, in price units",
        }
        for name, pair in ("rate", self.side_rates), ("fill_decay", self.side_decays):
            if isinstance(pair, tuple):
                meanings[name] += f"; {pair[0]:.4g} for buys, and {pair[1]:.4g} for sales"
        fitted = {name: Estimate(getattr(self, name), error) for name, error in self.stderr.items()}
        return [(name, fitted.get(name), meaning) for name, meaning in meanings.items()]

    def __repr__(self) -> str:
        lines = (f"{name:<11}{as_text(value)}: {meaning}" for name, value, meaning in self._facts)
        return "\n".join([*lines, *self.warnings])

    def _repr_html_(self) -> str:
        return html_view(
            f"Fit to {self.ticks.name}, with standard errors",
            self._facts,
            [f"Warning: {warning}" for warning in self.warnings],
            {"The ticks": self.ticks},
        )


def papers_penalty(rate: float, mean_depth: float) -> float:
    """The inventory penalty φ that gives φk/A the paper's value."""
    paper = Market()
    ratio = paper.inventory_penalty * np.mean(paper.fill_decay) / paper.order_rates.mean()
    return float(ratio * rate * mean_depth)


def calibrate(ticks: Ticks, min_depth: float = 0.0) -> Calibration:
    """Fit the rate of orders A, the fill decay k, the volatility σ and the cost of a fill.

    Parameters
    ----------
    ticks : Ticks
        What `read_ticks` returned. It must hold at least 50 market orders.
    min_depth : float
        Fit A and k only to the orders that reach this far from the mid, in units of price. A is
        then the law's value at the mid rather than a count of orders. This suits markets in
        which most orders stop at the best quote.

    Returns
    -------
    Calibration
        The four values with their errors, any warnings, and a `market` to train in.

    Examples
    --------
    >>> import sigmm_utils as sm
    >>> fit = sm.calibrate(sm.read_ticks(*sm.simulate_ticks(sm.Market())))
    >>> round(fit.rate, 1), round(fit.fill_decay, 1), round(fit.volatility), fit.warnings
    (0.5, 0.2, 2, ())
    """
    checks.instance("ticks", ticks, Ticks)
    estimates, side_rates, side_decays, reach, warnings = fit_depths(
        ticks, checks.non_negative("min_depth", min_depth)
    )
    estimates["volatility"], variances = _volatility(ticks)
    estimates["fill_cost"] = _fill_cost(ticks, side_decays)
    rates, volatilities = shifts.order_rates(ticks), shifts.volatilities(variances, ticks.duration)
    warnings += shifts.describe_shift(rates, "the rate of orders on one side", "a second")
    warnings += shifts.describe_shift(volatilities, "the volatility", "per √s")
    return Calibration(
        ticks,
        rate=estimates["rate"].mean,
        fill_decay=estimates["fill_decay"].mean if "fill_decay" in estimates else None,
        side_rates=side_rates,
        side_decays=side_decays,
        volatility=estimates["volatility"].mean,
        fill_cost=estimates["fill_cost"].mean,
        stderr={name: estimate.stderr for name, estimate in estimates.items()},
        reach=reach,
        warnings=(*warnings, *ticks.warnings),
    )


def _fill_cost(ticks: Ticks, decays: PerSide | None) -> Estimate:
    """The mid's move against the maker, while a unit is held, after orders that reach its quote.

    That quote stands at 1/k plus the cost, and deeper orders may cost more, so we iterate. The
    sides count equally, since a maker buys as much as it sells, and a drift then cancels.
    """
    orders = (ticks.orders[name].to_numpy() for name in ("time", "side", "mid", "depth"))
    time, side, mid, depth = (even_sample(values, COST_ORDERS).copy() for values in orders)
    paper, sold = Market(), side < 0
    hold = paper.holding_time * paper.order_rates.sum() * ticks.duration / len(ticks.orders)
    ends = ticks.sessions[np.searchsorted(ticks.sessions[:, 0], time, "right") - 1, 1]
    moves = side * (ticks.mid(np.minimum(time + min(hold, paper.horizon / 2), ends)) - mid)
    cells = np.repeat(np.arange(BLOCKS), np.diff(sides.block_edges(ticks, time))) + BLOCKS * sold

    def mean_move(filling: Floats) -> Estimate:
        totals = (np.bincount(cells, each, 2 * BLOCKS) for each in (moves * filling, filling))
        moved, counts = (total.reshape(2, BLOCKS) for total in totals)
        means = ratios(moved, counts)
        return Estimate.of_jackknife(means[:2].mean(0) if has_both_sides(counts) else means[BOTH])

    cost = mean_move(np.ones(len(time)))
    if decays is None:
        return cost
    spare, allowed = depth - (1 / by_side(decays)).take(sold), -np.inf
    for _ in range(COST_ROUNDS):
        wanted = cost.mean * abs(cost.sign)
        reaching = spare >= wanted
        if wanted - allowed < cost.stderr or np.count_nonzero(reaching) < MIN_ORDERS:
            break
        allowed, cost = wanted, mean_move(reaching)
    return cost


def _volatility(ticks: Ticks) -> tuple[Estimate, Floats]:
    """σ² as the growth of the mid's variance from h to 2h, in which bounce and flicker cancel.

    The second result is the variance a second over the span h, in equal cells of the time observed.
    """
    span = min(np.clip(ticks.duration / SPANS, *SPAN_SECONDS), ticks.duration / (2 * BLOCKS))
    step = max(span / SUBSAMPLES, ticks.duration / MOST_GRID_POINTS)
    times, session = ticks.locate(np.arange(0, ticks.duration, step))
    moves = np.diff(ticks.mid(times)) * (np.diff(session) == 0)  # none across a gap
    path, lag = np.r_[0, moves.cumsum()], SUBSAMPLES
    first, second = path[lag:-lag] - path[: -2 * lag], path[2 * lag :] - path[lag:-lag]
    squares = (first**2 + second**2) / 2
    growth = (first + second) ** 2 - squares
    if growth.sum() <= 0:  # all noise, or too short a sample: the plain estimate is an upper bound
        growth = squares
    variances = jackknife_ratios(*_totals(growth, BLOCKS)) / (lag * step)
    cells = int(np.clip(len(squares) // (lag * SPANS_PER_CELL), 1, shifts.MOST_CELLS))
    by_cell = np.divide(*_totals(squares, cells)) / (lag * step)
    return Estimate.of_jackknife(np.sqrt(np.maximum(variances, 0))), by_cell


def _totals(values: Floats, parts: int) -> tuple[Floats, Floats]:
    """The sum and the number of the values in each of so many equal parts."""
    edges = np.arange(parts) * len(values) // parts
    return np.add.reduceat(values, edges), np.diff(edges, append=len(values))
