"""The same markets as a Gymnasium environment, for agents of your own. Needs the "gym" extra.

Importing this module registers the id "sigmm/Market-v0".
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sigmm_utils._support import checks
from sigmm_utils.market import ExternalMarket, Market
from sigmm_utils.market.source import Stepper
from sigmm_utils.signature.features import Memory
from sigmm_utils.signature.streaming import ASKS, BIDS
from sigmm_utils.simulation.stepper import MarketStepper

try:
    import gymnasium
except ImportError as error:
    raise ImportError('MarketEnv needs Gymnasium: pip install ".[gym]" in the clone') from error

Vector = NDArray[np.float32]

_LARGEST = 1e6  # of an observation; a typical one is under 1


class MarketEnv(gymnasium.Env[Vector, Vector]):
    """A market in which one step is one event, and quotes are held until that event comes.

    An action is (ask, bid) in [−1, 1]², and posts the offsets (1 + `reach`·action)/k. On a
    `RecordedMarket`, its `mean_depth` takes the place of 1/k. An observation is the signature's
    terms in the order of `features.names`, each divided by its typical size, with the inventory
    in the place of the word b. The rewards of the steps add up to the episode's reward, as
    `Score.rewards` defines it. Do not discount them, because steps differ in length.

    Parameters
    ----------
    market
        A `Market`, by default the paper's, or a `RecordedMarket`.
    level, letters, memory, memory_level, nested
        What the agent sees, as in `train`.
    requote_interval
        Seconds between steps that the clock ends, as in `train`.
    reach
        How far an action of 1 moves a quote, in units of 1/k.
    render_mode
        With "ansi", `render` returns a line of text about the latest step.

    Examples
    --------
    >>> env = gymnasium.make("sigmm/Market-v0", level=1)
    >>> observation, info = env.reset(seed=0)
    >>> info
    {'time': 0.0, 'inventory': 0}
    """

    metadata = {"render_modes": ["ansi"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        market: Market | ExternalMarket | None = None,
        level: int = 3,
        *,
        letters: Sequence[str] = (),
        memory: Memory = (),
        memory_level: int = 1,
        nested: bool = False,
        requote_interval: float | None = None,
        reach: float = 4.0,
        render_mode: str | None = None,
    ) -> None:
        self.market = Market() if market is None else market
        self.reach = checks.positive("reach", reach)
        self.render_mode = checks.one_of("render_mode", render_mode, (None, "ansi"))
        new_stepper: Any = (
            self.market.stepper
            if isinstance(self.market, ExternalMarket)
            else partial(MarketStepper, checks.instance("market", self.market, Market))
        )
        self._stepper: Stepper = new_stepper(
            level,
            requote_interval,
            letters=letters,
            memory=memory,
            memory_level=memory_level,
            nested=nested,
        )
        self.features = self._stepper.features
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (2,))
        self.observation_space = gymnasium.spaces.Box(-_LARGEST, _LARGEST, (len(self.features),))
        self._running, self._earned = False, 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """Begin a new episode, at time 0 with no inventory.

        Parameters
        ----------
        seed
            Fixes this episode and those that follow it.
        options
            Gymnasium's interface has this argument, and it is not used.

        Returns
        -------
        observation, info
            The scaled signature, and a dictionary with the "time" in seconds and the "inventory".
        """
        super().reset(seed=seed)
        self._stepper.begin(int(self.np_random.integers(2**63)))
        self._running, self._earned = True, 0.0
        return self._observe()

    def step(self, action: ArrayLike) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """Post a pair of quotes, and hold them until the next event.

        Parameters
        ----------
        action
            (ask, bid), each from −1 to 1. A larger number quotes farther from the mid.

        Returns
        -------
        observation, reward, terminated, truncated, info
            The reward is that of this step, in price units. `terminated` is true at the horizon,
            and `truncated` is always false. The other two are as in `reset`.
        """
        if not self._running:
            raise gymnasium.error.ResetNeeded("call reset before step, and after an episode's end")
        ask, bid = (1 + self.reach * checks.array("action", action, (2,))) * self._stepper.unit
        reward = self._stepper.step(ask, bid)
        observation, info = self._observe()
        self._running, self._earned = info["time"] < self.market.horizon, self._earned + reward
        return observation, reward, not self._running, False, info

    def render(self) -> Any:
        """The time, inventory and reward so far as a line of text, or None with no render mode."""
        if self.render_mode is None:
            return None
        time, inventory = self._observe()[1].values()
        return f"{time:.3f} s: inventory {inventory:+d}, reward so far {self._earned:.6g}"

    def _observe(self) -> tuple[Vector, dict[str, Any]]:
        terms = self._stepper.terms.copy()
        terms[BIDS] -= terms[ASKS]
        observation = (terms / self._stepper.sizes).clip(-_LARGEST, _LARGEST).astype(np.float32)
        return observation, {"time": self._stepper.time, "inventory": int(terms[BIDS])}


if "sigmm/Market-v0" not in gymnasium.registry:  # a reload of this module comes here again
    gymnasium.register("sigmm/Market-v0", entry_point=f"{__name__}:MarketEnv")
