"""What training gives back, and the record of its batches."""

import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.plotting import plot_with
from sigmm_utils._support.views import Fact, html_view
from sigmm_utils.market import Floats, Market
from sigmm_utils.policy import SignaturePolicy

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from sigmm_utils.optimum import Optimum

ADVICE = "try a lower learning_rate or level, or a larger batch_size"
_LUCK = 3  # standard errors taken off each batch, so that the best is not merely the noisiest
_SETBACK = 0.8  # of an earlier batch's reward: no sound step of the default length loses more
_BEYOND_CHANCE = 6  # standard errors, as rewards have heavy tails and there are hundreds of batches


class DivergenceError(RuntimeError):
    """Training went wrong, and there is no policy to trust.

    `train` raises it if its numbers overflow, if the order flow explodes, or if the final policy is
    never filled or earns far less than an earlier one. The message says what to change.
    """


class PoorPolicyWarning(RuntimeWarning):
    """Training ended with a policy that another one clearly beats.

    Attributes
    ----------
    advice : dict
        The arguments of `train` that give the better policy.
    """

    def __init__(self, message: str, advice: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.advice = advice or {}


class Choice(NamedTuple):
    """A policy that was tried on held-out episodes. `Run.choices` explains the fields."""

    policy: str
    reward: float
    stderr: float
    gain: float
    gain_stderr: float
    kept: bool
    seconds: float
    arguments: dict[str, Any]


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
    market, tried
        The simulated market, and the rows of `choices`.
    """

    policy: SignaturePolicy
    history: dict[str, Floats] = field(repr=False)
    converged: bool
    summary: str
    market: Market | None = field(default=None, repr=False, kw_only=True)
    tried: tuple[Choice, ...] = field(default=(), repr=False, kw_only=True)

    _plotted_against = "episodes", "Episodes played so far"  # a column of `history`, and its label

    @cached_property
    def choices(self) -> "pd.DataFrame":
        """Each policy that `train` tried, in order, beginning with a line in inventory.

        The columns are the `policy` in words, its mean `reward` on held-out episodes, its `gain`
        over the line on the same episodes, the standard error of each, whether it was `kept`, the
        `seconds` that it took, and the `arguments` of `train` that fit it. One that diverged has
        no reward. With `audit=False` and a named method there are no rows.
        """
        import pandas as pd

        return pd.DataFrame(self.tried, columns=Choice._fields)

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
        name, marks = "Upper bound" if getattr(optimum, "is_bound", False) else "Exact optimum", {}
        if optimum is not None:
            marks[name] = checks.finite("optimum", getattr(optimum, "value", optimum))
        drawn = self.history, *self._plotted_against, marks
        return plot_with("sigmm_utils.plots.quotes:training", *drawn)

    def _repr_html_(self) -> str:
        last = {name: column[-1] for name, column in self.history.items()}
        reward = Estimate(last["reward"], last["stderr"])
        facts = [
            ("converged", self.converged, "whether its test for stopping was met, with no warning"),
            ("iterations", len(self.history["reward"]), "batches of episodes"),
            ("episodes", int(last["episodes"]), "played in training"),
            ("reward", reward, "mean ± standard error, in the last batch of training"),
        ]
        details: dict[str, Any] = {"The policy": self.policy}
        for kept in (each for each in self.tried if each.kept):
            reward, gain = Estimate(kept.reward, kept.stderr), Estimate(kept.gain, kept.gain_stderr)
            facts[-1] = ("reward", reward, "mean ± standard error, on held-out episodes")
            facts.append(("gain over the line", gain, "a line in inventory, on the same episodes"))
            details["The policies that were tried"] = self.choices
        notes = [f"Summary: {self.summary}."]
        return html_view("Training run", facts + self._share(reward), notes, details)

    def _share(self, reward: Estimate) -> list[Fact]:
        """The reward beside the optimum, where one is known. Only this view ever asks for it."""
        from sigmm_utils.optimum import solve  # which brings in SciPy

        with suppress(ValueError):
            if self.market and self.market.price_structure.trend is None:  # that takes seconds
                best = solve(self.market)
                name, scale = "bound" if best.is_bound else "optimum", 100 / (best.value or np.nan)
                share = Estimate(scale * reward.mean, abs(scale) * reward.stderr)
                return [(f"share of the {name} (%)", share, f"the {name} is {best.value:.5g}")]
        return []


class Batch(NamedTuple):
    episodes: int  # these three count from the start
    events: int
    seconds: float
    reward: float
    stderr: float

    def is_far_above(self, reward: float, share: float = _SETBACK) -> bool:
        """Whether `reward` is short of this `share` of the batch's own, beyond its chance."""
        lag = (1 - share) * abs(self.reward) + _BEYOND_CHANCE * self.stderr
        return not reward >= self.reward - lag


class History:
    """The batches of a training so far."""

    def __init__(self) -> None:
        self.batches: list[Batch] = []
        self.episodes = self.events = 0
        self._began = time.perf_counter()

    def spend(self, episodes: int, events: int) -> None:
        """Count a batch's cost, whether or not it is kept."""
        self.episodes, self.events = self.episodes + episodes, self.events + events

    def add(self, rewards: Floats, events: int) -> None:
        require_finite(rewards)
        self.spend(len(rewards), events)
        seconds = time.perf_counter() - self._began
        reward = Estimate.of(rewards) if len(rewards) > 1 else (rewards[0], 0.0)  # which is exact
        self.batches.append(Batch(self.episodes, self.events, seconds, *reward))

    @property
    def best(self) -> Batch:
        return max(self.batches, key=lambda batch: batch.reward - _LUCK * batch.stderr)

    def has_collapsed(self) -> bool:
        """Whether the latest batch is far below the best, by more than one ruinous episode."""
        best, last = self.best, self.batches[-1]
        return best.reward > 0 and best.is_far_above(last.reward + _LUCK * last.stderr)

    def run(self, policy: SignaturePolicy, converged: bool, verdict: str) -> Run:
        columns = dict(zip(Batch._fields, np.array(self.batches).T, strict=True))
        effort = f"{len(self.batches):,} iterations and {self.episodes:,} episodes"
        return Run(policy, columns, converged, f"{verdict}, after {effort}")


def require_finite(numbers: Floats) -> None:
    if not np.isfinite(numbers).all():
        raise DivergenceError(f"training diverged: its numbers overflowed; {ADVICE}")
