"""The same markets as a Gymnasium environment, for agents of your own. Needs the "gym" extra.

Importing this module registers the id "sigmm/Market-v0".
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sigmm_utils._support import checks
from sigmm_utils.market import ExternalMarket, Market
from sigmm_utils.signature.streaming import ASKS, BIDS
from sigmm_utils.simulation.evaluation import MAX_EPISODES
from sigmm_utils.simulation.stepper import MarketStepper

try:
    import gymnasium
except ImportError as error:
    raise ImportError('MarketEnv needs Gymnasium: pip install ".[gym]" in the clone') from error

Vector = NDArray[np.float32]

_BOUND = 1e6  # of an observation; a typical one is under 1
_OPTIONS = ("inventory", "episode", "evaluation_seed")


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
    level
        The length of the longest word that the agent sees.
    requote_interval
        Seconds between steps that the clock ends, as in `train`.
    reach
        How far an action of 1 moves a quote, in units of 1/k.
    render_mode
        With "ansi", `render` returns a line of text about the latest step, and with "rgb_array"
        a picture of the episode so far.
    **features
        What else the agent sees, as in `train`: `letters`, `memory`, `memory_level`,
        `inventory_products`, `nested` and `products`.

    Examples
    --------
    >>> env = gymnasium.make("sigmm/Market-v0", level=1)
    >>> observation, info = env.reset(seed=0)
    >>> info
    {'time': 0.0, 'inventory': 0}
    """

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        market: Market | ExternalMarket | None = None,
        level: int = 3,
        *,
        requote_interval: float | None = None,
        reach: float = 4.0,
        render_mode: str | None = None,
        **features: Any,
    ) -> None:
        self.market = Market() if market is None else market
        self.reach = checks.positive("reach", reach)
        self.render_mode = checks.one_of(
            "render_mode", render_mode, (None, *self.metadata["render_modes"])
        )
        if isinstance(self.market, ExternalMarket):
            self._stepper = self.market.stepper(level, requote_interval, **features)
        else:
            checks.instance("market", self.market, Market)
            self._stepper = MarketStepper(self.market, level, requote_interval, **features)
        self.features, self._sizes = self._stepper.features, self._stepper.sizes.copy()
        self._sizes[BIDS] = self.market.max_inventory  # the inventory stands in the place of b
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (2,))
        self.observation_space = gymnasium.spaces.Box(-_BOUND, _BOUND, (len(self.features),))
        self._running = False
        self._trail: list[tuple[float, int, float]] = []  # time, inventory and reward so far

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """Begin a new episode, at time 0.

        Parameters
        ----------
        seed
            Fixes this episode and those that follow it.
        options
            In a simulated market, "inventory" takes the place of the market's `initial_inventory`.
            "episode" is the number of one that `evaluate` plays, from 0, and "evaluation_seed" is
            `evaluate`'s seed, by default 1. An agent then has that episode's luck, and its return
            can be paired with `Score.rewards[episode]`.

        Returns
        -------
        observation, info
            The scaled signature, and a dictionary with the "time" in seconds and the "inventory".
        """
        super().reset(seed=seed)
        options = checks.instance("options", options or {}, dict)
        for name in options:
            checks.one_of("each of options", name, _OPTIONS)
        seed, episode = int(self.np_random.integers(2**63)), None
        if options.keys() - {"inventory"}:
            episode = checks.whole("episode", options.get("episode"), 0, MAX_EPISODES - 1)
            seed = checks.seed(options.get("evaluation_seed", 1))
        self._stepper.begin(seed, episode, options.get("inventory"))
        observation, info = self._observe()
        self._running, self._trail = True, [(0.0, info["inventory"], 0.0)]
        return observation, info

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
        self._running = info["time"] < self.market.horizon
        self._trail.append((info["time"], info["inventory"], self._trail[-1][2] + reward))
        return observation, reward, not self._running, False, info

    def render(self) -> Any:
        """The inventory and the reward so far: as text, as pixels, or None with no render mode."""
        if self.render_mode is None:
            return None
        if not self._trail:
            raise gymnasium.error.ResetNeeded("call reset before render")
        if self.render_mode == "ansi":
            return "{:.3f} s: inventory {:+d}, reward so far {:.6g}".format(*self._trail[-1])
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        from sigmm_utils.plots.memory import episode

        times, inventory, reward = np.transpose(self._trail)
        figure = episode(times, {"Inventory": inventory, "Reward so far": reward})
        figure.axes[0].set_xlim(0, self.market.horizon)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3]

    def _observe(self) -> tuple[Vector, dict[str, Any]]:
        terms = self._stepper.terms.copy()
        terms[BIDS] -= terms[ASKS]
        observation = (terms / self._sizes).clip(-_BOUND, _BOUND).astype(np.float32)
        return observation, {"time": self._stepper.time, "inventory": int(terms[BIDS])}


if "sigmm/Market-v0" not in gymnasium.registry:  # a reload of this module comes here again
    gymnasium.register("sigmm/Market-v0", entry_point=f"{__name__}:MarketEnv")
