"""The forecast of a fill's markout: a ridge regression on the signature of the market's path.

Two things keep it from fitting noise. The two sides share their coefficients wherever symmetry says
that they should. And the markout is split into a quick, a middle and a slow part, each with its own
ridge, so that the noise of the slow part cannot drown what the quick part shows.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import Floats
from sigmm_utils.signature.features import AnyTerm, Features
from sigmm_utils.signature.letters import SIGNAL
from sigmm_utils.signature.planning import ONE
from sigmm_utils.ticks.learn.counterfactual import Fills, later_mid
from sigmm_utils.ticks.policy.book import market_terms
from sigmm_utils.ticks.replay.feed import Feed, mid
from sigmm_utils.ticks.replay.market_signature import terms_at

MARKOUT_PARTS = (1 / 16, 1 / 4, 1.0)  # of the holding time: where each part of the markout ends
RIDGES = np.geomspace(1e-4, 10, 11)  # for each row, on terms of unit variance
_LARGEST_DESIGN = 30_000_000  # numbers; a longer tape is thinned evenly
_CLEAR_ERRORS = 2.0  # standard errors by which a forecast must beat none, on the held-out stretch
_CONSTANT = 1e-9  # a term's deviation over its mean, below which it is all rounding
_WANDERS = 0.5  # a signal's squared change over an episode, over its variance: 2 if it forgets

NO_FEATURES = Features(level=1)


class Candidate(NamedTuple):
    """Some features, the best ridge for each part, and how they did on the held-out stretch."""

    features: Features
    ridges: tuple[float, ...]
    explained: float  # the share of the markout's variance
    gains: Floats  # in each episode: the fall in squared error, each part over its own variance


class Regression:
    """One row for each event that filled a quote, with the terms that the maker knew before it."""

    def __init__(
        self, feed: Feed, fills: Fills, features: Features, held_out: int, holding_time: float
    ) -> None:
        """`features` has every term to be tried, and episodes from `held_out` on are held out."""
        terms = market_terms(features)
        self._columns = _columns(features, wandering_signals(feed, features, held_out))
        rows = np.unique(2 * fills.event.astype(np.int64) + fills.side, return_index=True)[1]
        rows = rows[:: len(rows) * max(len(self._columns), len(terms)) // _LARGEST_DESIGN + 1]
        decided, bought = fills.decided[rows], fills.bought[rows]
        self._episode = fills.episode[rows] - held_out
        self._cut = cut = int(np.searchsorted(self._episode, 0))
        self._held_out_episodes = len(fills.seconds) - held_out

        moments, moment_of = np.unique(decided, return_inverse=True)
        known = terms_at(feed, features, moments)
        self._design = known.take([terms.index(term) for term, _ in self._columns], 1)[moment_of]
        self._means, self._scales, self._shifts = self._standardise(self._design, bought)

        ends = [later_mid(feed, fills.event[rows], part * holding_time) for part in MARKOUT_PARTS]
        self._parts = parts = (bought * np.diff([mid(feed, decided), *ends], axis=0)).T
        for side in (bought < 0, bought > 0):
            if side[:cut].any():
                parts[side] -= parts[:cut][side[:cut]].mean(axis=0)
        stretches = [(self._design[each], parts[each]) for each in (slice(cut), slice(cut, None))]
        self._grams = [design.T @ design for design, _ in stretches]
        self._moments = [design.T @ markouts for design, markouts in stretches]

    def _standardise(self, design: Floats, bought: Floats) -> tuple[Floats, Floats, Floats]:
        """In place, by the fitting stretch alone. A constant term becomes zero."""
        fitting = design[: self._cut]
        means = fitting.mean(axis=0)
        design -= means
        signs = [-1.0 if signed else 1.0 for _, signed in self._columns]
        np.multiply(design, signs, out=design, where=bought[:, None] < 0)
        shifts = fitting.mean(axis=0)
        design -= shifts
        scales = np.sqrt(np.einsum("ij,ij->j", fitting, fitting) / self._cut)
        scales[scales <= _CONSTANT * np.abs(means)] = np.inf
        design /= scales
        return means, scales, shifts

    def try_out(self, features: Features) -> Candidate:
        """Fit on the first stretch, and take each part's ridge from the held-out one.

        A part whose best fit gains no more there than chance would is left without a forecast.
        """
        used = self._used(features)
        gram, moments = self._grams[1][np.ix_(used, used)], self._moments[1][used]
        fits = np.array([self._solve(used, (ridge,) * len(MARKOUT_PARTS), 1) for ridge in RIDGES])
        best = np.einsum("rcp,rcp->rp", fits, gram @ fits - 2 * moments).argmin(axis=0)
        slopes = np.zeros((len(self._columns), len(MARKOUT_PARTS)))
        slopes[used] = fits[best, :, np.arange(len(MARKOUT_PARTS))].T

        actual, forecasts = self._parts[self._cut :], self._design[self._cut :] @ slopes
        gains = np.zeros((self._held_out_episodes, len(MARKOUT_PARTS)))
        np.add.at(gains, self._episode[self._cut :], forecasts * (2 * actual - forecasts))
        means, errors = np.transpose([Estimate.of(each) for each in gains.T])
        proven = means > _CLEAR_ERRORS * errors
        variances = np.mean(self._parts[: self._cut, proven] ** 2, axis=0)
        total = np.sum(actual.sum(axis=1) ** 2)
        left = np.sum((actual - proven * forecasts).sum(axis=1) ** 2)
        return Candidate(
            features,
            tuple(np.where(proven, RIDGES[best], np.inf).tolist()),
            float(1 - left / total) if total else 0.0,
            gains[:, proven] @ (1 / variances),
        )

    def coefficients(self, chosen: Candidate, stretches: int) -> Floats:
        """A policy's coefficients, fitted on the first stretch or on both `stretches`."""
        used, terms = self._used(chosen.features), market_terms(chosen.features)
        slopes = self._solve(used, chosen.ridges, stretches).sum(axis=1) / self._scales[used]
        coefficients = np.zeros((2, len(terms)))
        for column, slope in zip(used, slopes, strict=True):
            term, signed = self._columns[column]
            by_side = slope * np.array([-1.0 if signed else 1.0, 1.0])
            coefficients[:, terms.index(term)] += by_side
            coefficients[:, ONE] -= by_side * self._means[column] + slope * self._shifts[column]
        return coefficients

    def _used(self, features: Features) -> list[int]:
        wanted = set(market_terms(features))
        return [column for column, (term, _) in enumerate(self._columns) if term in wanted]

    def _solve(self, used: list[int], ridges: Sequence[float], stretches: int) -> Floats:
        gram = np.sum(self._grams[:stretches], axis=0)[np.ix_(used, used)]
        moments = np.sum(self._moments[:stretches], axis=0)[used]
        slopes = np.zeros_like(moments)
        for ridge in set(ridges) - {math.inf}:
            parts = np.equal(ridges, ridge)
            stiffened = gram + ridge * self._cut * np.eye(len(used))
            slopes[:, parts] = np.linalg.solve(stiffened, moments[:, parts])
        return slopes


def simplest_good(candidates: Sequence[Candidate]) -> Candidate:
    """Go from the fewest terms to the most, and move on only for a gain beyond its error."""
    best, *others = sorted(candidates, key=lambda each: len(market_terms(each.features)))
    for candidate in others:
        gain = Estimate.of(candidate.gains - best.gains)
        if gain.mean > gain.stderr:
            best = candidate
    return best


def wandering_signals(feed: Feed, features: Features, episodes: int) -> set[str]:
    """The signals' letters whose level drifts from one episode to the next, as a price does.

    Such a level would be fitted to chance, and later ticks would lie outside all that was seen.
    """
    openings = feed.books.signals[feed.events["book"][feed.edges[:episodes]]]
    wanders = np.mean(np.diff(openings, axis=0) ** 2, axis=0) < _WANDERS * openings.var(axis=0)
    return {SIGNAL + name for name, each in zip(features.signals, wanders, strict=True) if each}


def _columns(features: Features, wandering: set[str]) -> list[tuple[AnyTerm, bool]]:
    """The terms to regress on, each with whether its coefficient changes sign with the side.

    The plain sum of a letter since the episode began is left out, unless it is a state's value.
    """
    states = {each.symbol for each in features.alphabet if "so_far" in each.reads} - wandering
    mirrors = {letter.symbol: letter.mirror for letter in features.alphabet}
    columns = []
    for term in market_terms(features):
        if term.half_life < math.inf or (term.word and states.issuperset(term.word)):
            mirrored = math.prod(mirrors[letter] for letter in term.word)
            columns += [(term, mirrored < 0)] if mirrored else [(term, False), (term, True)]
    return columns
