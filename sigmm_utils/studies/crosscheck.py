"""Checks of one piece of code against another: plain code, the package, and roughpy."""

from dataclasses import replace
from typing import Any

import numpy as np

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.simulation import simulate
from sigmm_utils.simulation.evaluation import Score
from sigmm_utils.theory.algebra import MarketPath

_CHECKED_STEPS = 2_000  # of each episode, since roughpy is called twice for every step


def agreement(what: str, plain: Any, package: Any, tolerance: float = 0.0) -> str:
    """Say in Markdown whether a notebook's plain code agrees with the package.

    Two estimates may differ by four standard errors, and two arrays by the `tolerance`. Estimates
    get the `tolerance` too.

    Examples
    --------
    >>> agreement("The slope", sm.Estimate(1.0, 0.1), sm.Estimate(2.0, 0.1))
    'The slope: **disagrees**, with 1.00 ± 0.10 in plain code and 2.00 ± 0.10 by the package.'
    """
    if isinstance(plain, Estimate):
        gap = abs(plain.mean - package.mean) - 4 * np.hypot(plain.stderr, package.stderr)
        detail = f"with {plain} in plain code and {package} by the package"
    else:
        gap = np.max(np.abs(np.subtract(plain, package)))
        detail = f"with a largest difference of {gap:.2g} from the package"
    return f"{what}: {'agrees' if gap <= tolerance else '**disagrees**'}, {detail}."


def against_roughpy(score: Score, episodes: int = 2) -> float:
    """The largest difference between the simulator's quotes and those that roughpy leads to.

    roughpy gives the signature at each event of the first `episodes`, from their waits and fills
    alone. Pairing it with the policy's coefficients gives the quotes, which are then bounded. We
    leave out the tick, which would hide a small difference. The policy must be linear, and see only
    time and fills.

    Examples
    --------
    >>> market = sm.Market(horizon=30)
    >>> policy = sm.train(market, "natural", level=2).policy
    >>> against_roughpy(sm.evaluate(market, policy, 100)) < 1e-9
    True
    """
    policy: Any = score.policy
    market, policy = replace(score.market, tick=None), replace(policy, tick=None)
    paths = simulate(market, policy, episodes, score.seed)
    path = MarketPath(paths.duration, paths.side, size=paths.size).steps(0, _CHECKED_STEPS)
    held, words = market.initial_inventory, (policy.features.letters, policy.features.level)
    first_fill = MarketPath(0, side=int(held > 0), size=abs(held))
    signatures = (first_fill.signature(*words) @ path.before_waits(*words)).values
    bounds = policy.rule.bounds[paths.inventory[:, :_CHECKED_STEPS] + policy.max_inventory]
    quotes = np.clip(signatures @ policy.coefficients.T, bounds[..., 0], bounds[..., 1])
    quotes -= np.minimum(quotes.sum(axis=2, keepdims=True), 0) / 2  # crossed quotes are parted
    posted = paths.offsets[:, :_CHECKED_STEPS]
    quoted = np.isfinite(posted) & (path.duration > 0)[..., None]
    return float(np.abs(quotes[quoted] - posted[quoted]).max(initial=0))
