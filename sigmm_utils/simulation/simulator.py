"""From a market and a policy to plain arrays."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.vectors import GROUP
from sigmm_utils.market import NO_FILL, Bachelier, Floats, Market
from sigmm_utils.market.scenarios import MAX_ROWS
from sigmm_utils.policy.base import Policy, with_cap
from sigmm_utils.policy.rule import new_readouts
from sigmm_utils.signature.letters import EVENT
from sigmm_utils.signature.streaming import new_state
from sigmm_utils.simulation.engine import Dynamics, Workspace, run_episodes
from sigmm_utils.simulation.fills import fill_curve
from sigmm_utils.simulation.flows import flow_of
from sigmm_utils.simulation.prices import Draws, PriceGrid
from sigmm_utils.simulation.records import EPISODE_LANES, LANES, STEP, STEP_LANES, TOTALS, Records
from sigmm_utils.simulation.scenarios import ScenarioRows

_BLOCK_BYTES = 2**25  # what a recorded block should stay under
_MAX_EPISODE_BYTES = 2**30
_SPARE_ROOM = 1.5  # times a scenario's mean number of steps, since they may come in bursts


class Block(NamedTuple):
    """Episodes recorded side by side."""

    episodes: Records  # (lane,)
    steps: Records  # (step, lane)
    features: Floats  # (feature, step, lane): what the policy saw at each step's start
    by_order: bool = False  # whether each step meets one order, and not both sides' rates


def _dynamics(market: Market, policy: Policy, draws: Draws | None, volatility: float) -> Dynamics:
    known, sizes = market.price_structure, market.sizes
    chances = np.column_stack([list(sizes), np.cumsum(list(sizes.values()))])
    return Dynamics(
        flow=flow_of(market.flow),
        fills=fill_curve(market),
        nodes_per_second=draws.nodes_per_second if draws else 0.0,
        volatility=volatility,
        row_width=draws.width if draws else 0,
        horizon=market.horizon,
        policy_horizon=policy.horizon,
        requote_interval=policy.requote_interval or math.inf,
        tick=market.tick or 0.0,
        rounding_band=0.0,
        inventory_penalty=market.risk_aversion * (known.variance or 0.0),
        variation_penalty=market.risk_aversion * (known.variance is None),
        terminal_penalty=market.terminal_penalty,
        fill_cost=market.fill_cost,
        gain_weight=float(not known.martingale),
        max_fills=MAX_ROWS + 1 if market.scenario else int(10 * market.typical_orders) + 1000,
        sizes=np.empty((0, 2)) if sizes.is_unit else chances,
    )


class Simulator:
    """Plays a policy in a market. Episode `n` of a `key` has the same luck under every policy.

    Where the reward does not need the price, as in the paper's markets, it is drawn only for a
    policy that watches it, or if one of these asks for it.

    Parameters
    ----------
    with_price
        Draw the price, for the gain on inventory. A Brownian one is drawn at the events alone.
    same_price_path
        Draw it on a grid, which is slower but gives every policy the same path.
    """

    def __init__(
        self,
        market: Market,
        policy: Policy,
        with_price: bool = False,
        same_price_path: bool = False,
    ) -> None:
        checks.instance("policy", policy, Policy)
        if market.utility is not None:
            raise ValueError(
                "utility must be left out where each step needs a reward, as in MarketEnv: a "
                "utility values only a whole episode. train, evaluate and simulate take one"
            )
        if market.horizon > policy.horizon:
            raise ValueError(
                f"horizon must be at most the policy's {policy.horizon:g} s, got {market.horizon:g}"
            )
        unseen = sorted(policy.needs - ({"price", "order"} if market.scenario else {"price"}))
        if unseen := unseen if market.scenario else [*unseen, *policy.signals]:
            raise ValueError(
                f"the policy watches {', '.join(map(repr, unseen))}, which a simulated market does "
                "not have: play it on recorded ticks, with replay or a RecordedMarket. A Scenario "
                "has orders and signals, but no book"
            )
        known, volatility = market.price_structure, 0.0
        on_grid = same_price_path or "price" in policy.needs or not known.is_steady
        self.grid: Draws | None = None
        if market.scenario:
            self.grid = ScenarioRows(market, policy.signals)
        elif with_price and type(market.price) is Bachelier and not on_grid:
            volatility = market.price.volatility
        elif with_price or on_grid:
            self.grid = PriceGrid(market)
        self.model = _dynamics(market, policy, self.grid, volatility)
        self._market, self.max_fills = market, self.model.max_fills
        self.follow(policy)
        self.first_terms = np.eye(1, self.rule.stream.increments)[0]  # of the empty path
        if market.initial_inventory:
            self.first_terms = policy.start(market.initial_inventory).terms
        clock_events = market.horizon / self.model.requote_interval
        self.likely_steps = int(clock_events + market.typical_rows) + 64

    @property
    def rounding_band(self) -> float:
        """In ticks, from 0 to 1: the band in which a quote is a mix of two, as in `mixed_quote`."""
        return self.model.rounding_band

    @rounding_band.setter
    def rounding_band(self, ticks: float) -> None:
        self.model = self.model._replace(rounding_band=float(ticks) if self.model.tick else 0.0)

    def follow(self, policy: Policy) -> None:
        """Quote by another policy of the same horizon, clock and features."""
        own_tick = policy.rule.tick * (policy.tick != self._market.tick)
        self.rule = policy.rule._replace(bounds=_shared_bounds(self._market, policy), tick=own_tick)

    def totals(self, key: np.uint64, episodes: range) -> Records:
        """What each episode came to."""
        totals = np.zeros(len(episodes), TOTALS)
        for part in self._within_blocks(episodes):
            work = self.workspace(min(GROUP, len(part)), self._draws(key, part))
            kept = totals[part.start - episodes.start : part.stop - episodes.start]
            run_episodes(self.model, self.rule, work, kept, key, part.start)
        return totals

    def record(self, key: np.uint64, episodes: range, features: bool = True) -> Iterator[Block]:
        """Every step of each episode, in blocks of bounded size."""
        rows = self.rule.weights.shape[1] if features else 0
        room = self.likely_steps
        if self._market.scenario:  # a learner's step is then an order, and any other's a row
            room = int(_SPARE_ROOM * (self._market.typical_orders if features else room)) + 64
        for part in self._within_blocks(episodes):
            yield from self._record(key, part, rows, room)

    def _record(self, key: np.uint64, episodes: range, rows: int, room: int) -> Iterator[Block]:
        episode_bytes = room * (STEP.itemsize + 8 * rows)
        if episode_bytes > _MAX_EPISODE_BYTES:
            raise ValueError(
                f"an episode of {room:,} events and {rows:,} features is over the limit of "
                f"{_MAX_EPISODE_BYTES:,} bytes: lower horizon or level, or raise requote_interval"
            )
        fitting = max(_BLOCK_BYTES // episode_bytes, 1)
        for part in split(episodes, min(LANES, 1 << (fitting.bit_length() - 1))):
            work = self.workspace(len(part), self._draws(key, part), room, rows)
            totals = np.zeros(len(part), TOTALS)
            count = run_episodes(self.model, self.rule, work, totals, key, part.start)
            if count <= room:
                if by_order := bool(rows and self.model.row_width):
                    _pad(work, count, self._market.horizon)
                yield Block(totals, work.steps[:count], work.features[:, :count], by_order)
            else:  # the same luck again, with the room that it turned out to need
                yield from self._record(key, part, rows, count)

    def _within_blocks(self, episodes: range) -> list[range]:
        return self.grid.blocks(episodes) if self.grid else [episodes]

    def _draws(self, key: np.uint64, episodes: range) -> Floats | None:
        return self.grid.paths(key, episodes) if self.grid else None

    def workspace(
        self, lanes: int, draws: Floats | None, room: int = 0, rows: int = 0
    ) -> Workspace:
        """For `lanes` episodes at a time, with `room` to keep steps and `rows` of features."""
        state = new_state(self.rule.stream, lanes)
        return Workspace(
            state=state,
            offsets=new_readouts(self.rule, state),
            episodes=np.zeros(1, EPISODE_LANES),
            latest_steps=np.zeros(1, STEP_LANES),
            draws=np.empty((0, 0)) if draws is None else draws,
            event=np.zeros(1, EVENT),
            first_terms=self.first_terms,
            steps=np.empty((room, lanes), STEP),
            features=np.empty((rows, room | 1, lanes)),  # odd, or the rows share cache sets
        )


def _pad(work: Workspace, count: int, horizon: float) -> None:
    """Follow each episode's last order with steps of no duration, up to `count`."""
    blank = np.zeros((), STEP)
    blank["time"], blank["side"] = horizon, NO_FILL
    for lane, kept in enumerate(work.episodes["kept"][0, : work.steps.shape[1]]):
        work.steps[kept:count, lane], work.features[:, kept:count, lane] = blank, 0.0


def split(episodes: range, size: int) -> list[range]:
    return [episodes[start : start + size] for start in range(0, len(episodes), size)]


def _shared_bounds(market: Market, policy: Policy) -> Floats:
    """The policy's bounds, no tighter than the market's, up to the lower of their caps."""
    cap = min(market.max_inventory, policy.max_inventory)
    own = policy.bounds[policy.max_inventory - cap : policy.max_inventory + cap + 1]
    return with_cap(np.maximum(own, market.offset_bounds[0, :, :1]))
