"""Recompute with roughpy the signatures and quotes that the compiled simulator produced."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support import checks
from sigmm_utils.market import Floats, Market
from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.signature.features import Features
from sigmm_utils.simulation import simulate
from sigmm_utils.simulation.evaluation import Score
from sigmm_utils.simulation.paths import without_utility
from sigmm_utils.simulation.randomness import EVALUATION, seed_key
from sigmm_utils.simulation.simulator import Simulator
from sigmm_utils.studies.trials import Trials
from sigmm_utils.theory.algebra import MarketPath

MAX_EPISODES = 16  # of each policy
MAX_STEPS = 2_000  # of each episode, since roughpy is called twice for every step


class Differences(NamedTuple):
    """The largest differences between the simulator and roughpy, and how much was compared."""

    signature: float  # relative to the largest value that the word takes in its episode
    quotes: float  # in price units
    episodes: int
    events: int

    def __str__(self) -> str:
        return (
            f"roughpy recomputed the signature and the quotes at {self.events:,} events of "
            f"{self.episodes:,} episodes. The largest relative difference in a signature term is "
            f"{self.signature:.1e}, and the largest difference in a quote is {self.quotes:.2g}."
        )


def against_roughpy(results: Iterable[Trials], episodes: int = 4) -> Differences:
    """Recompute the first test episodes of every policy from their waits and fills alone.

    roughpy gives the signature at each event. Pairing it with the policy's coefficients gives the
    quotes, which are then bounded and rounded to the tick. Where roughpy is not installed, the
    package's own whole-path code takes its place.

    Parameters
    ----------
    results
        Trials of signature policies on time and fills, as a `Study` trains by default.
    episodes
        How many episodes of each seed to recompute, up to 16. Each is followed for at most 2,000
        events.

    Returns
    -------
    Differences
        The largest differences from what the simulator computed and posted.

    Examples
    --------
    >>> market = sm.Market(horizon=30)
    >>> policy = sm.train(market, "natural", level=2).policy
    >>> against_roughpy([Trials([sm.evaluate(market, policy, 100)])]).quotes < 1e-9
    True
    """
    episodes = checks.whole("episodes", episodes, 1, MAX_EPISODES)
    found = [_compare(score, episodes) for trials in results for score in trials.scores]
    if not found:
        raise ValueError("results must hold the trials of at least one policy")
    signature, quotes, counts, events = zip(*found, strict=True)
    return Differences(float(np.max(signature)), float(np.max(quotes)), sum(counts), sum(events))


def _compare(score: Score, episodes: int) -> Differences:
    policy = checks.instance("each policy", score.policy, SignaturePolicy)
    if policy.features != Features(policy.features.level):
        raise ValueError(f"each policy must see only time and fills, got {policy.features}")
    if policy.hidden or score.market.scenario is not None:
        raise ValueError("each policy must have no hidden units, and its market no scenario")
    episodes = min(episodes, len(score.rewards))
    paths = simulate(score.market, policy, episodes, score.seed)
    path = MarketPath(paths.duration, paths.side).steps(0, MAX_STEPS)
    signatures = path.before_waits(policy.features.letters, policy.features.level).values

    gaps, events = [], 0
    for episode, streamed in enumerate(_streamed_signatures(score, episodes)):
        taken = np.flatnonzero(path.duration[episode] > 0)  # the rest is padding
        recomputed, posted = signatures[episode, taken], paths.offsets[episode, taken]
        sizes = np.abs(recomputed).max(axis=0)
        relative = np.abs(streamed[taken] - recomputed) / np.where(sizes > 0, sizes, 1.0)
        quotes = _quotes(score.market, policy, recomputed, paths.inventory[episode, taken])
        quoted = np.isfinite(posted)
        gaps.append((relative.max(), np.abs(quotes[quoted] - posted[quoted]).max()))
        events += len(taken)
    signature_gap, quote_gap = np.max(gaps, axis=0)
    return Differences(signature_gap, quote_gap, episodes, events)


def _streamed_signatures(score: Score, episodes: int) -> list[Floats]:
    """For each episode, the kernel's own signature as (step, word)."""
    simulator = Simulator(without_utility(score.market), score.policy)
    blocks = simulator.record(seed_key(score.seed, EVALUATION), range(episodes))
    return [lane for block in blocks for lane in block.features.T]


def _quotes(market: Market, policy: SignaturePolicy, signatures: Floats, held: NDArray) -> Floats:
    """The offsets ⟨α, Y⟩ as the market sees them: bounded, uncrossed and rounded."""
    bounds = policy.rule.bounds[held + policy.max_inventory]
    offsets = np.clip(signatures @ policy.coefficients.T, bounds[..., 0], bounds[..., 1])
    offsets -= np.minimum(offsets.sum(axis=1, keepdims=True), 0) / 2
    return np.rint(offsets / market.tick) * market.tick if market.tick else offsets
