"""The last step of `train`: audit the policy, and if it is poor, say why and what to try."""

import math
import warnings
from dataclasses import replace
from typing import Any

from sigmm_utils.learning.audit import Shortfall, audit
from sigmm_utils.learning.cells import shortest_time
from sigmm_utils.learning.natural import DEFAULT_ITERATIONS
from sigmm_utils.learning.recipe import TUNED
from sigmm_utils.learning.run import Run
from sigmm_utils.learning.trainer import Trainer
from sigmm_utils.market import ExponentialUtility, Market, by_side

# The audit often finds only a third or a half of a shortfall, so these stand for 2%, 5% and
# 20% of the reward.
_NATURAL_LIMIT, _TUNED_LIMIT, _PAPER_LIMIT = 0.007, 0.022, 0.1
_WORTH_NAMING = 0.25  # a cause is named if it is this share of the largest one
_FEW_REQUOTES, _MOST_REQUOTES = 1_000, 20_000  # in an episode, that we would advise
_SURE_ERRORS = 2  # a shortfall within this many standard errors of 0 may be chance
_DOUBT_LIMITS = 3  # a shortfall that is merely possible must be this many limits to be named
_MORE_EFFORT = 4  # times the iterations or the batch, which halves the noise
# Where holding one unit from one order to the next costs this share of a fill's worth, the best
# quotes bend too sharply for a polynomial. The share is 0.04 in the paper's market.
_CAUTIOUS = 0.25
_ADVISED_UNITS = 8
_COARSEST_TICK = 0.25  # in units of 1/k: on a coarser one, the audit would blame the rounding
_TAIL_EPISODES = 4_096  # far more than a batch, and a few per cent of a training's
_FEWEST_WEIGHTY = 40  # of them; under a good policy most of them count

Advice = dict[str, Any]


class PoorPolicyWarning(RuntimeWarning):
    """Training ended with a policy that its own episodes show to be poor.

    Attributes
    ----------
    advice : dict
        The arguments of `train` that the message suggests changing, with their new values.
    """

    def __init__(self, message: str, advice: Advice | None = None) -> None:
        super().__init__(message)
        self.advice = advice or {}


def reviewed(run: Run, trainer: Trainer, method: str) -> Run:
    """`run` as it is, or with a warning that its summary repeats, since stored runs keep that."""
    if trainer.trial_reward is None:  # the learner was not meant to climb the reward
        return run
    problem, advice = _find_problem(run, trainer, method, trainer.trial_reward)
    if not problem:
        if trainer.market.utility is None:
            return run
        return replace(run, summary=f"{run.summary}; a policy is not audited under a utility")
    changes = ", ".join(f"{name}={value!r}" for name, value in advice.items())
    message = f"{trainer.label}: {problem}; try {changes}"
    warnings.warn(PoorPolicyWarning(message, advice), stacklevel=3)
    summary = run.summary.replace("converged", "stopped", 1) if run.converged else run.summary
    return replace(run, converged=False, summary=f"{summary}; {message}")


def _find_problem(run: Run, trainer: Trainer, method: str, reward: float) -> tuple[str, Advice]:
    """What is wrong with the policy, if anything, and what to try."""
    retrain = _train_better(run, trainer, method)
    if reward < trainer.objective.idle_reward:
        return f"the policy earns {reward:.3g}, which is less than not quoting", retrain
    if trainer.market.utility is not None:  # a fill is then not worth 1/k, as the audit assumes
        problem = _rare_losses(trainer)
        return problem, retrain if problem else {}

    if (trainer.market.tick or 0.0) * trainer.fill_decay.max() > _COARSEST_TICK:
        return "", {}

    limit = _NATURAL_LIMIT if method == "natural" and not trainer.market.scenario else _TUNED_LIMIT
    limit = limit if trainer.recipe == TUNED else _PAPER_LIMIT
    shortfall = audit(trainer, limit)
    if shortfall.total > max(limit, _SURE_ERRORS * shortfall.stderr):
        causes, advice = _diagnose(shortfall, trainer, run.policy.hidden)
        if not advice or method != "natural" or (trainer.cut_short and "hidden" not in advice):
            advice |= retrain
        return (
            f"the policy falls short of the best reward by roughly {shortfall.total:.1%}, in an "
            f"estimate from its own episodes that is often low: {', and '.join(causes)}"
        ), advice
    # The audit cannot see a side that is never filled, so the learner's own doubt counts too.
    doubt = max(shortfall.total + _SURE_ERRORS * shortfall.stderr, trainer.gain_left)
    if doubt > _DOUBT_LIMITS * limit:
        return (
            "the policy may be poor: its rewards or its steps are so noisy that its own episodes "
            f"cannot rule out a shortfall of {min(doubt, 1):.0%}"
        ), retrain
    return "", {}


def _rare_losses(trainer: Trainer) -> str:
    """Under the exponential utility, one ruinous episode in thousands outweighs all the others."""
    if not isinstance(utility := trainer.market.utility, ExponentialUtility):
        return ""
    episodes = trainer.unseen_episodes(_TAIL_EPISODES)
    rewards = trainer.objective.totals(trainer.source, trainer.key, episodes)["reward"]
    if (weighty := utility.weighty_episodes(rewards)) >= _FEWEST_WEIGHTY:
        return ""
    return (
        f"the policy may be poor: its certainty equivalent rests on the worst {weighty:.0f} or so "
        f"of {_TAIL_EPISODES:,} episodes, which training seldom met"
    )


def _diagnose(shortfall: Shortfall, trainer: Trainer, hidden: int) -> tuple[list[str], Advice]:
    """The main causes of a shortfall, and what would remove them."""
    least = _WORTH_NAMING * max(shortfall.inventory, shortfall.time_left, shortfall.recent_fills)
    features, causes = trainer.features, []
    advice: Advice = {}
    if shortfall.inventory >= least:
        causes.append("its quotes are not the best for each inventory")
    if shortfall.time_left >= least:
        causes.append(
            f"its quotes do not follow the time left, with {shortfall.fills:.3g} fills an episode"
        )
        if "closing" not in features.letters:
            advice["letters"] = (*features.arguments()["letters"], "closing")
    if shortfall.recent_fills >= least:
        causes.append("its quotes do not follow the bursts of orders after a fill")
        if not features.memory:
            advice["memory"] = "auto"

    if max(shortfall.time_left, shortfall.recent_fills) >= least:
        interval = _fine_interval(trainer)
        if interval < trainer.requote_interval:
            advice = {"requote_interval": interval, **advice}
    if features.level == 1 and not hidden:
        advice["level"] = 2
    if not hidden and _is_cautious(trainer.market):
        advice["hidden"] = _ADVISED_UNITS
    return causes, advice


def _train_better(run: Run, trainer: Trainer, method: str) -> Advice:
    """What would bring the coefficients nearer to the best that these features allow."""
    if run.policy.hidden:
        return {"iterations": _MORE_EFFORT * (len(run.history["reward"]) - 1)}
    if method != "natural" and trainer.market.utility is None:
        return {"method": "natural"} | ({} if trainer.recipe == TUNED else {"recipe": "tuned"})
    if trainer.recipe != TUNED:
        return {"recipe": "tuned"}
    if trainer.cut_short or method != "natural":
        return {"iterations": max(_MORE_EFFORT * len(run.history["reward"]), DEFAULT_ITERATIONS)}
    return {"batch_size": _MORE_EFFORT * int(run.history["episodes"][0])}


def _is_cautious(market: Market) -> bool:
    holding = by_side(market.fill_decay).mean() * market.inventory_penalty * market.horizon
    return bool(holding > _CAUTIOUS * market.typical_orders)


def _fine_interval(trainer: Trainer) -> float:
    """The longest of …, 5, 2, 1, 0.5, … seconds within which the best quotes change little."""
    market = trainer.market
    longest = max(shortest_time(market), market.horizon / _MOST_REQUOTES)
    if _is_cautious(market):  # its best quotes change most, so halve that where it costs little
        longest = min(longest, max(longest / 2, market.horizon / _FEW_REQUOTES))
    power = math.floor(math.log10(longest))
    return max(step for digit in (1, 2, 5) if (step := float(f"{digit}e{power}")) <= longest)
