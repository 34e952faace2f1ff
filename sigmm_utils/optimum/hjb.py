"""The HJB equation on a grid of inventory q and factors y, in the time left τ:

    ∂V/∂τ = LV + q·m − φq² + Σ_sides (μ + X) max_δ f(kδ)(δ + V after the fill − V)

L is the factors' generator, m the filtered trend, X the excitation and f the fill law. The
penalty φ = ησ² may depend on a factor too, and V(0) is minus the terminal penalty. Under the
exponential utility V is the certainty equivalent, η is γ/2, and a fill that is worth w counts as
(1 − exp(−γw))/γ. The offset δ is any that the market allows, or none if each would lose.
With sizes, δ is earned on each unit, and the bracket is a mean over the size that fits the cap.
"""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import spsolve

from sigmm_utils.market import ASK, BID, Floats, Market, by_side
from sigmm_utils.market.fill_laws import HIGHEST_DEPTH
from sigmm_utils.optimum.closed_form import absolute_aversion
from sigmm_utils.optimum.factors import Factor

# Of the time steps, relative to the value. The first is for a factor's grid, or a tick's kinks.
_TOLERANCE_ON_GRIDS, _TOLERANCE = 1e-6, 1e-9
_MOST_EVALUATIONS = 30_000  # the paper's markets take under a thousand
_DEPTH_NODES = 4001  # a hundredth of 1/k apart; a quote's error costs only its square
_UNREACHED = HIGHEST_DEPTH + 1e-3  # no order fills a quote past this depth


class Equation:
    """A state is one point of `shape`, flattened. Arrays of two rows are by side: ask, bid.

    Quotes are no tighter than the market allows, or than `lowest_depth` if that is given.
    """

    def __init__(
        self, market: Market, factors: Sequence[Factor], lowest_depth: float | None = None
    ) -> None:
        cap = market.max_inventory
        self.market, self.factors = market, factors
        self.filters = [factor.filter for factor in factors if factor.filter]
        self.shape = (2 * cap + 1, *(len(factor.trend) for factor in factors))
        self.fill_decay = by_side(market.fill_decay)[:, None]
        self.negligible = 1e-9 / self.fill_decay.max()  # a value
        self.aversion, self.tick = absolute_aversion(market), market.coarse_tick
        self._best_depths = [_best_depths(market, side, lowest_depth) for side in (ASK, BID)]

        places = np.indices(self.shape).reshape(len(self.shape), -1)
        inventory = places[0] - cap
        held = 1.0 * (np.arange(-cap, cap + 1) == market.initial_inventory)
        self.start = reduce(np.kron, [factor.start for factor in factors], held)  # the state's law
        self.quoted: NDArray[np.bool_] = np.array([inventory > -cap, inventory < cap])

        self.orders = self.quoted * market.order_rates[:, None]
        penalty = market.risk_weight * inventory**2.0
        self.at_horizon = 0.0 - market.terminal_penalty * inventory**2.0
        self._fill_costs = np.full(self.quoted.shape, market.fill_cost)
        rise_in_square = 1 + 2 * np.outer([-1, 1], inventory)  # of q², at a fill
        self.income = -penalty * (market.price.structure().variance or 0.0)
        self.motion = sparse.csr_array((len(inventory), len(inventory)))
        for axis, factor in enumerate(factors, start=1):
            self.orders += self.quoted * factor.orders[:, places[axis]]
            self.income += inventory * factor.trend[places[axis]]
            self.income -= penalty * factor.variance[places[axis]]
            if factor.impact is not None:
                move, square = factor.impact[:, places[axis]]
                self._fill_costs += move + market.risk_weight * square * rise_in_square
            still = [sparse.eye_array(size) for size in self.shape]
            self.motion += _product([*still[:axis], factor.generator, *still[axis + 1 :]])
        # From here on, rates count units and not orders, and a fill's worth is that of one unit.
        self.room = cap + np.outer([1, -1], inventory)
        self.units = np.maximum(market.sizes.mean_fill(self.room), 1.0)
        self.orders *= self.units
        per_unit = map(sparse.diags_array, 1 / self.units)
        self.fills = [each @ self.fill(side, market.sizes) for side, each in enumerate(per_unit)]

    def fill(self, side: int, sizes: Mapping[int, float]) -> sparse.csr_array:
        """The matrix that takes V to its change at a fill."""
        moves = [factor.after_fill[side] for factor in self.factors]
        count, way = self.shape[0], -1 if side == ASK else 1
        quoting, landing = np.arange(count - 1) + (side == ASK), np.zeros((count, count))
        for size, chance in sizes.items():
            landing[quoting, np.clip(quoting + way * size, 0, count - 1)] += chance
        after = _product([landing, *moves])
        return after - sparse.diags_array(self.quoted[side].astype(float))

    def asked(self, value: Floats) -> Floats:
        """The best offsets before any rounding, which move smoothly, so a table can hold them."""
        return self._asked(self._changes(value))

    def quotes(self, value: Floats) -> tuple[Floats, Floats, Floats]:
        """The best offsets, the rates at which they fill, and what a fill is then worth."""
        offsets = self._asked(change := self._changes(value))
        if self.tick:
            offsets = np.rint(offsets / self.tick) * self.tick
        rates = self.orders * reached(self.market, offsets * self.fill_decay)
        return offsets, rates, np.where(rates != 0, offsets + change, 0.0)

    def _changes(self, value: Floats) -> Floats:
        return np.array([fill @ value for fill in self.fills]) - self._fill_costs

    def _asked(self, changes: Floats) -> Floats:
        costs = np.where(self.quoted, -self.fill_decay * changes, np.inf)
        depths = [np.interp(costs[side], *self._best_depths[side]) for side in (ASK, BID)]
        return np.array(depths) / self.fill_decay

    def growth(self, value: Floats) -> Floats:
        """∂V/∂τ."""
        _, rates, worth = self.quotes(value)
        if self.aversion:
            worth = -np.expm1(-self.aversion * worth) / self.aversion
        return self.motion @ value + self.income + (rates * worth).sum(axis=0)

    def generator(self, value: Floats) -> sparse.csc_array:
        """The state's generator under the best quotes, which is the Jacobian of `growth` too.

        Under the exponential utility each fill is weighed by the marginal utility after it.
        """
        _, rates, worth = self.quotes(value)
        rates = rates * np.exp(-self.aversion * worth)
        ask, bid = (sparse.diags_array(rates[side]) @ self.fills[side] for side in (ASK, BID))
        return sparse.csc_array(self.motion + ask + bid)

    def occupation(self, value: Floats) -> Floats:
        """The share of an episode spent in each state, if it ended at an exponential time."""
        leaving = sparse.eye_array(len(value)) - self.market.horizon * self.generator(value).T
        return spsolve(leaving, self.start)

    @np.errstate(over="ignore", invalid="ignore")
    def integrate(self, times_left: Floats, first: Floats | None = None) -> Floats:
        """V[time left, state], from the horizon or from the values at the `first` of those times.

        The steps are implicit, since a whole day may settle in a second.
        """
        tolerance = _TOLERANCE_ON_GRIDS if self.factors or self.tick else _TOLERANCE
        scale = min(self.market.typical_orders, 1.0) / self.fill_decay.max()
        budget = iter(range(_MOST_EVALUATIONS, 0, -1))

        def growth(_: float, value: Floats) -> Floats:
            if not next(budget, 0):
                raise ValueError(
                    f"no exact optimum for this market: {_MOST_EVALUATIONS:,} steps have not "
                    "solved its HJB equation, since the utility or a penalty is so severe"
                )
            return self.growth(value)

        solution = solve_ivp(
            growth,
            (times_left[0], times_left[-1]),
            self.at_horizon if first is None else first,
            method="BDF",
            t_eval=times_left,
            jac=lambda _, value: self.generator(value),
            rtol=tolerance,
            atol=10 * tolerance * scale,
        )
        if not solution.success:
            raise ValueError(
                "no exact optimum for this market: its HJB equation blows up, as it does where "
                "the maker can make the flow explode at a profit"
            )
        return solution.y.T


def _product(matrices: Sequence[Floats | sparse.sparray]) -> sparse.csr_array:
    """The matrix that applies each of `matrices` along its own axis of the state."""
    return reduce(
        lambda left, right: sparse.kron(left, right, format="csr"), map(sparse.csr_array, matrices)
    )


def reached(market: Market, depths: Floats) -> Floats:
    """The share of orders that reach each depth."""
    return market.fill_law.share(np.minimum(depths, _UNREACHED)) * (depths < _UNREACHED)


def _best_depths(market: Market, side: int, lowest: float | None) -> tuple[Floats, Floats]:
    """Costs c of a fill, and the depths d that maximise f(d)(d − c), both in units of 1/k."""
    fill_decay = by_side(market.fill_decay)[side]
    lowest = market.offset_bounds[0, side, 0] * fill_decay if lowest is None else lowest
    aversion = absolute_aversion(market) / fill_decay
    with np.errstate(all="ignore"):
        if market.coarse_tick:
            costs, depths = _between_ticks(
                market, market.coarse_tick * fill_decay, lowest, aversion
            )
        else:
            costs, depths = _free_depths(market, lowest, aversion)
    if not (np.isfinite(costs).all() and (np.diff(costs) > 0).all()):
        raise ValueError(
            "fill_law must have f·f″ < 2f′² at every depth for the best quote to be unique, "
            f"got {market.fill_law!r}"
        )
    return costs, depths


def _free_depths(market: Market, lowest: float, aversion: float) -> tuple[Floats, Floats]:
    """There c = d − r with r = −f/f′, or ln(1 + gr)/g under the exponential utility, g = γ/k."""
    depths = np.linspace(lowest, HIGHEST_DEPTH, _DEPTH_NODES)
    margins = -1 / np.gradient(np.log(market.fill_law.share(depths)), depths, edge_order=2)
    costs = depths - (np.log1p(aversion * margins) / aversion if aversion else margins)
    withdrawing = HIGHEST_DEPTH + np.array([[0.0, 1e-9], [0.0, 1.0]])  # where even the last loses
    return np.append(costs, withdrawing[0]), np.append(depths, withdrawing[1])


def _between_ticks(
    market: Market, tick: float, lowest: float, aversion: float
) -> tuple[Floats, Floats]:
    """The cost at which two neighbouring ticks earn the same, and the depth half-way between them.

    So the depth at any cost rounds to the best tick. The last tick is one that no order reaches.
    """
    ticks = tick * np.arange(round(lowest / tick), _UNREACHED // tick + 2)
    shares = reached(market, ticks)
    odds = shares[1:] / (shares[:-1] - shares[1:])
    if aversion:
        costs = ticks[:-1] - np.log1p(-odds * np.expm1(-aversion * tick)) / aversion
    else:
        costs = ticks[:-1] - odds * tick
    ends = np.r_[costs[0] - tick, costs, costs[-1] + tick]
    return ends, np.r_[ticks[0], ticks[:-1] + tick / 2, ticks[-1]]
