"""What training gives back."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from sigmm_utils._support import checks
from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.upward import draw
from sigmm_utils._support.views import html_view
from sigmm_utils.market import Floats
from sigmm_utils.policy import SignaturePolicy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sigmm_utils.optimum import Optimum


class DivergenceError(RuntimeError):
    """Training went wrong, and there is no policy to trust.

    `train` raises it if its numbers overflow, if the order flow explodes, or if the final policy is
    never filled or earns far less than an earlier one. The message says what to change.
    """


def reward_to_mark(optimum: "Optimum | float | None") -> float | None:
    """The number that a plot's `optimum` stands for."""
    return None if optimum is None else checks.finite("optimum", getattr(optimum, "value", optimum))


@dataclass(frozen=True, eq=False)
class Run:
    """A trained policy and how training went, as `train` returns them.

    Attributes
    ----------
    policy
        The trained policy.
    history
        A row for each iteration, as columns that `pandas.DataFrame` accepts: the `episodes`,
        `events` and `seconds` so far, and the batch's mean `reward` with its `stderr`.
    converged
        Whether the learner's own test for stopping was met, with every word trained and no
        `PoorPolicyWarning`. It is false for a learner that simply ran for all its iterations.
    summary
        How training ended, in words.
    """

    policy: SignaturePolicy
    history: dict[str, Floats] = field(repr=False)
    converged: bool
    summary: str

    def plot(self, optimum: "Optimum | float | None" = None) -> "Figure":
        """Draw the reward as training went on. `run.policy.plot()` draws the quotes.

        Parameters
        ----------
        optimum : Optimum or float, optional
            A reward to mark with a line, such as what `solve(market)` returns.

        Returns
        -------
        matplotlib.figure.Figure
            It shows as the last line of a notebook cell, and `savefig` writes it to a file.

        Examples
        --------
        >>> run = sm.train(sm.Market(horizon=20), "natural", level=1)
        >>> run.plot().axes[0].get_xlabel()
        'Episodes played so far'
        """
        is_bound = getattr(optimum, "is_bound", False)
        return draw("plot of a run", self.history, reward_to_mark(optimum), is_bound)

    def _repr_html_(self) -> str:
        last = {name: column[-1] for name, column in self.history.items()}
        reward = Estimate(last["reward"], last["stderr"])
        facts = [
            ("converged", self.converged, "whether its test for stopping was met, with no warning"),
            ("iterations", len(self.history["reward"]), "batches of episodes"),
            ("episodes", int(last["episodes"]), "played in training"),
            ("reward", reward, "mean ± standard error, in the last batch of training"),
        ]
        notes = [f"Summary: {self.summary}."]
        return html_view("Training run", facts, notes, {"The policy": self.policy})
