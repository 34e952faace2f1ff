"""What a learner is handed: a market, the policy to fit, a recipe and a source of episodes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support import checks
from sigmm_utils._support.threads import Bar
from sigmm_utils.learning.source import OpenSource
from sigmm_utils.market import Floats, Market
from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.signature.features import Features
from sigmm_utils.simulation.randomness import TRAINING, seed_key
from sigmm_utils.simulation.simulator import Simulator

Rate = float | Callable[[int], float]  # a learning rate, or one for each iteration

_NARROWEST_BAND = 0.25  # of a tick, or of 1/k if that is wider


class Recipe(NamedTuple):
    """One switch for each of our additions to the paper's learners.

    `train` takes a `Recipe`, or a name: "tuned" has every switch on and "paper" has every switch
    off. Switch them one at a time to see what each addition is worth.

    Parameters
    ----------
    pacing
        Words of level 2 and above stay still at first, and then move in smaller steps than the
        words of levels 0 and 1. An inventory penalty that dwarfs the revenue is eased in, and the
        baseline starts at the first batch's reward. Without pacing, it starts at 0, all levels move
        at one pace, and the default learning rate is a quarter as large.
    averaging
        The result is the mean of the coefficients over the later half of training. Without it, the
        result is their last value, and the learning rate falls to zero along the run.
    band
        Offsets are kept within a band around the straight line in inventory that best fits them.
    tailored_critic
        The critic, which estimates the reward still to come, uses powers of inventory and time
        that we chose for market making. Without this switch, it is linear in the policy's own
        features. Sig-REINFORCE has no critic.
    expected_penalty
        The reward charges η∫Q²d[S], which has the mean of the paper's ηI² and none of the price's
        noise. Without this switch, the reward is the paper's Z − ηI². It makes no difference under
        a utility, or where the price may drift.

    Examples
    --------
    >>> Recipe(band=False)
    Recipe(pacing=True, averaging=True, band=False, tailored_critic=True, expected_penalty=True)
    """

    pacing: bool = True
    averaging: bool = True
    band: bool = True
    tailored_critic: bool = True
    expected_penalty: bool = True


TUNED = Recipe()
PAPER = Recipe._make(False for _ in Recipe._fields)
RECIPES = {"tuned": TUNED, "paper": PAPER}


def describe(recipe: Recipe) -> str:
    """As in "paper recipe", or "tuned recipe without band", for messages."""
    off = " and ".join(name for name in Recipe._fields if not getattr(recipe, name))
    return "paper recipe" if recipe == PAPER else "tuned recipe" + f" without {off}" * bool(off)


def check_recipe(recipe: Recipe | str) -> Recipe:
    """The recipe of this name, or the one given."""
    if isinstance(recipe, Recipe):
        return Recipe(*map(checks.flag, Recipe._fields, recipe))
    return RECIPES[checks.one_of("recipe, if it is not a Recipe,", recipe, RECIPES)]


@dataclass(frozen=True, eq=False)
class Task:
    """One policy to fit. The fields are the arguments of `train`, once they have been checked.

    Every episode comes from the `source`. `market` is only what the learner is told of them.
    """

    market: Market
    features: Features
    requote_interval: float | None = None
    seed: int = 0
    recipe: Recipe = TUNED
    source: OpenSource = Simulator
    hidden: int = 0
    words: tuple[str, ...] | None = None
    start: SignaturePolicy | None = None
    progress: bool = False
    label: str = ""  # which its bar and its messages bear

    @property
    def key(self) -> np.uint64:
        """The key of its training episodes."""
        return seed_key(self.seed, TRAINING)

    @cached_property
    def fitted(self) -> NDArray[np.bool_]:
        """Which terms have their coefficients fitted."""
        return np.isin(self.features.names, self.words or self.features.names)

    def policy(self, coefficients: Floats) -> SignaturePolicy:
        """The linear policy of these coefficients, on the market's tick."""
        market, clock = self.market, self.requote_interval
        policy = SignaturePolicy.for_market(market, self.features, coefficients, clock)
        return replace(policy, tick=market.tick)

    def rounding_band(self, narrowed: float) -> float:
        """The share of a tick in which a quote is rounded at random, and so has a gradient.

        It is the whole tick at first, and narrows as `narrowed` goes from 0 to 1.
        """
        depth = (self.market.tick or 0.0) * np.max(self.market.fill_decay)
        narrowest = _NARROWEST_BAND / np.clip(depth, _NARROWEST_BAND, 1.0)
        return float(np.interp(narrowed, (0, 1), (1.0, narrowest)))

    def iterate(self, iterations: int) -> Iterator[int]:
        """Count the iterations, under a progress bar if one was asked for."""
        yield from Bar(range(iterations), self.label, disable=not self.progress, leave=False)
