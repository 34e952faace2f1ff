"""Learning a `BookPolicy` from a tape, in five steps that docs/backtest.md explains."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.threads import in_threads
from sigmm_utils.market import Floats
from sigmm_utils.signature.features import Features
from sigmm_utils.ticks.learn.counterfactual import MIN_FILLS, Fills, fills_by_price, later_mid
from sigmm_utils.ticks.learn.depth_profile import DepthProfile, profile_of
from sigmm_utils.ticks.learn.episodes import RecordedEpisodes
from sigmm_utils.ticks.learn.forecast import NO_FEATURES, Candidate, Regression, simplest_good
from sigmm_utils.ticks.learn.inventory import Objective, holding_time, inventory_values
from sigmm_utils.ticks.policy.book import BookPolicy, open_bounds, signal_anchors
from sigmm_utils.ticks.replay.accounts import Columns, accounts, rewards, trades_of
from sigmm_utils.ticks.replay.caveats import marks_of_training
from sigmm_utils.ticks.replay.feed import Feed, mid
from sigmm_utils.ticks.replay.market_signature import NO_FORECASTS, forecasts_of
from sigmm_utils.ticks.replay.matching import new_log
from sigmm_utils.ticks.replay.playing import play_ladder

HELD_OUT_SHARE = 1 / 3  # of the episodes: enough to judge by, and most are left to fit
MARGINS = (0.0, 0.1, 0.2, 0.4, 0.8)  # as shares of the typical offset of a fill
_LONGEST_HOLD = 0.25  # of the horizon; beyond it a markout is all noise
_CLEAR_ERRORS = 2.0  # standard errors by which a reward must be positive, or better than another


class Fit(NamedTuple):
    """All that is estimated from a stretch of the tape."""

    features: Features
    coefficients: Floats
    forecasts: Floats  # after every event of the whole tape
    profile: DepthProfile


class Trial(NamedTuple):
    """A policy, replayed on the whole tape."""

    policy: BookPolicy
    margin: float
    episodes: Columns  # the columns of `Replay.episodes`
    rewards: Floats


class Training(NamedTuple):
    """What training found, for `report.py` to put into words."""

    held_out: int  # the first episode that was held out
    holding_time: float
    candidates: Sequence[Candidate]
    chosen: Candidate
    trials: Sequence[Trial]  # of the policy from the first stretch, under each margin
    best: Trial
    final: Trial  # of the policy that is returned
    at_best_quote: Floats  # what a fill there brought: the spread, the mid's move and the fee


def learn(market: RecordedEpisodes, feature_sets: Sequence[Features], progress: bool) -> Training:
    """`feature_sets` are those to choose from. The last, with any nested words, holds them all."""
    widest = replace(feature_sets[-1], nested=any(each.nested for each in feature_sets))
    feed, rules = market.feed(widest, market.starts), market.rules
    held_out = len(feed.starts) - round(HELD_OUT_SHARE * len(feed.starts))
    price = mid(feed, feed.edges[:-1]).mean()  # at which fees in basis points are taken
    costs = market.inventory_penalty / rules.size, rules.fee_at(price), rules.fee_at(price, True)
    objective = Objective(market.horizon, market.max_inventory, *costs)

    # 1. The fills of a quote at every price.
    fills = fills_by_price(market.ticks, feed, rules.venue, progress)
    earlier = fills.before(held_out)
    if np.bincount(earlier.place, minlength=1).max() < 2 * MIN_FILLS:
        raise ValueError(
            f"{market.ticks.name}: too little data to train on: a quote would have had fewer than "
            f"{2 * MIN_FILLS} fills at every price in the first {held_out} episodes"
        )

    # 2. How long a unit is held, which is how far ahead a markout must look.
    hold = _holding_time(feed, earlier, objective, market.ticks.duration / len(market.ticks.orders))

    # 3. The forecast of a fill's markout, with level, memory and ridge from the held-out stretch.
    regression = Regression(feed, fills, widest, held_out, hold)
    candidates = [regression.try_out(features) for features in feature_sets]
    chosen = simplest_good(candidates)

    def estimate(known: Fills, stretches: int) -> Fit:
        features, coefficients = chosen.features, regression.coefficients(chosen, stretches)
        forecasts = forecasts_of(feed, features, coefficients, signal_anchors(features))
        return Fit(features, coefficients, forecasts, profile_of(feed, known, forecasts, hold))

    marks = marks_of_training(market.ticks, rules) | {"typical_book": _typical_book(feed)}

    def replayed(fit: Fit, policy: BookPolicy, margin: float) -> Trial:
        play_ladder(feed, rules.venue, log := new_log(feed), policy.ladder, fit.forecasts)
        episodes = accounts(feed, trades_of(feed, log), rules)
        return Trial(policy, margin, episodes, rewards(episodes, market.inventory_penalty))

    def try_out(fit: Fit, margins: Sequence[float]) -> list[Trial]:
        policies = [(_policy(fit, objective, margin, **marks), margin) for margin in margins]
        return list(in_threads(lambda pair: replayed(fit, *pair), policies))

    # 4. The policy under each margin of safety, replayed through the venue.
    fit = estimate(earlier, stretches=1)
    trials = try_out(fit, [share * fit.profile.typical_offset for share in MARGINS])
    best = _smallest_good_margin(trials, held_out)

    # 5. If it paid on the held-out stretch, estimate it again from the whole tape, and check that.
    if _pays(best.rewards[held_out:]):
        (again,) = try_out(estimate(fills, stretches=2), [best.margin])
        final = again if _pays(again.rewards[held_out:]) else best
    else:
        idle = fit.profile._replace(rates=0 * fit.profile.rates)
        silent = Fit(NO_FEATURES, np.zeros((2, len(NO_FEATURES))), NO_FORECASTS, idle)
        (final,) = try_out(silent, [best.margin])
    money = rules.size * np.array([*_at_best_quote(feed, fills, hold), objective.fee])
    return Training(held_out, hold, candidates, chosen, trials, best, final, money)


def _pays(rewards: Floats) -> bool:
    """By the study's error, but not by its interval: a short stretch has one degree of freedom."""
    reward = Estimate.of_series(rewards)
    return reward.mean > _CLEAR_ERRORS * reward.stderr


def _at_best_quote(feed: Feed, fills: Fills, hold: float) -> tuple[float, float]:
    """The mean spread and markout of a quote that joined the best ones, or of the nearest to it."""
    nearest = np.abs(fills.distances)[fills.place]
    rows = nearest == nearest.min()
    events, bought = fills.event[rows], fills.bought[rows]
    before = mid(feed, events - 1)
    spread = np.mean(bought * (before - fills.price[rows]))
    return spread, np.mean(bought * (later_mid(feed, events, hold) - before))


def _holding_time(feed: Feed, fills: Fills, objective: Objective, wait: float) -> float:
    """It depends on the markouts, and they on it. Start from the `wait` between market orders."""
    hold = wait
    for _ in range(2):
        profile = profile_of(feed, fills, NO_FORECASTS, hold).net_of(objective.fee)
        hold = min(max(holding_time(profile, objective), wait), _LONGEST_HOLD * objective.horizon)
    return hold


def _policy(fit: Fit, objective: Objective, margin: float, **others: Any) -> BookPolicy:
    profile = fit.profile.net_of(objective.fee + margin)
    times, values = inventory_values(profile, objective)
    return BookPolicy(
        horizon=objective.horizon,
        bounds=open_bounds(objective.cap),
        features=fit.features,
        coefficients=fit.coefficients,
        distances=profile.distances,
        rates=profile.rates,
        markouts=profile.markouts,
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
    gaps = [Estimate.of((best.rewards - trial.rewards)[:held_out]) for trial in trials]
    return trials[[mean <= _CLEAR_ERRORS * error for mean, error in gaps].index(True)]
