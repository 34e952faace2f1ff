"""From the parameters of notebooks 02 to 04 to the learners that they compare."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sigmm_utils.market import Bachelier, Floats
from sigmm_utils.market.prices import Structure

# Each learner's name in a notebook's parameters and results, and in its tables and figures.
TITLES = {
    "reinforce_paper": "Sig-REINFORCE, paper recipe",
    "ppo_paper": "Sig-PPO, paper recipe",
    "reinforce_tuned": "Sig-REINFORCE, tuned recipe",
    "ppo_tuned": "Sig-PPO, tuned recipe",
    "natural": "Natural gradient",
    "straight_line": "Straight line",
}
REINFORCE, PPO, EXPERT = TITLES["reinforce_paper"], TITLES["ppo_paper"], "Exact optimum"
CHOICES = ("all", "plain", *TITLES)  # "plain" is the learner that a notebook writes out itself
_TRIAL_ITERATIONS = {"reinforce": 60, "ppo": 8}

_BUDGET = ("learning_rate", "batch_size", "iterations")
_SEEN = ("level", "letters", "memory", "requote_interval")
_TAKEN_BY = {
    "reinforce": (*_SEEN, *_BUDGET, "gradient_clip", "baseline_weight", "tolerance"),
    "ppo": (*_SEEN, *_BUDGET, "clip_range", "epochs", "gae_lambda"),
    "natural": _SEEN,
}


def chosen_learners(parameters: Mapping[str, Any], recipe: str = "") -> dict[str, dict[str, Any]]:
    """The arguments of `train` for each of a notebook's `learners`, or for those of one `recipe`.

    Examples
    --------
    >>> chosen_learners({"learners": ["ppo_paper", "natural"], "epochs": 2}, "paper")
    {'Sig-PPO, paper recipe': {'method': 'ppo', 'recipe': 'paper', 'epochs': 2, 'audit': False}}
    """
    asked = set(parameters["learners"])
    chosen = (key for key in TITLES if {key, "all"} & asked and key.endswith(recipe))
    # The notebooks measure each learner against the optimum, so they need no closing check.
    return {TITLES[key]: _arguments(key, parameters) | {"audit": False} for key in chosen}


def _arguments(key: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    if key == "straight_line":
        return {"method": "natural", "level": 1}
    method, _, recipe = key.partition("_")
    options: dict[str, Any] = {"method": method, "recipe": recipe or None}
    options |= {name: parameters.get(name) for name in _TAKEN_BY[method]}
    if (own_rate := parameters.get(f"{method}_learning_rate")) is not None:
        options["learning_rate"] = own_rate
    if parameters.get("quick") and options.get("iterations") is None:
        options["iterations"] = _TRIAL_ITERATIONS.get(method)
    return {name: value for name, value in options.items() if value not in (None, [], ())}


@dataclass(frozen=True)
class FrozenPath(Bachelier):
    """The paper's frozen Brownian path (§4.1): episodes that are drawn together share one price.

    The simulator draws up to 256 episodes at a time, which is one batch in the paper's markets.
    With a `seed`, every batch has the same path.
    """

    seed: int | None = None

    def paths(self, times: Floats, episodes: int, rng: np.random.Generator) -> Floats:
        rng = rng if self.seed is None else np.random.default_rng(self.seed)
        return np.repeat(super().paths(times, 1, rng), episodes, axis=0)

    def structure(self) -> Structure:
        """It is still a martingale of known variance, so the reward stays Z − ηI²."""
        return super().structure()
