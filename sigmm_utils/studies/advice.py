"""Advice on training, for a reader who has a notebook's parameters or sliders before them."""

import inspect
import re
from collections.abc import Collection

from sigmm_utils.learning import train

_ARGUMENTS = inspect.signature(train).parameters.keys() - {"market", "seed", "options"}


def placed_advice(message: str, here: Collection[str], place: str) -> str:
    """Add to a warning or an error where each argument of `train` that it advises can be set.

    The advice is what follows the last "try". The reader can set the names in `here`, at the
    `place`.

    Examples
    --------
    >>> placed_advice("it diverged; try a lower level", ["level"], "with the sliders")
    'it diverged; try a lower level. Set level with the sliders.'
    """
    _, found, advice = message.rpartition("try ")
    words = dict.fromkeys(re.findall(r"\w+", advice) if found else [])
    named = [word for word in words if word in _ARGUMENTS or f"{word}=" in advice]
    if not named:
        return message
    sentences = [message.removesuffix(".")]
    if near := [name for name in named if name in here]:
        sentences.append(f"Set {_listed(near, 'and')} {place}")
    if far := [name for name in named if name not in here]:
        sentences.append(
            f"You cannot set {_listed(far, 'or')} {place}: for that, call sm.train in a cell of "
            "your own"
        )
    return ". ".join(sentences) + "."


def _listed(names: list[str], conjunction: str) -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
