"""Episodes as they go when the maker does not quote, for markets that never react to the maker."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sigmm_utils._support.threads import in_threads
from sigmm_utils.market import BID, MAX_INVENTORY, Floats, Market, by_side
from sigmm_utils.market.fill_laws import HIGHEST_DEPTH, ExponentialLaw
from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.signature.features import Features
from sigmm_utils.simulation.simulator import Block, Simulator, split

Array = Any  # of whole numbers, or of floats in either precision

_MOST_CLOCK_STEPS = 5_000  # of a fine clock, in an episode that has fewer orders
_DRAWN_TOGETHER = 8  # groups of episodes for each thread, so that the simulator's lanes are full


class Steps(NamedTuple):
    """Episodes, one after another. In each step some kinds of order come, and the price moves."""

    terms: Array  # (step, term): what a policy sees at the step's start
    changes: Array  # (step, kind): what a whole fill of that order adds to the inventory
    orders: Floats  # (step, kind): how many such orders come, or are expected
    moves: Floats  # the gain on one unit held
    risks: Floats  # the penalty on one unit held, which grows with the square of the inventory
    edges: Array  # the first step of each episode, and then the number of steps
    by_order: bool  # whether a step is one order, as in a scenario, and not a while of Poisson flow


def fine_clock(market: Market) -> float:
    """A round number of seconds, within which few orders come and the best quotes change little."""
    wait = 1 / market.order_rates.max()
    longest = min(wait / 3, max(market.holding_time / 10, market.horizon / _MOST_CLOCK_STEPS))
    power = math.floor(math.log10(longest))
    rounds = (float(f"{digits}e{power}") for digits in (1, 1.5, 2, 2.5, 3, 4, 5, 7.5))
    return max(each for each in rounds if each <= longest)


class Unquoted:
    """Draws `Steps` with the chosen `rows` of the terms, from quotes that are too wide to fill."""

    def __init__(
        self, market: Market, features: Features, rows: list[int], requote_interval: float | None
    ) -> None:
        self._market, self._rows = market, rows
        plain = replace(market, fill_law=ExponentialLaw(), tick=None, utility=None)
        plain = replace(plain, initial_inventory=0, max_inventory=MAX_INVENTORY)  # no size is cut
        wide = np.zeros((2, len(features)))
        wide[:, 0] = HIGHEST_DEPTH / by_side(market.fill_decay)
        idle = SignaturePolicy.for_market(plain, features, wide, requote_interval)
        self._simulator = Simulator(plain, idle)
        self.is_random = self._simulator.grid is not None  # or else one episode stands for all
        clock = min(fine_clock(market), requote_interval or math.inf)
        self.typical_steps = market.typical_orders if market.scenario else market.horizon / clock

    def groups(self, key: np.uint64, count: int, size: int) -> Iterator[Steps]:
        """So many groups of episodes, each of this size."""

        def drawn(numbers: range) -> list[Steps]:
            blocks = map(self._columns, self._simulator.record(key, numbers))
            *columns, lengths = map(np.concatenate, zip(*blocks, strict=True))
            edges = np.append(0, lengths.cumsum())
            return [
                Steps._make([*(each[own[0] : own[-1]] for each in columns), own - own[0], by_order])
                for own in (edges[at : at + size + 1] for at in range(0, len(lengths), size))
            ]

        by_order = self._market.scenario is not None
        parts = split(range(count * size), _DRAWN_TOGETHER * size)
        for at in range(0, len(parts), 2):
            yield from itertools.chain(*in_threads(drawn, parts[at : at + 2]))

    def _columns(self, block: Block) -> tuple[Array, ...]:
        """The first five fields of `Steps` for a block's episodes, and then their lengths."""
        market, known = self._market, self._market.price_structure
        running = (block.steps["time"] < market.horizon).T
        steps = block.steps.T[running]
        duration, parts = steps["duration"], 1
        if market.scenario:
            met: Array = steps["exposure"] > 0
            changes = np.where(met[:, [BID]], 1, -1) * steps["size"][:, None]
            orders = 1.0 * met.any(axis=1)[:, None]
        else:  # a slow clock's steps are cut short, or they would limit how fast a quote fills
            parts = math.ceil(round(duration.max() / fine_clock(market), 6))
            changes = np.tile(np.kron([-1, 1], list(market.sizes)), (len(steps), 1))
            orders = np.outer(duration, np.kron(market.order_rates, list(market.sizes.values())))
        squares = steps["variation"] if known.variance is None else known.variance * duration
        moves, risks = steps["price_move"] * (not known.martingale), market.risk_weight * squares
        terms = block.features[self._rows].T[running]
        columns = terms, changes, orders / parts, moves / parts, risks / parts
        return *(each.repeat(parts, axis=0) for each in columns), parts * running.sum(axis=1)
