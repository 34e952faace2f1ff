"""The paper's learners on recorded ticks: a tape with a fitted k is a scenario.

Training plays the tape's own events, and draws each fill by the fitted law exp(−kδ), since that is
what gives a quote a gradient. It knows the maker's fee, but no queue, latency or cost of closing.
Only a replay has those, so the replay judges the result.
"""

import warnings
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.views import as_text
from sigmm_utils.learning import PoorPolicyWarning, Run, train
from sigmm_utils.market import Floats, Market, Scenario
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.letters import SIGNAL, Letter, find_letter
from sigmm_utils.ticks.fit.calibration import calibrate
from sigmm_utils.ticks.learn.episodes import RecordedEpisodes
from sigmm_utils.ticks.learn.forecast import wandering_signals
from sigmm_utils.ticks.policy.trained import RecordedPolicy
from sigmm_utils.ticks.replay.accounts import rewards
from sigmm_utils.ticks.replay.caveats import marks_of_training
from sigmm_utils.ticks.replay.feed import ORDER, Books

LEVEL = 2  # with a tape's seven letters, level 3 would fit 400 terms to a few days
_BOOK = "the book's "  # opens the key of a state of the book, which no column of a user's does
_LAST_BATCHES = 5  # whose mean reward is what training expects
_TOUCHING = 1e-6  # of the horizon: episodes whose starts are a horizon apart to within this adjoin


class TapeScenario(Scenario):
    """Stretches of a tape, each with the events that a replay would show a policy there.

    A stretch may begin at any moment, so the learner cannot learn a few episodes by heart.
    """

    def __init__(self, market: RecordedEpisodes, features: Features) -> None:
        feed = market.feed(features, market.starts)
        gaps = np.diff(market.starts, append=np.inf) - market.horizon
        self._starts, self._may_shift = market.starts, gaps < _TOUCHING * market.horizon
        events = np.delete(feed.events, feed.edges[1:-1][self._may_shift[:-1]])  # mere restarts
        book, is_order = events["book"], events["kind"] == ORDER
        # A signal that returns to one level says most by its distance from it.
        self.signals_wander = bool(wandering_signals(feed, features, len(market.starts)))
        self._centred = features.signals if self.signals_wander else ()
        self._columns = {
            "time": np.ascontiguousarray(events["time"]),
            "price": (feed.books.bid[book] + feed.books.ask[book]) / 2,
            "order": np.zeros(len(events)),
            **dict(zip(features.signals, feed.books.signals[book].T, strict=True)),
        }
        self._columns["order"][is_order] = feed.trades.side[events["trade"][is_order]]
        for letter in features.alphabet:
            if "book" in letter.needs:
                self._columns[_BOOK + letter.name] = _state_of(letter, feed.books)[book]

    def episode(self, horizon: float, rng: Generator) -> dict[str, Floats]:
        chosen = rng.integers(len(self._starts))
        shift = rng.uniform(0, horizon) * self._may_shift[chosen]
        return self.stretch(self._starts[chosen] + shift, horizon)

    def stretch(self, start: float, horizon: float) -> dict[str, Floats]:
        """The rows from `start`, of which the first is the market as it stood then."""
        first, end = self._columns["time"].searchsorted([start, start + horizon], "right")
        rows = {key: column[first - 1 : end] for key, column in self._columns.items()}
        rows["time"] = (rows["time"] - start).clip(0, horizon)
        rows["order"] = np.append(0.0, rows["order"][1:])
        return rows | {name: rows[name] - rows[name][0] for name in self._centred}


def _state_of(letter: Letter, books: Books) -> Floats:
    """What a letter of the book stands at, after each quote."""
    if letter.name == "spread":
        return books.ask - books.bid
    if letter.name == "imbalance":
        shown = books.bid_size + books.ask_size
        return (books.bid_size - books.ask_size) / np.where(shown > 0, shown, np.inf)
    raise ValueError(
        f"the letter {letter.name!r} reads the book, which only the default learner on ticks can "
        "give it; leave out method, or put its values in a column and name that in the signals "
        "of read_ticks"
    )


def without_book(letter: Letter) -> Letter:
    """A scenario has no book, so a letter of the book follows its state as a signal."""
    if "book" not in letter.needs:
        return letter
    follower = find_letter(SIGNAL + _BOOK + letter.name)
    return replace(letter, increment=follower.increment, signal=follower.signal)


def as_market(recorded: RecordedEpisodes, scenario: TapeScenario) -> Market:
    """The tape as a market for one unit an order. Its own prices hold the adverse selection."""
    ticks, rules = recorded.ticks, recorded.rules
    fit = calibrate(ticks)
    if fit.side_decays is None:
        raise ValueError(
            f"{ticks.name}: the paper's learners need a fitted fill_decay, and nearly all orders "
            "here stop at one distance from the mid; leave out method, since the default learner "
            "on ticks needs none"
        )
    market = Market(
        scenario=scenario,
        fill_decay=fit.side_decays,
        fill_cost=rules.fee_at(ticks.orders["price"].mean()),
        horizon=recorded.horizon,
        max_inventory=recorded.max_inventory,
    )
    if not market.variance:
        raise ValueError(f"{ticks.name}: the paper's learners need a mid that moves")
    # A scenario charges η∫Q²d[S], whose mean is the tape's φ∫Q²dt if η = φ/σ².
    aversion = recorded.inventory_penalty / rules.size / market.variance
    return replace(market, risk_aversion=aversion)


def train_as_scenario(
    recorded: RecordedEpisodes,
    method: str,
    level: int | None,
    seed: int,
    *,
    letters: Sequence[str] | None = None,
    **options: Any,
) -> Run:
    """`sm.train` with a `method`, on a `RecordedMarket`."""
    asked = Features(1, letters=recorded.letters if letters is None else letters)
    scenario = TapeScenario(recorded, asked)
    if scenario.signals_wander and options.get("memory") is None:
        options["memory"] = "auto"  # what such a signal says is in its recent moves
    market = as_market(recorded, scenario)
    followed: Any = [without_book(letter) for letter in asked.alphabet]
    level = LEVEL if level is None and method != "exact" else level
    # No stretch of a tape is held out of its training, so the replay below is the only check.
    run = train(market, method, level, seed, letters=followed, audit=False, **options)

    kept = {each.name: getattr(run.policy, each.name) for each in fields(run.policy)}
    kept["features"] = replace(run.policy.features, other_letters=asked.other_letters)
    unmarked = RecordedPolicy(**kept, signals_wander=scenario.signals_wander)
    episodes = recorded.replay(unmarked).episodes
    replayed = Estimate.of_series(rewards(episodes, recorded.inventory_penalty))
    expected = run.history["reward"][-_LAST_BATCHES:].mean() * recorded.rules.size
    outcome = (
        f"with fills drawn at a fill_decay of {as_text(market.fill_decay)} it earned "
        f"{expected:.3g} an episode, and a replay of the same ticks gives {replayed}"
    )
    if replayed.mean < 0:
        message = (
            f"{method!r} (seed {seed}): the policy loses on the ticks that it was trained on: "
            f"{outcome}; the fitted law knows no queue and no latency, so try method=None, which "
            "learns from the replay"
        )
        warnings.warn(PoorPolicyWarning(message, {"method": None}), stacklevel=4)
    return replace(
        run,
        market=None,  # which would keep the whole tape
        policy=replace(unmarked, **marks_of_training(recorded.ticks, recorded.rules)),
        converged=run.converged and replayed.mean >= 0,
        summary=f"{run.summary}; {outcome}, which is in sample",
    )
