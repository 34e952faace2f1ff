"""The same markets as a Gymnasium environment, for agents of your own. Needs the "gym" extra."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sigmm_utils._support import checks
from sigmm_utils.market import Floats, Market, by_side
from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.streaming import ASKS, BIDS
from sigmm_utils.simulation.engine import begin_episode, take_step
from sigmm_utils.simulation.randomness import TRAINING, seed_key
from sigmm_utils.simulation.simulator import Simulator

try:
    import gymnasium
except ImportError as error:
    raise ImportError('MarketEnv needs Gymnasium: pip install ".[gym]" in the clone') from error

Vector = NDArray[np.float32]

_LARGEST = 1e6  # of an observation; a typical one is under 1


class MarketEnv(gymnasium.Env[Vector, Vector]):
    """One step is one event, under quotes that are held until it comes.

    An action is (ask, bid) in [−1, 1]², and posts the offsets (1 + `reach`·action)/k. An
    observation is the signature's terms in the order of `features.names`, each over its typical
    size, with b − a, the inventory, in the place of b. Rewards add up to `Score.rewards`.
    """

    def __init__(
        self,
        market: Market | None = None,
        level: int = 3,
        *,
        price_letter: bool = False,
        quadratic_variation: bool = False,
        memory: Sequence[float] = (),
        memory_level: int = 1,
        requote_interval: float | None = None,
        reach: float = 4.0,
    ) -> None:
        self.market = Market() if market is None else checks.instance("market", market, Market)
        self.features = Features(level, price_letter, quadratic_variation, memory, memory_level)
        self.reach = checks.positive("reach", reach)
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (2,))
        self.observation_space = gymnasium.spaces.Box(-_LARGEST, _LARGEST, (len(self.features),))

        silent = np.zeros((2, len(self.features)))
        policy = SignaturePolicy.for_market(self.market, self.features, silent, requote_interval)
        self._simulator = Simulator(self.market, policy)
        self._fill_decay = by_side(self.market.fill_decay)
        self._sizes = _typical_sizes(self.market, self.features)
        self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        super().reset(seed=seed)
        self._work = self._simulator.workspace(lanes=1)
        key = seed_key(int(self.np_random.integers(2**63)), TRAINING)
        begin_episode(self._simulator.model, self._work, key)
        self._running = True
        return self._observe()

    def step(self, action: ArrayLike) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gymnasium.error.ResetNeeded("call reset before step, and after an episode's end")
        ask, bid = (1 + self.reach * checks.array("action", action, (2,))) / self._fill_decay
        model, rule = self._simulator.model, self._simulator.rule
        reward = take_step(model, rule, self._work, ask, bid)
        observation, info = self._observe()
        self._running = info["time"] < self.market.horizon
        return observation, reward, not self._running, False, info

    def _observe(self) -> tuple[Vector, dict[str, Any]]:
        terms = self._work.state[: len(self._sizes), 0].copy()
        terms[BIDS] -= terms[ASKS]
        observation = (terms / self._sizes).clip(-_LARGEST, _LARGEST).astype(np.float32)
        time = self._work.episodes["time"].item(0)
        return observation, {"time": time, "inventory": int(terms[BIDS])}


def _typical_sizes(market: Market, features: Features) -> Floats:
    fill_rate = market.typical_orders / (2 * math.e * market.horizon)
    variance = market.price.volatility**2 or 1.0

    def size(word: tuple[str, ...], half_life: float) -> float:
        span = min(market.horizon, half_life / math.log(2))
        fills, squares = max(fill_rate * span, 1.0), variance * span
        letters = {"t": span, "a": fills, "b": fills, "s": math.sqrt(squares), "qs": squares}
        return math.prod(letters[letter] for letter in word) / math.factorial(len(word))

    sizes = np.array([size(*term) for term in features.terms])
    sizes[BIDS] = market.max_inventory
    return sizes
