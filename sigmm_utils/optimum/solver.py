"""`solve`: choose the method that is exact for a market, and check that it has converged."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from sigmm_utils._support import checks
from sigmm_utils._support.views import html_view
from sigmm_utils.market import Bachelier, ExponentialUtility, Floats, InformedFlow, Market, Poisson
from sigmm_utils.market.fill_laws import LOWEST_DEPTH
from sigmm_utils.market.utilities import name_of
from sigmm_utils.optimum.closed_form import absolute_aversion, closed_form, times_left
from sigmm_utils.optimum.factors import factors, spells
from sigmm_utils.optimum.hjb import Equation, unsolved
from sigmm_utils.optimum.requoting import HOLDING_COST, requote_interval
from sigmm_utils.policy import TablePolicy

GRID_TOLERANCE = 2e-4  # of the value, from one grid to the next
FIRST_CAP = 12  # just above the paper's, so that its markets are solved whole at the first try
MAX_REFINEMENTS = 5  # a trend's grid has then grown tenfold
MAX_STATES = 40_000  # past it, the sparse solves of the implicit steps take too long
_INSTEAD = "train and evaluate still work, and compare sets one policy beside another"


@dataclass(frozen=True)
class Optimum:
    """The best that any maker can do in a market, as `solve` returns it.

    Attributes
    ----------
    value
        The highest expected reward of an episode, in price units. Under an `ExponentialUtility` it
        is the highest certainty equivalent.
    policy
        A policy that earns it, to within the small cost of holding quotes between events.
    is_bound
        If true, `value` is only an upper bound: it is what a maker would earn who saw the hidden
        regime, which is the volatility's, or the spell of an `InformedFlow`. `policy` is then the
        best one that ignores the regime, and earns less.
    is_certainty_equivalent
        Whether `value` is one, as it is under an `ExponentialUtility`.
    """

    value: float
    policy: TablePolicy
    is_bound: bool = False
    is_certainty_equivalent: bool = False

    def _repr_html_(self) -> str:
        if self.is_bound:
            facts = [("value", self.value, "what a maker who saw the regime would earn")]
            blind = {"The best policy that ignores the regime, which earns less": self.policy}
            return html_view("Upper bound on the optimum", facts, details=blind)
        objective = "certainty equivalent" if self.is_certainty_equivalent else "expected reward"
        facts = [("value", self.value, f"the highest {objective} of an episode")]
        return html_view("Exact optimum", facts, details={"The policy that earns it": self.policy})


class _Solution(NamedTuple):
    equation: Equation
    times_left: Floats
    values: Floats  # [time left, state]

    @property
    def value(self) -> float:
        value = float(self.values[-1] @ self.equation.start)
        # A maker who holds nothing can earn 0 by not quoting, so less than that is rounding.
        return value if self.equation.market.initial_inventory else max(value, 0.0)

    def agrees_with(self, other: "_Solution") -> bool:
        return math.isclose(
            self.value, other.value, rel_tol=GRID_TOLERANCE, abs_tol=self.equation.negligible
        )


def solve(market: Market) -> Optimum:
    """The exact optimum of a market, for quotes that move at will, on the grid of any tick.

    Parameters
    ----------
    market
        A simulated `Market`. Where no exact answer is known, as for a price model, a scenario or a
        utility of your own, or where the solution does not converge, a ValueError says why.

    Returns
    -------
    Optimum
        The best expected reward and its policy. For `SwitchingVolatility` and `InformedFlow` it
        is a bound.

    Examples
    --------
    >>> import sigmm_utils as sm
    >>> round(sm.solve(sm.Market()).value, 2)
    445.39
    """
    if obstacle := _obstacle(checks.instance("market", market, Market)):
        raise ValueError(f"no exact optimum is known for {obstacle}; {_INSTEAD}")
    with threadpool_limits(1):  # the matrices are small, and one market gives one answer
        if isinstance(market.scenario, InformedFlow):
            return _informed(market, market.scenario)
        solution = _converged(market) if factors(market, 0) else _memoryless(market)
        _check_uncrossed(solution)
        if market.price.structure().regimes is None:
            policy, has_utility = _policy(market, solution), market.utility is not None
            return Optimum(solution.value, policy, is_certainty_equivalent=has_utility)
    blind = solve(replace(market, price=Bachelier(math.sqrt(market.variance))))
    return Optimum(solution.value, blind.policy, is_bound=True)


def _informed(market: Market, flow: InformedFlow) -> Optimum:
    """But for its fills, this is a Poisson market whose variance includes the jumps'."""
    volatility = math.sqrt(flow.volatility**2 + 2 * flow.rate * flow.jump**2)
    plain = replace(market, scenario=None, flow=Poisson(flow.rate), price=Bachelier(volatility))
    times = times_left(plain)

    def solved(seen: bool) -> _Solution:
        # Every order fills a quote at the mid, so a tighter one would gain nothing.
        equation = Equation(plain, [spells(flow, seen)], lowest_depth=0.0)
        return _Solution(equation, times, equation.integrate(times))

    return Optimum(solved(seen=True).value, _policy(plain, solved(seen=False)), is_bound=True)


def _obstacle(market: Market) -> str:
    """What in the market has no known equation, if anything."""
    known, flow = market.price_structure, market.excitation
    model = type(market.scenario or market.price).__name__
    if not isinstance(market.utility, ExponentialUtility | None):
        return f"the utility {name_of(market.utility)}, only for an ExponentialUtility"
    if market.utility and not known.is_steady:
        return f"an ExponentialUtility with {model}, only with a Bachelier price"
    if market.scenario is not None:  # a subclass of ours may draw anything
        return "" if type(market.scenario) is InformedFlow else f"the scenario {model}"
    has_trend = known.variance is not None and known.trend is not None
    if not (known.is_steady or has_trend or (known.martingale and known.regimes is not None)):
        return f"the price model {model}"
    if flow and market.exogenous_orders:
        return 'a flow with excited_by="orders", whose excitation a policy cannot see in its fills'
    if flow and has_trend:
        return "a Hawkes flow with a HiddenTrend price, since a policy's table has only two factors"
    if flow and flow.branching_ratio >= 1:
        return (
            "a flow that the maker can make explode at a profit: jump and cross_jump over decay "
            f"must give a branching ratio below 1, got {flow.branching_ratio:.3g}"
        )
    return ""


def _check_uncrossed(solution: _Solution) -> None:
    """The equation treats each side alone, but a quoter never lets ask + bid fall below 0."""
    equation, value = solution.equation, solution.values[-1]
    _, offsets, rates, *_ = equation.quotes(value)
    moved = np.minimum(offsets.mean(axis=0), 0.0)
    loss = (rates * equation.fill_decay * moved**2 / 2).sum(axis=0) @ equation.occupation(value)
    if loss * equation.market.horizon > HOLDING_COST * abs(solution.value) + equation.negligible:
        cause = "to excite the flow; jump is too large beside decay and baseline"
        if equation.market.fill_cost < 0:
            cause = "to earn the rebate; fill_cost is too far below zero"
        raise unsolved(f"it would pay the maker to cross their own quotes {cause}")


def _memoryless(market: Market) -> _Solution:
    equation, times, values = Equation(market, ()), times_left(market), closed_form(market)
    return _Solution(equation, times, equation.integrate(times) if values is None else values)


def _converged(market: Market) -> _Solution:
    """Refine the factors' grids until two in a row give the same value."""
    coarse = _smallest_cap(market)
    for refinement in range(1, MAX_REFINEMENTS + 1):
        fine = _on_grid(market, coarse.equation.market.max_inventory, refinement)
        if fine.agrees_with(coarse):
            return fine
        coarse, last = fine, coarse.value
    raise unsolved(f"it has not converged: the finest grids give {last:.6g} and {coarse.value:.6g}")


def _smallest_cap(market: Market) -> _Solution:
    """The coarsest solution, without the inventories that are too large to add to the value."""
    # Past this inventory even the tightest quote unwinds too slowly, and V is no longer smooth.
    law, worth = market.fill_law, 1 / max(np.max(market.fill_decay), absolute_aversion(market))
    unwinding = market.order_rates.min() * law.share(np.array(law.lowest_depth))
    bearable = math.sqrt(unwinding * worth / (market.inventory_penalty or math.ulp(1)))
    first = max(int(min(bearable / 2, FIRST_CAP)), *market.sizes, abs(market.initial_inventory))
    narrow = _on_grid(market, min(first, market.max_inventory), 0)
    while (cap := narrow.equation.market.max_inventory) < market.max_inventory:
        wide = _on_grid(market, min(2 * cap, market.max_inventory), 0)
        if wide.agrees_with(narrow):
            return wide
        narrow = wide
    return narrow


def _on_grid(market: Market, cap: int, refinement: int) -> _Solution:
    capped, grids = replace(market, max_inventory=cap), factors(market, refinement)
    states = (2 * cap + 1) * math.prod(len(factor.trend) for factor in grids)
    if states > MAX_STATES:
        raise unsolved(f"its max_inventory needs {states:,} states, of at most {MAX_STATES:,}")
    equation, times = Equation(capped, grids), times_left(capped)
    last = _last_moments(capped, refinement, times)
    if len(last) < len(times):
        last = np.vstack([last, equation.integrate(times[len(last) - 1 :], last[-1])[1:]])
    return _Solution(equation, times, last)


def _last_moments(market: Market, refinement: int, times: Floats) -> Floats:
    """V at the first of `times`, for as long as a heavy terminal penalty is being run from.

    V then swings by the whole penalty from one excitation to the next, and a polynomial through
    it would overshoot. Later it falls only as |q|·ln τ/k.
    """
    fill_decay, cap = np.max(market.fill_decay), market.max_inventory
    rough = Equation(market, factors(market, refinement, monotone=True))
    if not market.excitation or fill_decay * market.terminal_penalty * cap < -LOWEST_DEPTH:
        return rough.at_horizon[None]
    values = rough.integrate(times)
    rise = fill_decay * np.diff(values - values @ rough.start[:, None], axis=0).max(axis=1)
    return values[: np.flatnonzero(rise > cap).max(initial=-1) + 2]


def _policy(market: Market, solution: _Solution) -> TablePolicy:
    equation, times, values = solution
    offsets = np.array([equation.quotes(value).asked.T for value in values[::-1]])
    nodes = [len(each.nodes) for each in equation.filters]
    offsets = offsets.reshape(len(times), equation.shape[0], *nodes, 2)
    # Inventories that were left out quote as the nearest one that was solved: only to unwind.
    solved = equation.market.max_inventory
    inventory = np.arange(-market.max_inventory, market.max_inventory + 1)
    return TablePolicy.for_market(
        market,
        times=market.horizon - times[::-1],
        offsets=offsets[:, inventory.clip(-solved, solved) + solved],
        filters=equation.filters,
        requote_interval=requote_interval(*solution),
    )
