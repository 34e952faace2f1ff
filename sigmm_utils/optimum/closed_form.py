"""The Poisson optimum of Guéant, Lehalle and Fernandez-Tapia, with the inventory cap.

With kV = ln ω the HJB equation is linear: ω = exp(Mτ)·1, where τ is the time left and M is
tridiagonal, with −kφq² on its diagonal and each side's A/e beside it. A terminal penalty cq²
puts exp(−kcq²) in the place of the 1, and a cost c of each fill multiplies A by exp(−kc).
Under the exponential utility V is the certainty equivalent, φ is γσ²/2, and e becomes
(1 + γ/k)^(1 + k/γ).
"""

import math

import numpy as np
from scipy.linalg import expm

from sigmm_utils.market import ASK, BID, Floats, Market
from sigmm_utils.market.fill_laws import LOWEST_DEPTH, ExponentialLaw

LARGEST_CAP = 100  # past it, dense products cost more than integrating the equation
SMALLEST_OMEGA = 1e-250  # of the largest; below it, underflow eats the digits
STEPS_PER_DOUBLING = 4  # so the policy's table has a row for every fifth or so of the time left
_FEWEST_DOUBLINGS, _MOST_DOUBLINGS = 3, 40  # past that, a first step is lost beside the horizon


def absolute_aversion(market: Market) -> float:
    """γ under the exponential utility, and otherwise 0."""
    return 0.0 if market.utility is None else 2 * market.risk_weight


def times_left(market: Market) -> Floats:
    """Times to the horizon, from 0. The step doubles now and then, as the quotes settle."""
    penalty = np.max(market.fill_decay) * market.inventory_penalty * market.max_inventory**2
    # Unwinding before a terminal penalty tightens the quotes, and so quickens the fills.
    unwinding = np.max(market.fill_decay) * market.terminal_penalty * 2 * market.max_inventory
    fills = market.typical_orders * math.exp(min(unwinding, -LOWEST_DEPTH))
    fastest = penalty * market.horizon + fills
    doublings = min(max(math.ceil(math.log2(1 + fastest)), _FEWEST_DOUBLINGS), _MOST_DOUBLINGS)
    steps = np.repeat(2.0 ** np.arange(doublings), STEPS_PER_DOUBLING)
    return np.append(0.0, steps.cumsum()) / steps.sum() * market.horizon


def closed_form(market: Market) -> Floats | None:
    """V[time left, q + cap] at `times_left`, for a steady flow and a martingale price.

    None where the formula does not hold, or where floating point cannot evaluate it.
    """
    k, cap = market.fill_decay, market.max_inventory
    if isinstance(k, tuple) or market.fill_law != ExponentialLaw() or cap > LARGEST_CAP:
        return None
    if market.coarse_tick or not market.sizes.is_unit or k * market.fill_cost < LOWEST_DEPTH:
        return None
    aversion, squares = absolute_aversion(market) / k, np.arange(-cap, cap + 1.0) ** 2
    depth = math.log1p(aversion) / aversion if aversion else 1.0  # kδ, but for inventory risk
    rate = market.order_rates * np.exp(-depth * (1 + aversion) - k * market.fill_cost)
    matrix = np.diag(-k * market.inventory_penalty * squares)
    matrix += rate[ASK] * np.eye(2 * cap + 1, k=-1) + rate[BID] * np.eye(2 * cap + 1, k=1)
    log_omega = _log_omega(matrix, -k * market.terminal_penalty * squares, times_left(market))
    # The formula knows no bound on the offsets, whose depth moves by the step in ln ω.
    lowest_depth = k * (market.offset_bounds.min() - market.fill_cost)
    if log_omega is None or depth - np.abs(np.diff(log_omega)).max() < lowest_depth:
        return None
    return log_omega / k


def _log_omega(matrix: Floats, at_horizon: Floats, times: Floats) -> Floats | None:
    """ln(exp(Mτ)·ω₀) by squaring. No term is negative, so the smallest entries keep their digits.

    Scales are kept apart as logarithms, or ω would overflow within a trading day.
    """
    step, step_scale = expm(matrix * times[1]), 0.0
    omega, scale = np.exp(at_horizon), 0.0
    log_omega = np.tile(at_horizon, (len(times), 1))
    for index in range(1, len(times)):
        omega, scale = _rescaled(step @ omega, scale + step_scale)
        if omega.min() < SMALLEST_OMEGA:
            return None
        log_omega[index] = np.log(omega) + scale
        if index % STEPS_PER_DOUBLING == 0:
            step, step_scale = _rescaled(step @ step, 2 * step_scale)
    return log_omega


def _rescaled(array: Floats, log_scale: float) -> tuple[Floats, float]:
    return array / array.max(), log_scale + math.log(array.max())
