"""Learning a `BookPolicy` from a tape, in five steps that docs/backtest.md explains."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.threads import in_threads
from sigmm_utils.market import Floats
from sigmm_utils.signature.features import Features
from sigmm_utils.ticks.learn.episodes import RecordedEpisodes
from sigmm_utils.ticks.learn.forecast import (
    NO_FEATURES,
    Candidate,
    Regression,
    simplest_good,
)
from sigmm_utils.ticks.learn.inventory import Objective, holding_time, inventory_values
from sigmm_utils.ticks.learn.probes import MIN_FILLS, Probes, distances_for, later_mid, run_probes
from sigmm_utils.ticks.learn.rungs import Rungs, measure_rungs
from sigmm_utils.ticks.policy.book import BookPolicy, open_bounds, signal_anchors
from sigmm_utils.ticks.replay.accounts import accounts, fills_of, rewards
from sigmm_utils.ticks.replay.feed import Feed, mid
from sigmm_utils.ticks.replay.notes import marks_of_training
from sigmm_utils.ticks.replay.playing import play_ladder
from sigmm_utils.ticks.replay.watching import NO_FORECASTS, forecasts_of

HELD_OUT_SHARE = 1 / 3  # of the episodes: enough to judge by, and most are left to fit
MARGINS = (0.0, 0.1, 0.2, 0.4, 0.8)  # as shares of the typical offset of a fill
_LONGEST_HOLD = 0.25  # of the horizon; beyond it a markout is all noise
_CLEAR_ERRORS = 2.0  # standard errors by which a reward must be positive, or better than another


class Fit(NamedTuple):
    """All that is estimated from a stretch of the tape."""

    features: Features
    coefficients: Floats
    forecasts: Floats  # after every event of the whole tape
    rungs: Rungs


class Trial(NamedTuple):
    """A policy, replayed on the whole tape."""

    policy: BookPolicy
    margin: float
    episodes: dict[str, Floats]  # the columns of `Replay.episodes`
    rewards: Floats


@dataclass(frozen=True)
class Training:
    """What training found, for `report.py` to put into words."""

    held_out: int  # the first episode that was held out
    holding_time: float
    candidates: Sequence[Candidate]
    chosen: Candidate
    trials: Sequence[Trial]  # of the policy from the first stretch, under each margin
    best: Trial
    final: Trial  # of the policy that is returned
    at_best_quote: dict[str, float]  # what a fill there brought: its "spread", "move" and "fee"


def learn(
    market: RecordedEpisodes, feed: Feed, feature_sets: Sequence[Features], progress: bool
) -> Training:
    """`feature_sets` are those to choose from. The last, with any nested words, holds them all."""
    widest = replace(feature_sets[-1], nested=any(each.nested for each in feature_sets))
    episodes = len(feed.edges) - 1
    held_out = episodes - round(HELD_OUT_SHARE * episodes)
    objective = _objective(market, feed)

    # 1. The fills of a quote at every price.
    distances = distances_for(market.ticks, market.tick)
    probes = run_probes(feed, market.rules.venue, distances, progress)
    earlier = probes.before(held_out)
    if np.bincount(earlier.rung, minlength=1).max() < 2 * MIN_FILLS:
        raise ValueError(
            f"{market.ticks.name}: too little data to train on: a quote would have had fewer than "
            f"{2 * MIN_FILLS} fills at every price in the first {held_out} episodes"
        )

    # 2. How long a unit is held, which is how far ahead a markout must look.
    hold = _holding_time(feed, earlier, objective, market.ticks.duration / len(market.ticks.orders))

    # 3. The forecast of a fill's markout, with level, memory and ridge from the held-out stretch.
    regression = Regression(feed, probes, widest, held_out)
    regression.aim_at(hold)
    candidates = [regression.try_out(features) for features in feature_sets]
    chosen = simplest_good(candidates)

    def estimate(fills: Probes, stretches: int) -> Fit:
        features, coefficients = chosen.features, regression.coefficients(chosen, stretches)
        forecasts = forecasts_of(feed, features, coefficients, signal_anchors(features))
        return Fit(features, coefficients, forecasts, measure_rungs(feed, fills, forecasts, hold))

    from_tape = marks_of_training(market.ticks, market.rules)
    from_tape["typical_book"] = _typical_book(feed)

    def try_out(fit: Fit, margins: Sequence[float]) -> list[Trial]:
        def play(policy: BookPolicy) -> dict[str, Floats]:
            log = play_ladder(feed, market.rules.venue, policy.ladder, fit.forecasts)
            return accounts(fills_of(feed, log), market.rules)

        policies = [_policy(fit, objective, margin, **from_tape) for margin in margins]
        penalty = market.inventory_penalty
        return [
            Trial(policy, margin, played, rewards(played, penalty))
            for policy, margin, played in zip(
                policies, margins, in_threads(play, policies), strict=True
            )
        ]

    # 4. The policy under each margin of safety, replayed through the venue.
    fit = estimate(earlier, stretches=1)
    trials = try_out(fit, [share * fit.rungs.typical_offset for share in MARGINS])
    best = _smallest_good_margin(trials, held_out)

    # 5. If it paid on the held-out stretch, estimate it again from the whole tape, and check that.
    if _pays(best.rewards[held_out:]):
        (again,) = try_out(estimate(probes, stretches=2), [best.margin])
        final = again if _pays(again.rewards[held_out:]) else best
    else:
        idle = fit.rungs._replace(rates=0 * fit.rungs.rates)
        silent = Fit(NO_FEATURES, np.zeros((2, len(NO_FEATURES))), NO_FORECASTS, idle)
        (final,) = try_out(silent, [best.margin])
    money = _at_best_quote(feed, probes, hold, objective.fee)
    money = {name: market.rules.size * part for name, part in money.items()}
    return Training(held_out, hold, candidates, chosen, trials, best, final, money)


def _pays(rewards: Floats) -> bool:
    """By the study's error, but not by its interval: a short stretch has one degree of freedom."""
    reward = Estimate.of_series(rewards)
    return reward.mean > _CLEAR_ERRORS * reward.stderr


def _at_best_quote(feed: Feed, probes: Probes, holding_time: float, fee: float) -> dict[str, float]:
    """The mean over the fills of the probe that joined the best quotes, or of the nearest one."""
    nearest = np.abs(probes.distances)[probes.rung]
    rows = nearest == nearest.min()
    events, bought = probes.event[rows], probes.bought[rows]
    before = mid(feed, events - 1)
    return {
        "spread": float(np.mean(bought * (before - probes.price[rows]))),
        "move": float(np.mean(bought * (later_mid(feed, events, holding_time) - before))),
        "fee": fee,
    }


def _objective(market: RecordedEpisodes, feed: Feed) -> Objective:
    """Fees in basis points are taken at the tape's mean price."""
    rules = market.rules
    base = float(rules.fee_base(mid(feed, feed.edges[:-1]).mean()))
    fees = rules.fee * base, rules.closing_fee * base
    penalty = market.inventory_penalty / rules.size
    return Objective(market.horizon, market.max_inventory, penalty, *fees)


def _holding_time(feed: Feed, probes: Probes, objective: Objective, wait: float) -> float:
    """It depends on the markouts, and they on it. Start from the `wait` between market orders."""
    hold = wait
    for _ in range(2):
        rungs = _net(measure_rungs(feed, probes, NO_FORECASTS, hold), objective.fee)
        hold = min(max(holding_time(rungs, objective), wait), _LONGEST_HOLD * objective.horizon)
    return hold


def _net(rungs: Rungs, cost: float) -> Rungs:
    return rungs._replace(markouts=rungs.markouts - cost)


def _policy(fit: Fit, objective: Objective, margin: float, **others: Any) -> BookPolicy:
    rungs = _net(fit.rungs, objective.fee + margin)
    times, values = inventory_values(rungs, objective)
    return BookPolicy(
        horizon=objective.horizon,
        bounds=open_bounds(objective.cap),
        features=fit.features,
        coefficients=fit.coefficients,
        distances=rungs.distances,
        rates=rungs.rates,
        markouts=rungs.markouts,
        times=times,
        values=values,
        signals_from_opening=True,
        **others,
    )


def _typical_book(feed: Feed) -> Floats:
    books = feed.books
    half_spread = np.median(books.ask - books.bid) / 2
    sizes = [np.median(each) if len(each) else 1.0 for each in (books.bid_size, books.ask_size)]
    return np.array([-half_spread, half_spread, *sizes])


def _smallest_good_margin(trials: Sequence[Trial], held_out: int) -> Trial:
    """The first whose reward before the held-out stretch is within two errors of the best."""
    best = max(trials, key=lambda trial: trial.rewards[:held_out].mean())
    for trial in trials:
        shortfall = Estimate.of((best.rewards - trial.rewards)[:held_out])
        if shortfall.mean <= _CLEAR_ERRORS * shortfall.stderr:
            return trial
    return best
