"""The maker's problem: an order flow, a price, a fill law and a reward. Time is in seconds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.checks import Checked, checked
from sigmm_utils._support.pickling import Portable
from sigmm_utils._support.views import field_facts, html_view
from sigmm_utils.market.fill_laws import HIGHEST_DEPTH, ExponentialLaw, FillLaw
from sigmm_utils.market.flows import Hawkes, Poisson
from sigmm_utils.market.prices import (
    Bachelier,
    PriceModel,
    PriceSurvey,
    Structure,
    not_from_rng,
    survey_price,
)
from sigmm_utils.market.scenarios import Scenario, Survey, survey
from sigmm_utils.market.sides import Floats, PerSide, by_side, each_side
from sigmm_utils.market.sizes import OrderSizes, check_sizes
from sigmm_utils.market.utilities import (
    ExponentialUtility,
    Utility,
    checked_utilities,
    takes_squared_gain,
)

MAX_INVENTORY = 1_000
MAX_ORDERS = 10_000_000  # expected in one episode
# Where orders come whatever the quote, f is a probability, and the score has a pole at f = 1.
MAX_FILL_CHANCE = 0.95
_FINE_TICK = 0.01  # in units of 1/k: rounding to it costs (k·tick)²/24 of the spread, or 4e-6
_LEAST_DAMPING = 0.01  # a flow that can explode is given room for 100 times its steady orders


@dataclass(frozen=True)
class Market(Portable, Checked):
    """The maker's problem in a simulated market. The defaults are the paper's Poisson market.

    A quote at the offset δ from the mid is filled at the rate of orders times f(kδ), and earns δ
    on each unit. The reward of an episode is that revenue, plus the gain on the inventory
    Q, less η∫Q²d[S], where [S] is the price's quadratic variation. A market cannot be changed, so
    use `dataclasses.replace` to make a variant.

    Parameters
    ----------
    flow
        When market orders arrive: a `Poisson` flow, by default, or a `Hawkes` flow.
    price
        How the mid price S moves. The default is `Bachelier()`.
    fill_decay
        k, per unit of price: how fast fills fall off with the offset. It may be an (ask, bid) pair.
    horizon
        T, the length of an episode in seconds.
    risk_aversion
        η, per unit of price: the weight of inventory risk in the reward.
    max_inventory
        The most units that the maker may hold, long or short. It may be from 1 to 1,000.
    tick
        A step in price units. Every offset that is trained, solved or scored is a multiple of it.
    fill_law
        The function f. The default is the paper's, exp(−kδ).
    terminal_penalty
        In price units. The reward loses this times Q² at the horizon, as the cost of closing out.
    scenario
        A `Scenario`, which draws the orders and the price together, in place of `flow` and `price`.
    utility
        The paper's U, whose mean is then the objective, so that `risk_aversion` plays no part. It
        is an `ExponentialUtility`, or a NumPy function of three arrays: each episode's Z less any
        terminal penalty, its I, and a third that its name chooses. `inventory` or `Q` is the last
        Q, and `I2` or `gain_squared` is I², as in the paper.
    fill_cost
        In price units, for each unit filled: the fee, less the rebate, plus adverse selection. It
        comes off the revenue Z, and may be negative.
    order_sizes
        The chance of each whole size, for up to 100 sizes, as in {1: 0.9, 5: 0.1}. An order that
        reaches a quote trades all of its size, or as much as `max_inventory` allows. It excites a
        `Hawkes` flow once, whatever its size.
    initial_inventory
        The position at time 0. A policy sees it as one fill, which earns and excites nothing.

    Examples
    --------
    >>> market = sm.Market(flow=sm.Hawkes(), horizon=60, risk_aversion=0.1)
    >>> market.inventory_penalty
    0.4
    """

    flow: Poisson | Hawkes = field(default_factory=Poisson)
    price: PriceModel = field(default_factory=Bachelier)
    fill_decay: PerSide = checked(each_side(checks.positive), 0.2)
    horizon: float = checked(checks.positive, 300.0)
    risk_aversion: float = checked(checks.non_negative, 0.05)
    max_inventory: int = 10
    tick: float | None = checked(checks.positive_or_none, None)
    fill_law: FillLaw = field(default_factory=ExponentialLaw)
    terminal_penalty: float = checked(checks.non_negative, 0.0)
    scenario: Scenario | None = None
    utility: Utility | None = None
    fill_cost: float = checked(checks.finite, 0.0)
    order_sizes: Mapping[int, float] = field(default_factory=lambda: {1: 1.0})
    initial_inventory: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.instance("flow", self.flow, Poisson, Hawkes)
        checks.instance("price", self.price, PriceModel)
        checks.instance("fill_law", self.fill_law, FillLaw)
        if self.utility is not None:
            takes_squared_gain(self.utility)  # which refuses what is no utility
        cap = checks.whole("max_inventory", self.max_inventory, 1, MAX_INVENTORY)
        checks.settle(
            self,
            max_inventory=cap,
            order_sizes=check_sizes(self.order_sizes, cap),
            initial_inventory=checks.whole("initial_inventory", self.initial_inventory, -cap, cap),
        )
        if self.scenario is not None:
            if not self.sizes.is_unit:
                raise ValueError("order_sizes must be left out: a scenario's 'order' is a size")
            checks.instance("scenario", self.scenario, Scenario)
            if (self.flow, self.price) != (Poisson(), Bachelier()):
                raise ValueError("flow and price must be left out, since a scenario draws both")
        variance = self.price_structure.variance or 0.0
        checks.finite("risk_aversion times volatility squared", self.risk_weight * variance)
        if self.typical_orders > MAX_ORDERS:
            raise ValueError(
                f"horizon and the flow's rate must give at most {MAX_ORDERS:,} orders an episode, "
                f"got {self.typical_orders:.3g}"
            )

    @cached_property
    def _survey(self) -> Survey | None:
        return None if self.scenario is None else survey(self.scenario, self.horizon)

    @property
    def sizes(self) -> OrderSizes:
        """`order_sizes`, as they were checked."""
        return cast(OrderSizes, self.order_sizes)

    @property
    def mean_size(self) -> float:
        """The mean units that an order fills when the maker holds nothing."""
        if self._survey:
            return min(self._survey.mean_size, self.max_inventory)
        return float(self.sizes.mean_fill(self.max_inventory))

    @property
    def price_structure(self) -> Structure:
        """What is known of the price beyond its paths. Of a scenario's price nothing is."""
        return Structure() if self._survey else self.price.structure()

    @cached_property
    def variance(self) -> float:
        """σ², the price's mean variance a second. If the model does not state it, it is sampled."""
        if self._survey:
            return self._survey.variance
        stated = self.price_structure.variance
        return self.price_survey.variance if stated is None else stated

    @cached_property
    def price_survey(self) -> PriceSurvey:
        """The price model's variance, and the nodes that its grid needs, from a few paths."""
        return survey_price(self.price, self.horizon)

    def require_fresh_episodes(self) -> None:
        """Refuse a scenario with only one episode, on which a learner would then be scored."""
        if self._survey and not self._survey.varies:
            raise not_from_rng(f"{type(self.scenario).__name__}.episode", "all seeds gave the same")

    @property
    def risk_weight(self) -> float:
        """η, or under a utility what is known to stand for it: γ/2 if exponential, and else 0."""
        if isinstance(self.utility, ExponentialUtility):
            return self.utility.risk_aversion / 2
        return self.risk_aversion if self.utility is None else 0.0

    def net_revenue(self, totals: Any) -> Floats:
        """Z less the terminal penalty, from the columns "revenue" and "inventory" of `totals`."""
        return totals["revenue"] - self.terminal_penalty * totals["inventory"] ** 2.0

    def utilities(self, totals: Any) -> Floats:
        """U of each episode, from the columns "revenue", "gain" and "inventory" of `totals`."""
        revenue = self.net_revenue(totals)
        return checked_utilities(self.utility, revenue, totals["gain"], totals["inventory"])

    @property
    def inventory_penalty(self) -> float:
        """φ = ησ², the mean cost of holding one unit for one second."""
        return self.risk_weight * self.variance

    @property
    def holding_time(self) -> float:
        """Roughly how many seconds a unit of inventory matters for, and at most half the horizon.

        It is 1/(2√(kφ·A/e)), where φ is the `inventory_penalty` and A/e is the rate of fills on one
        side at the offset 1/k.
        """
        fill_rate = self.typical_orders / (2 * math.e * self.horizon)
        pace = 2 * math.sqrt(fill_rate * by_side(self.fill_decay).mean() * self.inventory_penalty)
        return float(f"{1 / max(pace, 2 / self.horizon):.3g}")

    @property
    def coarse_tick(self) -> float | None:
        """The tick, unless it is so fine that rounding the best free quotes to it loses nothing."""
        matters = self.tick and self.tick * np.max(self.fill_decay) > _FINE_TICK
        return self.tick if matters else None

    @property
    def exogenous_orders(self) -> bool:
        """Whether orders come whatever the quote, which then sets only their chance to fill."""
        return self.scenario is not None or self.flow.excited_by == "orders"

    @property
    def order_rates(self) -> Floats:
        """The orders a second that hit the ask and the bid, apart from any excitation."""
        return by_side(self._survey.order_rates if self._survey else self.flow.baseline)

    @property
    def excitation(self) -> Hawkes | None:
        """The flow, if it is known to excite itself, and otherwise None."""
        return self.flow if isinstance(self.flow, Hawkes) and self.flow.jumps.any() else None

    @property
    def offset_bounds(self) -> Floats:
        """The lowest and the highest offset that the market allows, in price units.

        `offset_bounds[inventory + max_inventory, side]` is that pair. The ask is side 0.
        """
        return self._bounds(sure_fills=True)

    @property
    def learning_bounds(self) -> Floats:
        """Those within which a learner stays: a quote that is sure to fill would teach nothing."""
        return self._bounds(sure_fills=not self.exogenous_orders)

    def _bounds(self, sure_fills: bool) -> Floats:
        law = self.fill_law
        lowest = law.lowest_depth if sure_fills else law.depth_of(MAX_FILL_CHANCE)
        bounds = np.array([lowest, HIGHEST_DEPTH]) / by_side(self.fill_decay)[:, None]
        if tick := self.coarse_tick:  # so that no offset is rounded to below the law's range
            bounds[:, 0] = np.ceil(bounds[:, 0] / tick) * tick if sure_fills else bounds[:, 0]
            bounds[:, 1] = np.ceil(bounds[:, 1] / tick) * tick
        return np.tile(bounds, (2 * self.max_inventory + 1, 1, 1))

    @property
    def typical_orders(self) -> float:
        """Roughly how many orders an episode has on both sides. It sizes buffers and grids."""
        exciting = 1.0 if self.exogenous_orders else 1 / math.e  # the share filled at 1/k
        damping = max(1 - exciting * self.flow.branching_ratio, _LEAST_DAMPING)
        return float(self.order_rates.sum() * self.horizon / damping)

    @property
    def typical_rows(self) -> float:
        """Roughly how many rows an episode of a scenario has, or else `typical_orders`."""
        return self._survey.rows if self._survey else self.typical_orders

    def _repr_html_(self) -> str:
        facts = field_facts(
            self,
            flow="when market orders arrive; rates are per second and side",
            price="how the mid price moves",
            fill_decay="k: how fast fills fall off with the offset, per price unit",
            horizon="T: the length of an episode, in seconds",
            risk_aversion="η: the weight of inventory risk in the reward",
            max_inventory="the most that the maker may hold, long or short",
            tick="the step of which every offset is a multiple",
            fill_law="the shape of the fall in fills with the offset",
            terminal_penalty="the cost of the inventory at the horizon, per unit squared",
            scenario="draws the orders, the price and any signals",
            utility="U: the function of an episode's totals whose mean is the objective",
            fill_cost="what each unit filled costs: fees less rebates, plus adverse selection",
            order_sizes="the chance of each size of order",
            initial_inventory="the position at time 0",
        )
        unused: tuple[str, ...]
        unused = ("flow", "price", "order_sizes") if self.scenario else ("scenario",)
        unused += ("utility" if self.utility is None else "risk_aversion",)
        return html_view("Simulated market", [fact for fact in facts if fact[0] not in unused])
