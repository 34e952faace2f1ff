"""Markets drawn at random, far from the paper's."""

import numpy as np

import sigmm_utils as sm


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def poisson_market(random: np.random.Generator) -> sm.Market:
    horizon, fill_decay = log_uniform(random, 1, 600), log_uniform(random, 0.2, 40)
    rate, volatility = log_uniform(random, 100, 600) / horizon, log_uniform(random, 0.01, 3)
    risk_aversion = log_uniform(random, 1e-4, 0.2) * rate / (fill_decay * volatility**2)
    cap = int(random.integers(5, 31))
    return sm.Market(
        sm.Poisson(rate), sm.Bachelier(volatility), fill_decay, horizon, risk_aversion, cap
    )
