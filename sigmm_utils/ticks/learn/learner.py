"""Learning a `BookPolicy` from a tape, in five steps that docs/replay.md explains."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import Floats
from sigmm_utils.signature.features import Features
from sigmm_utils.ticks.learn.forecast import (
    NO_FEATURES,
    Candidate,
    Regression,
    rule_of,
    simplest_good,
)
from sigmm_utils.ticks.learn.inventory import Stakes, holding_time, inventory_values
from sigmm_utils.ticks.learn.prices import Prices, measure_prices
from sigmm_utils.ticks.learn.probes import MIN_FILLS, Probes, distances_for, run_probes
from sigmm_utils.ticks.policy.book import BookPolicy, open_bounds
from sigmm_utils.ticks.replay.accounts import accounts, fills_of
from sigmm_utils.ticks.replay.feed import Feed
from sigmm_utils.ticks.replay.landmarks import landmarks_of
from sigmm_utils.ticks.replay.playing import NO_FORECASTS, maker_for, play
from sigmm_utils.ticks.replay.watching import readouts

if TYPE_CHECKING:
    from sigmm_utils.ticks.learn.market import RecordedMarket

HELD_OUT_SHARE = 1 / 3
MARGINS = (0.0, 0.1, 0.2, 0.4, 0.8)  # as shares of the typical offset of a fill
_LONGEST_HOLD = 0.25  # of the horizon; beyond it a markout is all noise
_PROOF = 2.0  # standard errors by which the held-out reward must be positive


class Model(NamedTuple):
    """All that is estimated from a stretch of the tape."""

    features: Features
    coefficients: Floats
    forecasts: Floats  # after every event of the whole tape
    prices: Prices


class Trial(NamedTuple):
    """A policy from the first stretch, replayed on the whole tape."""

    margin: float
    rewards: Floats
    fills: Floats
    seconds: float  # since training began


@dataclass(frozen=True)
class Lesson:
    """What training found, for `report.py` to put into words."""

    policy: BookPolicy
    held_out: int  # the first episode that was held out
    holding_time: float
    candidates: Sequence[Candidate]
    chosen: Candidate
    trials: Sequence[Trial]
    best: Trial


def learn(
    market: "RecordedMarket", feed: Feed, feature_sets: Sequence[Features], progress: bool
) -> Lesson:
    """`feature_sets` are those to choose from. The last holds the terms of all the others."""
    began = time.perf_counter()
    episodes = len(feed.edges) - 1
    held_out = episodes - round(HELD_OUT_SHARE * episodes)
    stakes = Stakes(market.horizon, market.max_inventory, market.inventory_penalty, market.fee)

    # 1. The fills of a quote at every price.
    distances = distances_for(market.ticks, market.venue.tick)
    probes = run_probes(feed, market.venue, distances, progress)
    earlier = probes.before(held_out)
    if np.bincount(earlier.rung, minlength=1).max() < 2 * MIN_FILLS:
        raise ValueError(
            f"{market.ticks.name}: too little data to train on: a quote would have had fewer than "
            f"{2 * MIN_FILLS} fills at every price in the first {held_out} episodes"
        )

    # 2. How long a unit is held, which is how far ahead a markout must look.
    hold = _holding_time(feed, earlier, stakes, market.ticks.duration / len(market.ticks.orders))

    # 3. The forecast of a fill's markout, with level, memory and ridge from the held-out stretch.
    regression = Regression(feed, probes, feature_sets[-1], held_out)
    regression.aim_at(hold)
    candidates = [regression.try_out(features) for features in feature_sets]
    chosen = simplest_good(candidates)

    def estimate(fills: Probes, stretches: int) -> Model:
        coefficients = regression.coefficients(chosen, stretches)
        forecasts = NO_FORECASTS
        if coefficients.any():
            forecasts = readouts(feed, rule_of(chosen.features, coefficients))
        prices = measure_prices(feed, fills, forecasts, hold)
        return Model(chosen.features, coefficients, forecasts, prices)

    # 4. The policy under each margin of safety, replayed through the venue.
    model, trials = estimate(earlier, stretches=1), []
    for margin in np.multiply(MARGINS, model.prices.typical_offset):
        rewards, fills = _replay(market, feed, _policy(model, stakes, margin), model)
        trials.append(Trial(margin, rewards, fills, time.perf_counter() - began))
    best = _smallest_good_margin(trials, held_out)

    # 5. If it paid on the held-out stretch, estimate it again from the whole tape.
    check = Estimate.of(best.rewards[held_out:])
    if check.mean > _PROOF * check.stderr:
        model = estimate(probes, stretches=2)
    else:
        idle = model.prices._replace(rates=0 * model.prices.rates)
        model = Model(NO_FEATURES, np.zeros((2, len(NO_FEATURES))), NO_FORECASTS, idle)
    policy = replace(
        _policy(model, stakes, best.margin),
        typical_book=_typical_book(feed),
        landmarks=landmarks_of(market.ticks),
    )
    return Lesson(policy, held_out, hold, candidates, chosen, trials, best)


def _holding_time(feed: Feed, probes: Probes, stakes: Stakes, wait: float) -> float:
    """It depends on the markouts, and they on it. Start from the `wait` between market orders."""
    hold = wait
    for _ in range(2):
        prices = _net(measure_prices(feed, probes, NO_FORECASTS, hold), stakes.fee)
        hold = min(max(holding_time(prices, stakes), wait), _LONGEST_HOLD * stakes.horizon)
    return hold


def _net(prices: Prices, cost: float) -> Prices:
    return prices._replace(markouts=prices.markouts - cost)


def _policy(model: Model, stakes: Stakes, margin: float) -> BookPolicy:
    prices = _net(model.prices, stakes.fee + margin)
    times, values = inventory_values(prices, stakes)
    return BookPolicy(
        horizon=stakes.horizon,
        bounds=open_bounds(stakes.cap),
        features=model.features,
        coefficients=model.coefficients,
        distances=prices.distances,
        rates=prices.rates,
        markouts=prices.markouts,
        times=times,
        values=values,
    )


def _typical_book(feed: Feed) -> Floats:
    books = feed.books
    half_spread = np.median(books.ask - books.bid) / 2
    sizes = [np.median(each) if len(each) else 1.0 for each in (books.bid_size, books.ask_size)]
    return np.array([-half_spread, half_spread, *sizes])


def _replay(
    market: "RecordedMarket", feed: Feed, policy: BookPolicy, model: Model
) -> tuple[Floats, Floats]:
    """The reward and the number of fills of each episode."""
    log = play(feed, market.venue, maker_for(policy, feed, model.forecasts))
    episodes = accounts(feed, fills_of(feed, log), market.fee)
    return episodes["profit"] - market.inventory_penalty * episodes["exposure"], episodes["fills"]


def _smallest_good_margin(trials: Sequence[Trial], held_out: int) -> Trial:
    """The first whose reward before the held-out stretch is within two errors of the best."""
    best = max(trials, key=lambda trial: trial.rewards[:held_out].mean())
    for trial in trials:
        shortfall = Estimate.of((best.rewards - trial.rewards)[:held_out])
        if shortfall.mean <= 2 * shortfall.stderr:
            return trial
    return best
