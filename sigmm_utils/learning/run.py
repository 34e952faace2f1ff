"""What training gives back."""

from dataclasses import dataclass, field

from sigmm_utils.market import Floats
from sigmm_utils.policy import SignaturePolicy


class DivergenceError(RuntimeError):
    """Training went wrong, and there is no policy to trust."""


@dataclass(frozen=True, eq=False)
class Run:
    """A trained policy, and how training went.

    `history` has a row an iteration, as columns that `pandas.DataFrame` accepts: the `episodes`,
    `events` and `seconds` so far, and the batch's mean `reward` with its `stderr`. `converged` is
    true if the learner's own test was met, which `summary` puts in words.
    """

    policy: SignaturePolicy
    history: dict[str, Floats] = field(repr=False)
    converged: bool
    summary: str
