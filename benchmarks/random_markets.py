"""Markets drawn at random, far from the paper's."""

import numpy as np

import sigmm_utils as sm


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def far_market(random: np.random.Generator, self_exciting: bool) -> sm.Market:
    """Sides that differ up to 30-fold, 1 to 3,000 orders an episode, and η from 0.0005 to 5.

    The learners do not depend on units, so k, σ and the mean rate of orders stay the paper's.
    """
    ratio = log_uniform(random, 1 / 30, 30)
    rates = 2 * 0.517 * np.array([ratio, 1]) / (1 + ratio)
    orders, risk_aversion = log_uniform(random, 1, 3000), log_uniform(random, 5e-4, 5)
    flow: sm.Poisson | sm.Hawkes = sm.Poisson(tuple(rates))
    if self_exciting:
        branching, decay = random.uniform(0.1, 0.6), log_uniform(random, 0.5, 8)
        flow = sm.Hawkes(tuple(rates * (1 - branching / np.e)), branching * decay, decay)
    return sm.Market(flow, horizon=orders / rates.sum(), risk_aversion=risk_aversion)


def poisson_market(random: np.random.Generator) -> sm.Market:
    horizon, fill_decay = log_uniform(random, 1, 600), log_uniform(random, 0.2, 40)
    rate, volatility = log_uniform(random, 100, 600) / horizon, log_uniform(random, 0.01, 3)
    risk_aversion = log_uniform(random, 1e-4, 0.2) * rate / (fill_decay * volatility**2)
    cap = int(random.integers(5, 31))
    return sm.Market(
        sm.Poisson(rate), sm.Bachelier(volatility), fill_decay, horizon, risk_aversion, cap
    )
