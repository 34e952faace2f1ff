"""Which policy is worth fitting: start from a line in inventory, and add only what gains.

Every policy is scored on the same held-out episodes, which neither a fit nor `evaluate` plays.
With a named method, the same contest checks the result against two quick rivals.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.threads import in_threads
from sigmm_utils.learning.exact import UNITS, refusal
from sigmm_utils.learning.gradient import fill_luck
from sigmm_utils.learning.run import Choice, DivergenceError, PoorPolicyWarning, Run
from sigmm_utils.market import Floats, Market, by_side
from sigmm_utils.policy import Policy
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.letters import SIGNAL
from sigmm_utils.simulation.evaluation import rewards_of
from sigmm_utils.simulation.randomness import CHOOSING, seed_key
from sigmm_utils.simulation.records import LANES
from sigmm_utils.simulation.simulator import Simulator, split
from sigmm_utils.simulation.unquoted import fine_clock

Arguments = dict[str, Any]  # of `train`

SEEN = "level", "letters", "memory", "memory_level", "inventory_products", "nested", "products"

_HELD_OUT_EVENTS = 2_000_000  # over all episodes
_FEWEST_EPISODES, _MOST_EPISODES = 32, 20_000  # a scenario takes a while to draw even a short one
_SURE_ERRORS = 2  # a gain within this many standard errors of 0 may be chance
_LARGEST_ERROR = 0.05  # of the reward, that the loser's own noise may add
_LEAST_GAIN = 2e-4  # of the reward: a smaller one is not worth a larger policy
_BENT = 0.01  # where additions have gained this share over the line, the best quotes may bend more
_QUICK_ITERATIONS = 40
_FEW_ORDERS = 8_000  # in a batch: a tenth of the usual
_MOST_REQUOTES = 100_000  # in an episode


class Trial(NamedTuple):
    name: str
    arguments: Arguments
    run: Run | None  # None if it diverged
    rewards: Floats  # of each held-out episode
    seconds: float

    def beats(self, other: "Trial", share: float = _LEAST_GAIN) -> bool:
        """Whether it earns more beyond chance, and by at least this share of its own reward."""
        if not (self.run and other.run):
            return bool(self.run)
        gain, error = Estimate.of(self.rewards - other.rewards)
        own = Estimate.of(self.rewards)
        # A few ruinous episodes give the other policy an error so large that it would excuse them.
        error = min(error, own.stderr + _LARGEST_ERROR * abs(own.mean))
        return gain > max(_SURE_ERRORS * error, share * abs(own.mean))


class Contest:
    """Fits policies and scores them. `fit` is `train` on the market, without any check."""

    def __init__(self, market: Market, seed: int, fit: Callable[..., Run], effort: float) -> None:
        self.market, self._fit, self._key = market, fit, seed_key(seed, CHOOSING)
        steps = market.typical_rows if market.scenario else market.horizon / fine_clock(market)
        episodes = effort**2 * min(_HELD_OUT_EVENTS / steps, _MOST_EPISODES)
        self._episodes = max(int(episodes), _FEWEST_EPISODES)
        self._quick_iterations = round(effort * _QUICK_ITERATIONS)
        self._known: dict[str, Trial] = {}
        self.trials: list[Trial] = []

    def enter(self, name: str, arguments: Arguments, quick: bool = False, **budget: int) -> Trial:
        """A policy that diverges stays on the list, and beats nothing."""
        fitted = ({"iterations": self._quick_iterations} if quick else {}) | budget | arguments
        if (known := repr(sorted(fitted.items()))) in self._known:
            return self._known[known]
        began = time.perf_counter()
        try:
            run = self._fit(**fitted)
        except DivergenceError:
            run = None
        return self._known.setdefault(known, self.score(name, arguments, run, began))

    def score(self, name: str, arguments: Arguments, run: Run | None, began: float) -> Trial:
        rewards = np.full(self._episodes, np.nan)
        if run:
            rewards = held_out(self.market, run.policy, self._key, self._episodes)
        self.trials.append(Trial(name, arguments, run, rewards, time.perf_counter() - began))
        return self.trials[-1]

    def result(self, kept: Trial, *notes: str) -> Run:
        if kept.run is None:
            raise DivergenceError("every policy diverged; name a method to see why")
        tried = tuple(
            Choice(
                each.name,
                *Estimate.of(each.rewards),
                *Estimate.of(each.rewards - self.trials[0].rewards),
                each is kept,
                each.seconds,
                each.arguments,
            )
            for each in self.trials
        )
        return replace(kept.run, tried=tried, summary="; ".join([kept.run.summary, *notes]))


def held_out(market: Market, policy: Policy, key: np.uint64, episodes: int) -> Floats:
    """Each episode's reward, less what is known to be luck."""
    if market.utility is not None:
        with warnings.catch_warnings(action="ignore"):
            return rewards_of(market, policy, key, episodes)
    simulator, worth = Simulator(market, policy), 1 / by_side(market.fill_decay)

    def play(part: range) -> Floats:
        blocks = simulator.record(key, part, features=False)
        lucks = ((each, fill_luck(market, each.steps).sum(axis=1)) for each in blocks)
        return np.concatenate([each.episodes["reward"] - worth @ luck for each, luck in lucks])

    return np.concatenate(list(in_threads(play, split(range(episodes), LANES))))


def choose(market: Market, seed: int, fit: Callable[..., Run], given: Arguments) -> Run:
    """The best policy that has the `given` arguments. Candidates for "exact" are fitted briefly."""
    contest, line = Contest(market, seed, fit, effort=1.0), _line(market, given)
    base, quick = {"method": line["method"], "level": 1}, line["method"] == "exact"
    first = contest.enter("a line in inventory", line, quick)
    kept = first._replace(run=None) if given else first  # which is then only the yardstick
    as_given: list[tuple[str, Arguments]] = [("the given arguments", {})] if given else []
    for name, more in [*as_given, *_additions(market, line["method"])]:
        arguments = _with(base, more)
        is_costly = "hidden" in more and not quick
        if _fault(market, arguments | given) or (is_costly and not kept.beats(first, _BENT)):
            continue
        trial = contest.enter(name, arguments | given, quick)
        if trial.beats(kept):
            kept, base = trial, arguments
        elif quick and more.get("letters") == ("closing",):  # which adds no noise, and never harms
            base = arguments
    if fault := _fault(market, base | given):
        raise fault
    if quick and "iterations" not in given:
        longer = contest.enter("what has gained, trained in full", base | given)
        kept = kept if kept.beats(longer) else longer
    return contest.result(kept, f"chose {_spelt(kept.arguments)}")


def check(
    run: Run, seed: int, fit: Callable[..., Run], used: Arguments, limit: float, label: str
) -> Run:
    """`run` beside a line and a rich policy. It warns if either earns this share more."""
    assert run.market is not None
    contest = Contest(run.market, seed, fit, effort=0.5)
    line = _line(run.market, {})
    rich = {"method": line["method"], "level": 1}
    for _, more in _additions(run.market, line["method"]):
        if "letters" in more and "nested" not in more:
            rich = _with(rich, more)
    rivals = [contest.enter("a line in inventory", line, quick=True)]
    # Under a fine clock the natural gradient is slow. Without a price's noise, few orders may do.
    few: Arguments = {}
    if line["method"] == "natural" and run.market.price_structure.is_steady:
        few["batch_size"] = int(np.clip(_FEW_ORDERS / run.market.typical_orders, 16, 2_048))
    rivals.append(contest.enter("all that is plausible", rich, quick=True, **few))
    began = time.perf_counter() - run.history["seconds"][-1]
    own = contest.score("the policy that was asked for", used, run, began)
    if few and own.beats(rivals[-1]):  # which then had too few orders to show anything
        rivals.append(contest.enter("all that is plausible, on larger batches", rich, quick=True))
    if not (better := [each for each in rivals if each.beats(own, limit)]):
        return contest.result(own)
    best = better[-1] if better[-1].beats(better[0]) else better[0]
    message = (
        f"{label}: the policy earns {Estimate.of(own.rewards)} an episode, and a quick rival "
        f"earns {Estimate.of(best.rewards - own.rewards)} more; leave out the method, or try "
        f"{_spelt(best.arguments)}"
    )
    warnings.warn(PoorPolicyWarning(message, best.arguments), stacklevel=3)
    return replace(contest.result(own, message), converged=False)


def _line(market: Market, given: Arguments) -> Arguments:
    """The straight line, by the best learner that can serve the market and the `given` policy."""
    features = Features(1, letters=given.get("letters", ()))
    # Where the market has no letters worth reading, a level can only be meant for the maker's own.
    own_fills = given.get("level", 1) != 1 and market.price_structure.is_steady
    if own_fills or given.get("inventory_products") or refusal(market, features):
        return {"method": "natural" if market.utility is None else "reinforce", "level": 1}
    never = {} if market.scenario else {"requote_interval": market.horizon}
    return {"method": "exact", "level": 1, "hidden": 0, "words": ("1",), **never}


def _additions(market: Market, method: str) -> Iterator[tuple[str, Arguments]]:
    """What the market makes plausible, cheapest first."""
    known = market.price_structure
    interval = max(fine_clock(market), market.horizon / _MOST_REQUOTES)
    # What any further letter needs: a clock, and units or a level that let the skew follow it.
    watchful: Arguments = {"hidden": UNITS} if method == "exact" else {"level": 2}
    watchful |= {} if market.scenario else {"requote_interval": interval}
    remembered = watchful | {"memory": "auto"}
    if method != "exact":
        yield "level 3", {"level": 3}
    if market.excitation:
        yield "the time left and recent fills", remembered | {"letters": ("closing",)}
    else:
        yield "the time left", watchful | {"letters": ("closing",)}
    if known.variance is None:
        yield "recent volatility", remembered | {"letters": ("quadratic_variation",)}
    if market.scenario:
        yield "recent activity", remembered | {"letters": ("order_count",)}
    signals = market.scenario.signals if market.scenario else ()
    for signal in [signals] if isinstance(signals, str) else signals:
        yield f"the signal {signal!r}", remembered | {"letters": (SIGNAL + signal,)}
    if not known.martingale:
        moves = {"letters": ("price", "order_flow") if market.scenario else ("price",)}
        yield "recent moves", remembered | moves
        if market.scenario:
            yield "nested words", remembered | moves | {"nested": True}
    if method != "exact":
        yield "hidden units", {"hidden": 8}


def _with(arguments: Arguments, more: Arguments) -> Arguments:
    letters = tuple(dict.fromkeys((*arguments.get("letters", ()), *more.get("letters", ()))))
    return arguments | more | ({"letters": letters} if letters else {})


def _fault(market: Market, arguments: Arguments) -> ValueError | None:
    """Given arguments can leave an addition with too many terms, or with no letters to nest."""
    try:
        Features.for_market(market, **{name: arguments[name] for name in SEEN if name in arguments})
    except ValueError as error:
        return error
    return None


def _spelt(arguments: Arguments) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in arguments.items())
