"""Which of our additions to the paper's learners a training uses."""

from typing import NamedTuple

from sigmm_utils._support import checks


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
    on = [name for name in Recipe._fields if getattr(recipe, name)]
    off = [name for name in Recipe._fields if name not in on]
    if len(on) < len(off):
        return "paper recipe" + f" with {' and '.join(on)}" * bool(on)
    return "tuned recipe" + f" without {' and '.join(off)}" * bool(off)


def check_recipe(recipe: object, method: str) -> Recipe:
    """The recipe of this name, or the one given, if `method` can follow it."""
    if isinstance(recipe, Recipe):
        switches = Recipe(*map(checks.flag, Recipe._fields, recipe))
    elif isinstance(recipe, str) and recipe in RECIPES:
        switches = RECIPES[recipe]
    else:
        raise ValueError(f"recipe must be 'tuned', 'paper' or a Recipe, got {recipe!r:.80}")
    if method == "natural" and switches != TUNED:
        raise ValueError(
            f"recipe must be 'tuned' for the method 'natural', which is not in the paper, got "
            f"{recipe!r}; the paper's methods are 'reinforce' and 'ppo'"
        )
    return switches
