"""What training on a tape gives back, and the words for it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.views import html_view
from sigmm_utils.learning.run import Run
from sigmm_utils.signature.features import Features
from sigmm_utils.ticks.learn.forecast import MARKOUT_PARTS
from sigmm_utils.ticks.learn.learner import Training
from sigmm_utils.ticks.policy.book import BookPolicy, market_terms


@dataclass(frozen=True, eq=False)
class RecordedRun(Run):
    """The `Run` of a `RecordedMarket`. Its `summary` says in words what was chosen, and why.

    Attributes
    ----------
    history
        A row for each `margin` of safety that was tried, with its mean `reward`, `stderr` and
        `fills` an episode on the held-out stretch. `plot` draws it.
    converged
        Always true, since nothing is iterated. See `policy.stands_aside` for the outcome.
    choices
        The forecast's `letters`, `level` (0 if there is none), `memory`, `ridge` and whether it
        is `nested`; the `holding_time` in seconds; the `margin`; and whether it `stands_aside`.
    forecasts
        A row for each level and memory that was tried, with the share of the markout's variance
        that it `explained` on the held-out stretch.
    held_out
        The reward an episode on the held-out stretch, of the policy from the stretch before it.
        Its error allows for dependence between episodes.
    rejected
        That policy, if it failed its check and `policy` stands aside. Otherwise None.
    episodes
        The accounts and the `reward` of `policy` on the training ticks, which are in sample.
    """

    policy: BookPolicy  # type: ignore[assignment]
    choices: dict[str, Any] = field()  # type: ignore[assignment]
    forecasts: pd.DataFrame = field(repr=False)
    held_out: Estimate
    rejected: BookPolicy | None = None
    episodes: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    _plotted_against = "margin", "Margin of safety asked of a fill (price units)"

    def _repr_html_(self) -> str:
        facts = [("held_out", self.held_out, "reward an episode on the held-out stretch")]
        details = {"The forecasts tried": self.forecasts, "The policy": self.policy}
        return html_view("Training on recorded ticks", facts, [self.summary], details)


def report(training: Training, notes: list[str]) -> RecordedRun:
    later = slice(training.held_out, None)
    rewards = [Estimate.of_series(trial.rewards[later]) for trial in training.trials]
    history = {
        "reward": np.array([reward.mean for reward in rewards]),
        "stderr": np.array([reward.stderr for reward in rewards]),
        "margin": np.array([trial.margin for trial in training.trials]),
        "fills": np.array([trial.episodes["fills"][later].mean() for trial in training.trials]),
    }
    forecasts = pd.DataFrame(
        {
            "level": _level(each.features),
            "memory": each.features.memory,
            "nested": each.features.nested,
            "terms": len(market_terms(each.features)) - len(Features(level=1)),
            "explained": each.explained,
            "chosen": each is training.chosen,
        }
        for each in training.candidates
    )
    features, policy = training.chosen.features, training.final.policy
    choices = {
        "letters": features.arguments()["letters"],
        "level": _level(features),
        "memory": features.memory,
        "nested": features.nested,
        "ridge": training.chosen.ridges,
        "holding_time": training.holding_time,
        "margin": float(training.best.margin),
        "stands_aside": policy.stands_aside,
    }
    held_out = Estimate.of_series(training.best.rewards[later])
    summary = " ".join([_forecast(training, choices), _outcome(training, held_out), *notes])
    rejected = training.best.policy if policy.stands_aside else None
    episodes = pd.DataFrame(training.final.episodes).assign(reward=training.final.rewards)
    found = (choices, forecasts, held_out, rejected, episodes)
    return RecordedRun(policy, history, True, summary, *found)


def _level(features: Features) -> int:
    return max(features.memory_level, 2 * features.nested) if features.arguments()["letters"] else 0


def _forecast(training: Training, choices: dict[str, Any]) -> str:
    episodes = len(training.best.rewards)
    opening = (
        f"The last {episodes - training.held_out:,} of {episodes:,} episodes were held out, and "
        f"markouts look about {training.holding_time:.3g} s ahead."
    )
    if not choices["level"]:
        return f"{opening} No forecast of them did better than chance there, so none is used."
    half_lives = ", ".join(f"{each:g}" for each in choices["memory"])
    memory = f"half-lives of {half_lives} s" if half_lives else "no memory"
    words = "in nested words" if choices["nested"] else f"at level {choices['level']}"
    ends = training.holding_time * np.array(MARKOUT_PARTS)[np.isfinite(choices["ridge"])]
    cut_short = len(ends) and ends[-1] < training.holding_time
    reach = f" Only their first {ends[-1]:.2g} s could be forecast." if cut_short else ""
    return (
        f"{opening} Their forecast reads {', '.join(choices['letters'])} {words}, with {memory}, "
        f"and explained {training.chosen.explained:.1%} of their held-out variance.{reach}"
    )


def _outcome(training: Training, reward: Estimate) -> str:
    best, later = training.best, slice(training.held_out, None)
    mean = {name: column[later].mean() for name, column in best.episodes.items()}
    if not mean["fills"]:
        spread, move, fee = training.at_best_quote
        paid = f", and {'paid a fee' if fee > 0 else 'earned a rebate'} of {abs(fee):.2g}"
        return (
            f"A fill at the best quote earned {spread:.2g} of spread, then {_gained(move)} as the "
            f"price moved{paid * bool(fee)}. No price left enough to pay for holding and closing "
            "the position, so the policy does not quote."
        )
    result = (
        f"With a margin of safety of {best.margin:.2g} a unit, the held-out reward was {reward} an "
        f"episode, from {mean['fills']:.1f} fills."
    )
    if training.final.policy.stands_aside:
        return (
            f"{result} They earned {mean['spread']:.3g} of spread, {_gained(mean['inventory'])} as "
            f"the price moved and {_gained(mean['closing'] + mean['fees'])} on closing and fees, "
            f"and the inventory penalty took {mean['profit'] - reward.mean:.3g}. What is left is "
            "not two errors above zero, so the policy does not quote."
        )
    again = f"{result} The policy was then estimated again from all the episodes"
    if training.final is best:
        return f"{again}, but failed the same check, so the first one is kept."
    return f"{again}, and earned {Estimate.of_series(training.final.rewards[later])} on those."


def _gained(money: float) -> str:
    return f"{'gained' if money > 0 else 'lost'} {abs(money):.3g}"
