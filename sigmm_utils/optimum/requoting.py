"""How often the optimum must requote. It moves its quotes all the time; a quoter holds them."""

import math

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.optimum.hjb import Equation

HOLDING_COST = 1e-3  # of the value
MOST_REQUOTES = 100_000  # in an episode


def requote_interval(equation: Equation, times_left: Floats, values: Floats) -> float | None:
    """The longest round interval that costs at most `HOLDING_COST`. None if fills are enough.

    A quote that is ε from the best loses kε²/2 on each fill. Held for a time s, it is off by
    ε² = (drift·s)² + variance·s, where both are those of the best quote.
    """
    offsets, _, rates = np.stack([equation.quotes(value)[:3] for value in values], axis=1)
    motion = (equation.motion @ offsets.reshape(-1, offsets.shape[-1]).T).T.reshape(offsets.shape)
    drift = motion - np.gradient(offsets, times_left, axis=0)
    variance = _variance(equation, offsets)
    weight = equation.occupation(values[-1]) * rates * equation.fill_decay / 2
    horizon = equation.market.horizon
    between_fills = 1 / (rates.sum(axis=1, keepdims=True) + 2 / horizon)

    def cost(interval: float) -> float:
        age = np.minimum(interval / 2, between_fills)
        squared_age = np.minimum(interval**2 / 3, 2 * between_fills**2)
        loss = (weight * (drift**2 * squared_age + variance * age)).sum(axis=(1, 2))
        return float(np.trapezoid(loss, times_left))

    allowed = HOLDING_COST * abs(values[-1] @ equation.start) + equation.negligible
    if cost(math.inf) <= allowed:
        return None
    intervals = _round_numbers(horizon / MOST_REQUOTES, horizon / 2)
    return next((interval for interval in intervals if cost(interval) <= allowed), intervals[-1])


def _variance(equation: Equation, offsets: Floats) -> Floats:
    """The rate of the offsets' quadratic variation between fills. Only a trend's filter has any."""
    variance = np.zeros_like(offsets)
    on_grid = offsets.reshape(*offsets.shape[:2], *equation.shape)
    for axis, factor in enumerate(equation.filters, start=3):
        noise = factor.price_gain * math.sqrt(equation.market.variance)
        slope = np.gradient(on_grid, factor.nodes, axis=axis)
        variance += (noise * slope.reshape(offsets.shape)) ** 2
    return variance


def _round_numbers(lowest: float, highest: float) -> list[float]:
    """..., 10, 5, 2, 1, 0.5, ... within the bounds."""
    powers = range(math.floor(math.log10(highest)), math.floor(math.log10(lowest)) - 1, -1)
    numbers = (float(f"{digit}e{power}") for power in powers for digit in (5, 2, 1))
    return [number for number in numbers if lowest <= number <= highest]
