"""Whole episodes, event by event, for figures and analysis."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sigmm_utils._support import checks
from sigmm_utils._support.threads import in_threads
from sigmm_utils.market import ASK, BID, NO_FILL, Floats, Market
from sigmm_utils.market.scenarios import Rows
from sigmm_utils.policy import Policy
from sigmm_utils.simulation.prices import NODE_SLACK, PriceGrid
from sigmm_utils.simulation.randomness import EVALUATION, seed_key
from sigmm_utils.simulation.records import LANES, STEP, Records
from sigmm_utils.simulation.scenarios import ScenarioRows
from sigmm_utils.simulation.simulator import Simulator, split

MAX_RECORDED_STEPS = 100_000_000


class Snapshots(NamedTuple):
    """Episodes seen at fixed times: each array is (episode, time), and `offsets` has sides too.

    `gain` and `price` are those of the latest event, since the price is read only at events.
    """

    inventory: NDArray[np.int32]
    offsets: Floats
    fills: NDArray[np.int64]  # on both sides, so far
    price: Floats
    revenue: Floats  # Z
    gain: Floats  # I
    reward: Floats  # as in `Score.rewards`
    realised: Floats  # as in `Score.realised`


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Arrays of (episode, step). A step runs from one event to the next, under held quotes.

    Shorter episodes end in steps of no duration. A utility values only a whole episode, so under
    one the rewards here, and in `at`, are those of the wealth: Z + I, less any terminal penalty.
    """

    market: Market
    time: Floats  # at the step's start
    duration: Floats
    inventory: NDArray[np.int32]  # during the step
    offsets: Floats  # with a last axis of ask and bid; inf where a side is off
    side: NDArray[np.int8]  # of the fill that ends the step: 0 ask, 1 bid, −1 none
    size: NDArray[np.int32]  # the units of that fill, or 0
    price: Floats  # its change since time 0, at the step's end
    reward: Floats
    hidden: Floats | None = None  # what drives the price, such as its trend, at the step's end
    rows: tuple[Rows, ...] = ()  # what a scenario returned for each episode

    def at(self, times: ArrayLike) -> Snapshots:
        """The state of each episode at each of `times`."""
        times = checks.array("times", times, (None,))
        if ((times < 0) | (times > self.market.horizon)).any():
            raise ValueError(f"times must be from 0 to the horizon of {self.market.horizon:g} s")
        current = np.array([np.searchsorted(row, times, side="right") - 1 for row in self.time])
        episode = np.arange(len(current))[:, None]

        def so_far(amounts: NDArray) -> NDArray:
            return (np.cumsum(amounts, axis=1) - amounts)[episode, current]

        inventory = self.inventory[episode, current]
        moves = np.diff(self.price, axis=1, prepend=0.0)
        margins = np.moveaxis(self.offsets, 2, 0) - self.market.fill_cost
        earned = self.size * np.select([self.side == ASK, self.side == BID], margins)
        exposed = self.inventory
        if self.market.scenario:  # the move in an order's row meets the position after the fill
            exposed = exposed + np.where(self.side == BID, self.size, -self.size)
        revenue, gain = so_far(earned), so_far(exposed * moves)
        held = times - self.time[episode, current]
        market = without_utility(self.market)
        penalty = market.risk_aversion * (market.price_structure.variance or 0.0)
        reward = so_far(self.reward) - penalty * inventory**2 * held
        closing_cost = market.terminal_penalty * inventory**2.0 * (times == market.horizon)
        return Snapshots(
            inventory=inventory,
            offsets=self.offsets[episode, current],
            fills=so_far(self.side != NO_FILL),
            price=so_far(moves),
            revenue=revenue,
            gain=gain,
            reward=reward,
            realised=realised_reward(self.market, revenue - closing_cost, gain, reward),
        )


def without_utility(market: Market) -> Market:
    """The market to simulate. A utility is applied afterwards, in place of the penalty."""
    checks.instance("market", market, Market)
    return market if market.utility is None else replace(market, utility=None, risk_aversion=0.0)


def realised_reward(market: Market, revenue: Floats, gain: Floats, reward: Floats) -> Floats:
    """The reward with the price's own randomness in it. Its mean is that of `reward`.

    For a martingale it is the paper's Z − ηI², since E[I²] is then the mean of [I] = ∫Q²d[S]. For
    any other price the two differ, and `reward`, Z + I − η[I], is already what was realised.
    """
    if market.price_structure.martingale and market.utility is None:
        return revenue - market.risk_aversion * gain**2
    return reward


def simulate(market: Market, policy: Policy, episodes: int = 1_000, seed: int = 1) -> Paths:
    """Every event of the episodes that `evaluate` plays under the same seed.

    Under an `ExponentialUtility` they are others, since `evaluate` then thins the order flow.

    Parameters
    ----------
    market
        A simulated `Market`. On recorded ticks, use `replay`.
    policy, seed
        As in `evaluate`.
    episodes
        How many to play. Together they may have about 100 million events.

    Returns
    -------
    Paths
        Arrays with a row for each episode and a column for each step between two events.

    Examples
    --------
    >>> import sigmm_utils as sm
    >>> paths = sm.simulate(sm.Market(), sm.solve(sm.Market()).policy, episodes=3)
    >>> paths.at([0, 150, 300]).inventory.shape
    (3, 3)
    """
    simulator = Simulator(without_utility(market), policy, same_price_path=True)
    episodes = checks.whole("episodes", episodes, 1, MAX_RECORDED_STEPS // simulator.likely_steps)
    key = seed_key(checks.seed(seed), EVALUATION)

    def record(part: range) -> list[Records]:
        return [block.steps.T.copy() for block in simulator.record(key, part, features=False)]

    parts = in_threads(record, split(range(episodes), 4 * LANES))
    steps = _padded([block for part in parts for block in part], market.horizon)
    if market.utility is not None and market.price_structure.martingale:
        steps["reward"] += steps["inventory"] * steps["price_move"]
    steps["size"] *= steps["side"] != NO_FILL
    kept = ("time", "duration", "inventory", "offsets", "side", "size", "reward")
    hidden, rows = None, []
    if isinstance(draws := simulator.grid, ScenarioRows):
        rows = [deepcopy(draws.rows(key, episode)) for episode in range(episodes)]
    elif isinstance(draws, PriceGrid):
        hidden = _hidden(draws, key, steps["time"] + steps["duration"])
    return Paths(
        market,
        price=np.cumsum(steps["price_move"], axis=1),
        hidden=hidden,
        rows=tuple(rows),
        **{name: np.ascontiguousarray(steps[name]) for name in kept},
    )


def _hidden(grid: PriceGrid, key: np.uint64, times: Floats) -> Floats | None:
    """The price model's hidden state at `times`, which have a row an episode."""
    nodes = np.minimum(times * grid.nodes_per_second + NODE_SLACK, grid.nodes).astype(int)
    found = []
    for part in grid.blocks(range(len(times))):
        if (hidden := grid.hidden(key, part)) is None:
            return None
        found.append(np.take_along_axis(hidden, nodes[part.start : part.stop], axis=1))
    return np.concatenate(found)


def _padded(blocks: list[Records], horizon: float) -> Records:
    """One array, in which every episode ends with at least one step of no duration."""
    longest = max(block.shape[1] for block in blocks)
    steps = np.empty((sum(map(len, blocks)), longest + 1), STEP)
    first = 0
    for block in blocks:
        rest = block[:, -1:].copy()  # no fill ends an episode, so its last quotes and stock stand
        rest["time"] = horizon
        rest["duration"] = rest["price_move"] = rest["reward"] = 0.0
        steps[first : first + len(block), : block.shape[1]] = block
        steps[first : first + len(block), block.shape[1] :] = rest
        first += len(block)
    return steps
