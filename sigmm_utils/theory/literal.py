"""Algorithm 1 to the letter: continuous quotes, with rewards and gradients read off signatures.

It is there to show that the theory runs. `sm.train` is far faster, and gives a policy to deploy.
"""

import warnings
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.threads import Bar
from sigmm_utils.learning.run import DivergenceError, History
from sigmm_utils.learning.whitening import Basis, clipped, size
from sigmm_utils.market import Floats, Market, by_side
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.words import words
from sigmm_utils.theory.algebra import Functional, Signature, objective, pair, tilde, word
from sigmm_utils.theory.continuous import (
    MAX_CONTINUOUS_LEVEL,
    QUOTE_LETTERS,
    ContinuousPaths,
    ExplosionWarning,
    RunawayError,
    simulate_continuous,
)
from sigmm_utils.theory.continuous_score import score

_HIGH_LENGTH = 0.1  # of the basis vectors past level 1, which are many, noisy and worth little
_CELLS_PER_ORDER = 4


@dataclass(frozen=True, eq=False)
class LiteralRun:
    """The last iterate, as the functionals `ask` and `bid`, and each batch's ⟨L(α), mean Y_T⟩."""

    ask: Functional
    bid: Functional
    rewards: Floats = field(repr=False)
    converged: bool


def terminal_signature(paths: ContinuousPaths) -> Signature:
    """Y_T, just large enough for L(α): revenue needs one level more than α, and I² needs four."""
    return paths.path.signature("t s a b", max(paths.level + 1, 4))


def explicit_gradient(signature: Signature, level: int) -> Floats:
    """⟨∇L(α), Y⟩ as (side, word). L is affine, with the slope (ε_J; ε_side)~ along each word."""
    return np.array([[pair(slope, signature) for slope in side] for side in _slopes(level)])


@cache
def _slopes(level: int) -> list[list[Functional]]:
    basis = [word(letters) for letters in words(QUOTE_LETTERS, level)]
    return [[tilde(each, side).with_unit_jumps() for each in basis] for side in "ab"]


def train_literal(
    market: Market,
    level: int = 2,
    seed: int = 0,
    *,
    iterations: int = 100,
    batch_size: int = 256,
    learning_rate: float = 0.8,
    baseline_weight: float = 1.0,
    gradient_clip: float = 0.2,
    tolerance: float = 0.0,
    grid_step: float | None = None,
    progress: bool = False,
) -> LiteralRun:
    """The options are the paper's M_max, B, ρ₀, β, G_max, ε and dt. The rate falls in a line to 0.

    α starts at the constant offset 1/k. It moves in a basis that is whitened once, beforehand,
    with the vectors past level 1 cut to a tenth. By default dt is a quarter of the mean time
    between orders.
    """
    checks.instance("market", market, Market)
    features = Features(checks.whole("level", level, 1, MAX_CONTINUOUS_LEVEL))
    iterations = checks.whole("iterations", iterations, 1, 1_000_000)
    batch_size = checks.whole("batch_size", batch_size, 16, 1_000_000)
    learning_rate = checks.positive("learning_rate", learning_rate)
    weight = checks.between("baseline_weight", baseline_weight, 1e-6, 1)
    gradient_clip = checks.positive("gradient_clip", gradient_clip)
    tolerance = checks.non_negative("tolerance", tolerance)
    if grid_step is None:
        grid_step = market.horizon / max(market.typical_orders, 16) / _CELLS_PER_ORDER
    grid_step = checks.positive("grid_step", grid_step)
    random = np.random.default_rng(checks.seed(seed))

    def draw(ask: Functional, bid: Functional) -> ContinuousPaths:
        batch_seed = int(random.integers(2**63, 2**64, dtype=np.uint64))  # no seed a user types
        try:
            # An episode that explodes on the way earns so little that the next step undoes it.
            with warnings.catch_warnings(action="ignore", category=ExplosionWarning):
                return simulate_continuous(market, ask, bid, batch_size, batch_seed, level)
        except RunawayError as error:
            raise DivergenceError(f"training diverged: {error}; lower learning_rate") from None

    coefficients = np.zeros((2, len(features)))
    coefficients[:, 0] = 1 / by_side(market.fill_decay)
    ask, bid = _functionals(coefficients, features)
    basis = Basis(features, by_side(market.fill_decay), _fisher(draw(ask, bid)))
    lengths = np.where(basis.is_high, _HIGH_LENGTH, 1.0)
    baseline, history = 0.0, History()

    for iteration in Bar(range(iterations), "Algorithm 1", disable=not progress, leave=False):
        # 1. Simulate trajectories under the current policy.
        paths = draw(ask, bid)
        signatures = terminal_signature(paths)

        # 2. Evaluate the pathwise reward.
        rewards = pair(objective(ask, bid, market.risk_aversion).with_unit_jumps(), signatures)
        history.add(rewards, events=paths.side.size)

        # 3. Compute the algebraic gradient of the reward.
        explicit = explicit_gradient(signatures.mean(), features.level)

        # 4. Update the variance-reduction baseline.
        baseline = (1 - weight) * baseline + weight * rewards.mean()

        # 5. Evaluate the score function.
        scores = score(paths, grid_step)

        # 6. Assemble the policy-gradient estimator.
        likelihood_ratio = np.tensordot(rewards - baseline, scores, 1) / batch_size
        gradient = lengths * basis.natural(explicit + likelihood_ratio)

        # 7. Clipped gradient ascent.
        step = learning_rate * (1 - iteration / iterations) * clipped(gradient, gradient_clip)
        coefficients += basis.coefficients(lengths * step)
        ask, bid = _functionals(coefficients, features)
        if size(gradient) < tolerance:
            break

    means = np.array([batch.reward for batch in history.batches])
    if not paths.fills.any() or history.batches[0].is_far_above(means[-1], share=1.0):
        raise DivergenceError(
            f"training diverged: the mean reward went from {means[0]:.4g} to {means[-1]:.4g}, on "
            f"{paths.fills.sum():,} fills; lower learning_rate"
        )
    return LiteralRun(ask, bid, means, size(gradient) < tolerance)


def _functionals(coefficients: Floats, features: Features) -> tuple[Functional, Functional]:
    ask, bid = (Functional(zip(features.names, row, strict=True)) for row in coefficients)
    return ask, bid


def _fisher(paths: ContinuousPaths) -> Floats:
    """k² E∫Y₋Y₋ᵀ dN for each side."""
    features = paths.path.before_jumps(QUOTE_LETTERS, paths.level).values
    filled = (features[paths.fills[..., side]] for side in range(2))
    moments = np.stack([each.T @ each for each in filled]) / len(features)
    return by_side(paths.market.fill_decay)[:, None, None] ** 2 * moments
