"""One price path an episode, the same for every policy.

Policies are filled at different times, so, as in the paper, the path is drawn on a fine grid of
its own. Between nodes the price stands still, where interpolating would let a policy see the next
node early.
"""

import math
from abc import ABC, abstractmethod
from functools import lru_cache
from threading import Lock
from typing import Any

import numpy as np

from sigmm_utils._support.compiled import inline
from sigmm_utils._support.threads import thread_count
from sigmm_utils.market import Floats, Market
from sigmm_utils.market.prices import checked_paths
from sigmm_utils.simulation.randomness import normal
from sigmm_utils.simulation.records import Lanes

NODE_SLACK = 1e-6  # of a node's width; without it, rounding could lose the node at the horizon
_MOST_NODES = 2**24
_NODES_PER_ORDER = 12
_NODES_PER_TIME_CONSTANT = 32
_LARGEST_BLOCK = 256  # episodes, which is enough to hide the cost of a model's loop over time
_BLOCK_NUMBERS = 2**22


class Draws(ABC):
    """What a market does whatever the maker quotes, drawn ahead: a line of numbers an episode."""

    block: int  # episodes that are drawn together
    nodes_per_second = 0.0  # if a line is the price on a grid
    width = 0  # of a row, if a line is a scenario's rows

    @staticmethod
    def fitting(numbers: float) -> int:
        """The largest power of two of episodes of so many `numbers` that a block has room for."""
        return 2 ** int(math.log2(max(_BLOCK_NUMBERS // numbers, 1)))

    def blocks(self, episodes: range) -> list[range]:
        """`episodes`, cut where one block ends and the next begins."""
        starts = range(episodes.start - episodes.start % self.block, episodes.stop, self.block)
        return [range(max(n, episodes.start), min(n + self.block, episodes.stop)) for n in starts]

    @abstractmethod
    def paths(self, key: np.uint64, episodes: range) -> Floats:
        """The lines of `episodes` of one block."""


class PriceGrid(Draws):
    """A market's prices, drawn a block of episodes at a time.

    Episode n of a key is always the same row of the same block, whoever asks for it.
    """

    def __init__(self, market: Market) -> None:
        self._market, self._model = market, market.price
        time_constants = market.price.structure().fastest_rate * market.horizon
        nodes = max(
            market.price_survey.nodes,
            _NODES_PER_ORDER * market.typical_orders,
            _NODES_PER_TIME_CONSTANT * time_constants,
        )
        self.nodes = math.ceil(min(nodes, _MOST_NODES))
        self.nodes_per_second = self.nodes / market.horizon
        self.block = min(self.fitting(self.nodes), _LARGEST_BLOCK)
        # For each recent (key, block): a lock, and a list that gets its prices when drawn.
        self._recent: Any = lru_cache(thread_count() + 1)(lambda *_: (Lock(), []))

    def __reduce__(self) -> tuple[Any, ...]:
        """Locks cannot be pickled, and the prices can be drawn again."""
        return PriceGrid, (self._market,)

    def paths(self, key: np.uint64, episodes: range) -> Floats:
        block, first = divmod(episodes.start, self.block)
        lock, drawn = self._recent(key, block)
        with lock:  # threads that share a block wait for one of them to draw it
            if not drawn:
                drawn.append(self.draw(key, block, self.block))
        return drawn[0][first : first + len(episodes)]

    def hidden(self, key: np.uint64, episodes: range) -> Floats | None:
        """The model's hidden state along the same paths, if it shows one."""
        block, first = divmod(episodes.start, self.block)
        _, hidden = self._model.paths_and_hidden(self._times(), self.block, random_for(key, block))
        return None if hidden is None else hidden[first : first + len(episodes)]

    def draw(self, key: np.uint64, block: int, episodes: int) -> Floats:
        """The paths of a block that has only so many `episodes`."""
        paths = self._model.paths(self._times(), episodes, random_for(key, block))
        return checked_paths(self._model, paths, (episodes, self.nodes + 1))

    def _times(self) -> Floats:
        return np.linspace(0, self._market.horizon, self.nodes + 1)


def random_for(key: np.uint64, block: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64([int(key), block]))


@inline
def move_price(
    path: Floats, nodes_per_second: float, episodes: Lanes, steps: Lanes, lane: int
) -> None:
    """Bring the price up to the episode's time, and note its change and its quadratic variation."""
    first = episodes.node[lane]
    latest = min(int(episodes.time[lane] * nodes_per_second + NODE_SLACK), len(path) - 1)
    variation = 0.0
    for node in range(first, latest):
        variation += (path[node + 1] - path[node]) ** 2
    episodes.node[lane] = latest
    steps.price_move[lane], steps.variation[lane] = path[latest] - path[first], variation


@inline
def diffuse(volatility: float, episodes: Lanes, steps: Lanes, lane: int) -> None:
    """A Brownian price needs no grid if nobody watches it: each step's move is one normal draw."""
    duration = episodes.time[lane] - steps.time[lane]
    steps.price_move[lane] = volatility * math.sqrt(duration) * normal(episodes, lane)
