"""One simulated episode at a time, under quotes that come from outside."""

import math
from typing import Any

import numpy as np

from sigmm_utils.market import Floats, Market, by_side
from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.signature.features import Features, Term
from sigmm_utils.signature.letters import INVENTORY
from sigmm_utils.simulation.engine import begin_episode, take_step
from sigmm_utils.simulation.prices import PriceGrid
from sigmm_utils.simulation.randomness import EVALUATION, TRAINING, seed_key
from sigmm_utils.simulation.simulator import Simulator


class MarketStepper:
    """Connects `MarketEnv` to the simulator, which draws each fill by a law.

    Attributes
    ----------
    features, terms, sizes
        What the agent sees, the values of those terms now, and the typical size of each.
    unit
        The ask's and the bid's offset under an action of 0.
    time
        Seconds since the episode began.
    """

    def __init__(
        self, market: Market, level: int, requote_interval: float | None, **features: Any
    ) -> None:
        self.features = Features.for_market(market, level, **features)
        self.sizes = _typical_sizes(market, self.features)
        self.unit = 1 / by_side(market.fill_decay)
        silent = np.zeros((2, len(self.features)))
        policy = SignaturePolicy.for_market(market, self.features, silent, requote_interval)
        self._policy, self._simulator = policy, Simulator(market, policy)

    @property
    def terms(self) -> Floats:
        return self._work.state[: len(self.sizes), 0]

    @property
    def time(self) -> float:
        return self._work.episodes["time"].item(0)

    def begin(self, seed: int, episode: int | None = None, inventory: int | None = None) -> None:
        """A fresh episode, or the one of this number that `evaluate` plays under this seed."""
        simulator, draws, number = self._simulator, None, episode or 0
        key = seed_key(seed, TRAINING if episode is None else EVALUATION)
        if isinstance(simulator.grid, PriceGrid) and episode is None:  # which needs no whole block
            draws = simulator.grid.draw(key, 0, episodes=1)
        elif simulator.grid:
            draws = simulator.grid.paths(key, range(number, number + 1))
        self._work = simulator.workspace(1, draws)
        if inventory is not None:
            self._work = self._work._replace(first_terms=self._policy.start(inventory).terms)
        begin_episode(self._work, key, number)

    def step(self, ask: float, bid: float) -> float:
        """Hold these offsets until the next event, and return the reward until then."""
        return take_step(self._simulator.model, self._simulator.rule, self._work, ask, bid)


def _typical_sizes(market: Market, features: Features) -> Floats:
    """A letter whose size the market does not tell, such as a user's own, is left unscaled."""
    fill_rate = market.typical_orders / (2 * math.e * market.horizon)
    variance = market.variance or 1.0

    def size(word: tuple[str, ...], half_life: float) -> float:
        span = min(market.horizon, half_life / math.log(2))
        fills, squares = max(fill_rate * span, 1.0), variance * span
        units = fills * market.mean_size
        known = {"t": span, "a": units, "b": units, "s": math.sqrt(squares), "qs": squares}
        known["order_flow"] = math.sqrt(2 * math.e * fills) * market.mean_size
        known[INVENTORY] = market.max_inventory
        return math.prod(known.get(letter, 1.0) for letter in word) / math.factorial(len(word))

    return np.array(
        [
            size(*term) if isinstance(term, Term) else size(*term.first) * size(*term.second)
            for term in features.terms
        ]
    )
