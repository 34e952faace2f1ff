"""Continuous quoting, δₜ = ⟨α, Yₜ₋⟩, as in the paper's theory. Exact: there is no time step.

While the maker waits, the signature is Y ⊗ exp(u·ε₀), so each offset is a polynomial in the wait u.
That bounds the intensities over a short window, and fills are thinned from the bound.
"""

import warnings
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from sigmm_utils._support import checks
from sigmm_utils.market import ASK, BID, NO_FILL, Floats, Market, by_side
from sigmm_utils.market.fill_laws import ExponentialLaw
from sigmm_utils.signature import whole_path
from sigmm_utils.signature.features import Features
from sigmm_utils.simulation.simulator import split
from sigmm_utils.theory.algebra import Functional, MarketPath, Signature, pair

QUOTE_LETTERS = Features().letters
MAX_CONTINUOUS_LEVEL = 4  # below a policy's limit, since whole signatures are kept at every step
MAX_WAITS = 2_000_000  # expected over all the episodes of one call; twice as many end it
_SWING = 0.5  # the most that kδ moves within a window, where fills are likely
_INSTANT_DEPTH = 200.0  # at kδ below minus this, a fill is all but instant, and exp could overflow
_DECAYS = 3.0  # the most e-folds by which an excitation fades within a window


class RunawayError(ValueError):
    """The offsets grew too large, or moved too fast, to be followed."""


class ExplosionWarning(RuntimeWarning):
    """Fills drove the offsets down, which brought more fills, until the maker stopped quoting."""


class Waits(NamedTuple):
    """What sets the intensities until the next fill: (..., side), or (..., side, power)."""

    offsets: Floats  # coefficients of the polynomial in the wait
    excitation: Floats  # X
    quoting: NDArray[np.bool_]  # False where the cap has switched the side off

    def offsets_after(self, wait: Floats) -> NDArray:
        return polyval(wait[..., None], np.moveaxis(self.offsets, -1, 0), tensor=False)

    def excitation_after(self, wait: Floats, market: Market) -> Floats:
        return self.excitation * np.exp(-by_side(market.flow.decay) * wait[..., None])

    def rates_after(self, wait: Floats, market: Market) -> Floats:
        orders = market.order_rates + self.excitation_after(wait, market)
        return orders * self.shares(self.offsets_after(wait), market)

    def shares(self, offsets: Floats, market: Market) -> Floats:
        """The share of the orders that reach these offsets."""
        depth = np.where(self.quoting, by_side(market.fill_decay) * offsets, np.inf)
        return np.exp(np.minimum(-depth, _INSTANT_DEPTH))


@dataclass(frozen=True, eq=False)
class ContinuousPaths:
    """Episodes as (episodes, steps) arrays. A step is a wait, ended by a fill on `side` or by none.

    `time` is the step's start, `inventory` is held during it, and the price moves by `price_move`.
    Steps of no duration pad the shorter episodes.
    """

    market: Market
    level: int
    time: Floats
    duration: Floats
    side: NDArray[np.int64]
    inventory: NDArray[np.int64]
    price_move: Floats
    waits: Waits

    @property
    def path(self) -> MarketPath:
        """The state process, from which to take signatures."""
        return MarketPath(self.duration, self.side, self.price_move)

    @property
    def fills(self) -> NDArray[np.bool_]:
        """ΔN at the end of each step: (episodes, steps, side)."""
        return self.side[..., None] == (ASK, BID)

    @property
    def earned(self) -> Floats:
        """In each step: a fill earns the offset of the moment before it."""
        return (self.waits.offsets_after(self.duration) * self.fills).sum(axis=2)

    @property
    def revenue(self) -> Floats:
        """Z_T."""
        return self.earned.sum(axis=1)

    @property
    def gain(self) -> Floats:
        """I_T = ∫Q dS."""
        return (self.inventory * self.price_move).sum(axis=1)

    @property
    def realised(self) -> Floats:
        """The paper's pathwise reward, Z − ηI²."""
        return self.revenue - self.market.risk_aversion * self.gain**2

    @property
    def rewards(self) -> Floats:
        """Z − ησ²∫Q²dt: the same mean as `realised`, with less noise."""
        exposure = (self.inventory**2 * self.duration).sum(axis=1)
        return self.revenue - self.market.inventory_penalty * exposure


def simulate_continuous(
    market: Market,
    ask: Functional,
    bid: Functional,
    episodes: int = 1_000,
    seed: int = 0,
    level: int | None = None,
) -> ContinuousPaths:
    """Quote ⟨ask, Yₜ₋⟩ and ⟨bid, Yₜ₋⟩ at every instant, on the letters t, a and b.

    The offsets are neither bounded nor rounded, so that the revenue is exactly linear in them.
    They can then make the flow explode: the maker stops after thrice the usual orders, plus 50.
    `level` is that of the signature, by default the functionals' own.
    """
    _check_market(market)
    for name, functional in ("ask", ask), ("bid", bid):
        if not {*checks.instance(name, functional, Functional).letters} <= {*QUOTE_LETTERS}:
            raise ValueError(f"{name} must use only the letters t, a and b, got {functional}")
    needed = max(ask.level, bid.level, 1)
    level = checks.whole("level", needed if level is None else level, 1, MAX_CONTINUOUS_LEVEL)
    if level < needed:
        raise ValueError(f"level must be at least that of ask and bid, {needed}, got {level}")
    episodes = checks.whole("episodes, in this market,", episodes, 1, _most_episodes(market))
    random = np.random.default_rng(checks.seed(seed))

    # Row w of `shifted[j]` is what the word w of a signature turns into, in the term uʲ of a wait.
    shifted = Signature(QUOTE_LETTERS, level, waiting_matrices(level))
    polynomials = np.stack([pair(ask, shifted).T, pair(bid, shifted).T], axis=1)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        steps = _run(market, polynomials, episodes, random)
    time, duration, side, inventory, *waits = (
        np.stack(column, axis=1) for column in zip(*steps, strict=True)
    )
    if exploded := np.count_nonzero((side != NO_FILL).sum(axis=1) >= _most_fills(market)):
        message = f"the flow exploded in {exploded:,} of {episodes:,} episodes"
        warnings.warn(message, ExplosionWarning, stacklevel=2)
    price_move = np.sqrt(market.variance * duration) * random.normal(size=duration.shape)
    return ContinuousPaths(
        market, level, time, duration, side, inventory, price_move, Waits(*waits)
    )


def continuous_rewards(
    market: Market, ask: Functional, bid: Functional, episodes: int = 10_000, seed: int = 1
) -> Floats:
    """Z − ησ²∫Q²dt for any number of episodes of continuous quoting, in bounded memory."""
    _check_market(market)
    episodes = checks.whole("episodes", episodes, 1, 100_000_000)
    parts = split(range(episodes), max(_most_episodes(market) // 16, 1))
    seeds = np.random.SeedSequence(checks.seed(seed)).generate_state(len(parts), np.uint64)
    batches = (
        simulate_continuous(market, ask, bid, len(part), part_seed)
        for part, part_seed in zip(parts, seeds.tolist(), strict=True)
    )
    return np.concatenate([batch.rewards for batch in batches])


@cache
def waiting_matrices(level: int) -> Floats:
    """The Dⱼ of Y ⊗ exp(u·ε₀) = Σ uʲ Y Dⱼ, as (level + 1, words, words)."""
    size = whole_path.tensor_size(len(QUOTE_LETTERS), level)
    append_time = whole_path.concatenate(np.eye(size), np.eye(size)[1], len(QUOTE_LETTERS), level)
    matrices = [np.eye(size)]
    for power in range(1, level + 1):
        matrices.append(matrices[-1] @ append_time / power)
    return np.stack(matrices)


def _run(
    market: Market, polynomials: Floats, episodes: int, random: np.random.Generator
) -> list[tuple[NDArray, ...]]:
    level = polynomials.shape[-1] - 1
    signatures = whole_path.trivial(episodes, len(QUOTE_LETTERS), level)
    time, inventory = np.zeros(episodes), np.zeros(episodes, dtype=np.int64)
    excitation = np.zeros((episodes, 2))
    counts = signatures[:, 2:4]  # a view of the words a and b
    most_fills, most_steps = _most_fills(market), 20 * _typical_steps(market) + 1_000
    steps: list[tuple[NDArray, ...]] = []
    while (time < market.horizon).any():
        if len(steps) > most_steps:
            raise RunawayError(f"the quotes ran away, and an episode took {len(steps):,} steps")
        if len(steps) * episodes > 2 * MAX_WAITS:
            raise ValueError(
                f"episodes must be fewer: under these quotes one takes over {len(steps):,} steps"
            )
        quoting = np.stack([-inventory, inventory], axis=1) < market.max_inventory
        quoting &= counts.sum(axis=1, keepdims=True) < most_fills
        waits = Waits(np.tensordot(signatures, polynomials, 1), excitation, quoting)
        remaining = market.horizon - time
        duration, side = _next_step(waits, remaining, market, random)
        steps.append((time, duration, side, inventory, *waits))

        fills = side[:, None] == (ASK, BID)
        whole_path.extend(signatures, duration[:, None] * (1.0, 0.0, 0.0), level)
        whole_path.extend(signatures, fills @ np.eye(3)[1:], level)
        time = np.where(duration < remaining, time + duration, market.horizon)
        inventory = inventory + fills[:, BID] - fills[:, ASK]
        excitation = waits.excitation_after(duration, market) + fills @ market.flow.jumps.T
    return steps


def _next_step(
    waits: Waits, remaining: Floats, market: Market, random: np.random.Generator
) -> tuple[Floats, NDArray[np.int64]]:
    """Thinning: fills come no faster than at the window's lowest offset and first excitation."""
    window = np.minimum(_window(waits, market), remaining)
    falling = waits._replace(offsets=np.minimum(waits.offsets, 0.0))
    lowest = falling.offsets_after(window) + np.maximum(waits.offsets[..., 0], 0.0)
    ceiling = np.sum((market.order_rates + waits.excitation) * waits.shares(lowest, market), axis=1)
    if np.isnan(ceiling).any() or np.isnan(window).any():
        raise RunawayError("the quotes ran away, and an offset overflowed")
    duration = np.minimum(random.standard_exponential(len(window)) / ceiling, window)
    draws, rates = random.uniform(0, ceiling), waits.rates_after(duration, market)
    filled = (duration < window) & (draws < rates.sum(axis=1))
    return duration, np.where(filled, np.where(draws < rates[:, ASK], ASK, BID), NO_FILL)


def _window(waits: Waits, market: Market) -> Floats:
    """A wait so short that the bound is tight, and that a few nodes integrate the intensity."""
    depth = waits.offsets * by_side(market.fill_decay)[:, None]
    powers = np.arange(1, depth.shape[-1])
    swing = np.maximum(depth[..., :1] / 4, _SWING)  # far from the mid, looseness costs nothing
    windows = (swing / len(powers) / np.abs(depth[..., 1:])) ** (1 / powers)
    fading = np.where(waits.excitation > 0, _fading_window(market), np.inf)
    return np.where(waits.quoting, np.minimum(windows.min(axis=-1), fading), np.inf).min(axis=1)


def _fading_window(market: Market) -> float:
    """The longest window while there is any excitation."""
    return _DECAYS / np.max(market.flow.decay) if market.excitation else np.inf


def _most_fills(market: Market) -> int:
    """Like the cap, this does not depend on α, so the score needs no term for it."""
    return int(3 * market.typical_orders) + 50


def _most_episodes(market: Market) -> int:
    return int(MAX_WAITS / max(_typical_steps(market), 8))


def _typical_steps(market: Market) -> float:
    return market.typical_orders + market.horizon / _fading_window(market)


def _check_market(market: Market) -> None:
    checks.instance("market", market, Market)
    for name in "scenario", "utility", "terminal_penalty", "fill_cost", "initial_inventory":
        if getattr(market, name):
            raise ValueError(f"{name} must be left out for continuous quoting")
    if not market.sizes.is_unit:
        raise ValueError("order_sizes must be left out for continuous quoting")
    if not market.price_structure.is_steady:
        raise ValueError(f"price, for continuous quoting, must be a Bachelier, got {market.price}")
    checks.instance("fill_law, for continuous quoting,", market.fill_law, ExponentialLaw)
    checks.one_of("excited_by, for continuous quoting,", market.flow.excited_by, ["fills"])
