"""The HJB equation on a grid of inventory q and factors y, in the time left τ:

    ∂V/∂τ = LV + q·m − φq² + Σ_sides (μ + X) max_δ f(kδ)(δ + V after the fill − V)

L is the factors' generator, m the filtered trend, X the excitation and f the fill law. The
penalty φ = ησ² may depend on a factor too, and V(0) is minus the terminal penalty. Under the
exponential utility V is the certainty equivalent, η is γ/2, and a fill that is worth w counts as
(1 − exp(−γw))/γ. The offset δ is any that the market allows, or none if each would lose.
With sizes, δ is earned on each unit, and the bracket is a mean over the size that fits the cap.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import NamedTuple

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
_HALVINGS = 26  # the depth is then right to 1e-6, and its error costs only its square
_LARGEST_LOSS = 200.0  # −γw, so that its exponential stays finite
_UNREACHED = HIGHEST_DEPTH + 1e-3  # no order fills a quote past this depth


class Quotes(NamedTuple):
    asked: Floats  # (side, state), before any rounding: they move smoothly, so a table holds them
    offsets: Floats  # as they are posted
    unit_rates: Floats  # the units filled a second
    rates: Floats  # (size, side, state): the fills a second
    worth: Floats  # of each of those fills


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
            self.motion += _along_axes([*still[:axis], factor.generator, *still[axis + 1 :]])
        # Arrays of three axes are (size, side, state).
        self._chances = np.array(list(market.sizes.values()))[:, None, None]
        self._units = np.minimum.outer(list(market.sizes), cap + np.outer([1, -1], inventory))
        self._mean_units = np.maximum(np.sum(self._chances * self._units, axis=0), 1.0)
        self._fills = sparse.vstack(
            [self._fill(*each) for each in product(market.sizes, (ASK, BID))]
        )

    def _fill(self, size: int, side: int) -> sparse.csr_array:
        """The matrix that takes V to its change at a fill."""
        places = np.arange(self.shape[0])
        landing = (places + (size if side == BID else -size)).clip(0, places[-1])
        moved = np.eye(len(places))[landing] * (landing != places)[:, None]  # at the cap, no fill
        after = _along_axes([moved, *(factor.after_fill[side] for factor in self.factors)])
        return after - sparse.diags_array(self.quoted[side].astype(float))

    def changes(self, value: Floats) -> Floats:
        """What each fill does to V, less its costs."""
        return (self._fills @ value).reshape(self._units.shape) - self._units * self._fill_costs

    def quotes(self, value: Floats) -> Quotes:
        """The best quotes in each state."""
        changes = self.changes(value)
        if self.aversion and not self.market.sizes.is_unit:
            asked = self._bisect(changes)
        else:
            per_unit = np.sum(self._chances * changes, axis=0) / self._mean_units
            costs = np.where(self.quoted, -self.fill_decay * per_unit, np.inf)
            depths = [np.interp(costs[side], *self._best_depths[side]) for side in (ASK, BID)]
            asked = np.array(depths) / self.fill_decay
        offsets = np.rint(asked / self.tick) * self.tick if self.tick else asked
        rates = self.orders * _reached(self.market, offsets * self.fill_decay)
        worth = np.where(rates != 0, self._units * offsets + changes, 0.0)
        return Quotes(asked, offsets, rates * self._mean_units, rates * self._chances, worth)

    def _bisect(self, changes: Floats) -> Floats:
        """Under a utility no one cost sums up fills of many sizes, but their gain has one peak."""

        def gain(offsets: Floats) -> Floats:
            felt = self._chances * self._felt(self._units * offsets + changes)
            return _reached(self.market, k * offsets) * felt.sum(axis=0)

        k = self.fill_decay
        low, high = self.market.offset_bounds[0, :, :1], HIGHEST_DEPTH / k
        for _ in range(_HALVINGS):
            middle, nudge = (low + high) / 2, 1e-7 / k
            rising = (gain(middle + nudge) > (here := gain(middle))) | (here <= 0)
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        if self.tick:
            low = np.floor(high / self.tick) * self.tick
            low += self.tick * (gain(low + self.tick) > gain(low))
        return np.where(self.quoted & (gain(low) > 0), low, 2 * HIGHEST_DEPTH / k)

    def _felt(self, worth: Floats) -> Floats:
        """What a fill of this worth counts as."""
        if not self.aversion:
            return worth
        return -np.expm1(np.minimum(-self.aversion * worth, _LARGEST_LOSS)) / self.aversion

    def growth(self, value: Floats) -> Floats:
        """∂V/∂τ."""
        *_, rates, worth = self.quotes(value)
        return self.motion @ value + self.income + np.sum(rates * self._felt(worth), axis=(0, 1))

    def generator(self, value: Floats) -> sparse.csc_array:
        """The state's generator under the best quotes, which is the Jacobian of `growth` too.

        Under the exponential utility each fill is weighed by the marginal utility after it.
        """
        *_, rates, worth = self.quotes(value)
        weights = (rates * (1 - self.aversion * self._felt(worth))).reshape(-1, len(value))
        starts = len(value) * np.arange(len(weights))
        summing = sparse.diags_array(weights, offsets=starts, shape=self._fills.shape[::-1])
        return sparse.csc_array(self.motion + summing @ self._fills)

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
                raise unsolved("the utility or a penalty is so severe that it needs too many steps")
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
            raise unsolved("its value blows up, as where the maker can make the flow explode")
        return solution.y.T


def unsolved(reason: str) -> ValueError:
    return ValueError(f"no exact optimum for this market: {reason}")


def _along_axes(matrices: Sequence[Floats | sparse.sparray]) -> sparse.csr_array:
    """The matrix that applies each of `matrices` along its own axis of the state."""
    return reduce(
        lambda left, right: sparse.kron(left, right, format="csr"), map(sparse.csr_array, matrices)
    )


def _reached(market: Market, depths: Floats) -> Floats:
    """The share of orders that reach each depth."""
    return market.fill_law.share(np.minimum(depths, _UNREACHED)) * (depths < _UNREACHED)


@np.errstate(all="ignore")
def _best_depths(market: Market, side: int, lowest: float | None) -> tuple[Floats, Floats]:
    """Costs c of a fill, and the depths d that maximise f(d)(d − c), both in units of 1/k."""
    fill_decay = by_side(market.fill_decay)[side]
    lowest = market.offset_bounds[0, side, 0] * fill_decay if lowest is None else lowest
    aversion = absolute_aversion(market) / fill_decay
    if tick := market.coarse_tick:
        costs, depths = _between_ticks(market, tick * fill_decay, lowest, aversion)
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
    shares = _reached(market, ticks)
    odds = shares[1:] / (shares[:-1] - shares[1:])
    if aversion:
        costs = ticks[:-1] - np.log1p(-odds * np.expm1(-aversion * tick)) / aversion
    else:
        costs = ticks[:-1] - odds * tick
    ends = np.r_[costs[0] - tick, costs, costs[-1] + tick]
    return ends, np.r_[ticks[0], ticks[:-1] + tick / 2, ticks[-1]]
