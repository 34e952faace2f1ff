"""`calibrate`: the market that a recording of trades and quotes implies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sigmm_utils._support import checks
from sigmm_utils._support.estimates import Estimate, jackknife_ratios
from sigmm_utils._support.views import html_view
from sigmm_utils.market import Bachelier, Floats, Market, Poisson
from sigmm_utils.market.sides import PerSide
from sigmm_utils.ticks.fit import shifts
from sigmm_utils.ticks.fit.depths import BLOCKS, fit_depths
from sigmm_utils.ticks.fit.hawkes import HawkesFit, fit_hawkes
from sigmm_utils.ticks.tape import Ticks

SUBSAMPLES = 10  # offsets of the volatility's grid
SPANS, SPAN_SECONDS = 2000, (1.0, 30.0)  # spans to a tape: long enough for flicker to die out
MOST_GRID_POINTS = 2e6
SPANS_PER_CELL = 10  # moves of the mid in each cell in which we look for a shift of volatility
LOPSIDED_SHARE, LOPSIDED_ERRORS = 0.025, 4.5  # how far from a half the share of buys must be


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
    volatility : float
        σ, in units of price per √s.
    stderr : dict
        The standard error of each of those three, by name.
    reach : pandas.DataFrame
        The orders a second that were seen to reach each of 40 depths, beside the fitted law.
    warnings : tuple of str
        Each way in which the data or the fitted market may mislead.
    buy_share : Estimate
        The share of the orders that were buys, and its standard error.
    """

    ticks: Ticks
    rate: float
    fill_decay: float | None
    volatility: float
    stderr: dict[str, float]
    reach: pd.DataFrame
    warnings: tuple[str, ...]
    buy_share: Estimate = Estimate(0.5, 0.0)  # noqa: RUF009 - it is immutable

    @property
    def side_rates(self) -> PerSide:
        """`rate`, or the rates of buys and of sales where they differ by a tenth, beyond chance."""
        share, error = self.buy_share
        if abs(share - 0.5) <= max(LOPSIDED_SHARE, LOPSIDED_ERRORS * error):
            return self.rate
        least = 0.5 / len(self.ticks.orders)  # a market's rates must be positive
        return 2 * self.rate * max(share, least), 2 * self.rate * max(1 - share, least)

    @property
    def market(self) -> Market:
        """The Poisson market with these values. Change the rest with `dataclasses.replace`.

        Its flow has the `side_rates`. Its risk aversion η makes inventory as costly, beside the
        worth of the order flow, as it is in the paper: ησ²k/A has the paper's value.
        """
        if self.fill_decay is None:
            raise ValueError(f"{self.ticks.name}: {self.warnings[0]}")
        paper = Market()
        penalty = paper.inventory_penalty * np.mean(paper.fill_decay) / np.mean(Poisson().rate)
        penalty *= self.rate / self.fill_decay
        return Market(
            flow=Poisson(self.side_rates),
            price=Bachelier(self.volatility),
            fill_decay=self.fill_decay,
            risk_aversion=penalty / self.volatility**2 if self.volatility else 0.0,
        )

    @cached_property
    def hawkes(self) -> HawkesFit:
        """The self-exciting flow that fits the orders' times best. Fitted when first asked for."""
        return fit_hawkes(self.ticks, self.side_rates)

    def __repr__(self) -> str:
        units = {
            "rate": "orders a second on each side",
            "fill_decay": "per unit of price",
            "volatility": "units of price per √s",
        }
        lines = [
            f"{name:<11}{getattr(self, name):.4g} ± {error:.2g} {units[name]}"
            for name, error in self.stderr.items()
        ]
        if isinstance(sides := self.side_rates, tuple):
            lines[0] += f" on average: {sides[0]:.4g} buys and {sides[1]:.4g} sales"
        return "\n".join([*lines, *self.warnings])

    def _repr_html_(self) -> str:
        meanings = {
            "rate": "A: orders a second on each side",
            "fill_decay": "k: how fast fills fall off with the offset, per price unit",
            "volatility": "σ: price units per √s",
        }
        fitted = {name: Estimate(getattr(self, name), error) for name, error in self.stderr.items()}
        facts = [(name, fitted.get(name), meaning) for name, meaning in meanings.items()]
        return html_view(
            f"Fit to {self.ticks.name}, with standard errors",
            [*facts, ("buy_share", self.buy_share, "the share of the orders that were buys")],
            [f"Warning: {warning}" for warning in self.warnings],
            {"The ticks": self.ticks},
        )


def calibrate(ticks: Ticks, min_depth: float = 0.0) -> Calibration:
    """Fit the rate of orders A, the fill decay k and the volatility σ to recorded ticks.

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
        The three values with their errors, any warnings, and a `market` to train in.

    Examples
    --------
    >>> import sigmm_utils as sm
    >>> fit = sm.calibrate(sm.read_ticks(*sm.simulate_ticks(sm.Market())))
    >>> round(fit.rate, 1), round(fit.fill_decay, 1), round(fit.volatility), fit.warnings
    (0.5, 0.2, 2, ())
    """
    checks.instance("ticks", ticks, Ticks)
    estimates, reach, warnings = fit_depths(ticks, checks.non_negative("min_depth", min_depth))
    estimates["volatility"], variances = _volatility(ticks)
    buys, sales = shifts.orders_by_side(ticks, BLOCKS)
    rates, volatilities = shifts.order_rates(ticks), shifts.volatilities(variances, ticks.duration)
    warnings += shifts.describe_shift(rates, "the rate of orders on one side", "a second")
    warnings += shifts.describe_shift(volatilities, "the volatility", "per √s")
    return Calibration(
        ticks,
        rate=estimates["rate"].mean,
        fill_decay=estimates["fill_decay"].mean if "fill_decay" in estimates else None,
        volatility=estimates["volatility"].mean,
        stderr={name: estimate.stderr for name, estimate in estimates.items()},
        reach=reach,
        warnings=(*warnings, *ticks.warnings),
        buy_share=Estimate.of_jackknife(jackknife_ratios(buys, buys + sales)),
    )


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
