"""Signs that trades and quotes would give a wrong fit. Each names its cause and what settles it.

Every check looks at a sample of bounded size, so that none slows the reading of a large file.
"""

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.ticks.files.arrays import SAMPLE, Arrays, even_sample, sample_runs, take
from sigmm_utils.ticks.files.book import quote_met
from sigmm_utils.ticks.files.clock import SECOND, clock_step
from sigmm_utils.ticks.files.faults import Fault
from sigmm_utils.ticks.files.grid import find_grid
from sigmm_utils.ticks.files.orders import PRICE_NOISE
from sigmm_utils.ticks.files.strays import flashing_quotes, late_prints
from sigmm_utils.ticks.files.table import SIGN_FROM_QUOTES

FEWEST_ORDERS = 30  # with fewer, every sign is chance
DRIFTING = 0.7  # the persistence from which trades and quotes are of different markets or hours
MANY_BACKWARD = 0.35  # the share of orders on the wrong side of the mid, from which we refuse
CROWDED_STAMPS = 0.04  # orders of a side to a stamp; half of this share is lost by merging
BLUR = 0.2  # how far the mid may move between two marks of a clock, in depths of a usual order
BETTER_AGREEMENT = 0.05  # the least that another delay must gain
DELAY_ERRORS = 4.5  # standard errors of that gain, as it is the best of many delays
_LAG = 100  # rows, after which a market has forgotten which side of the mid it traded on
_DELAYS = np.geomspace(1e-3, 300, 16)  # seconds


@np.errstate(over="ignore", invalid="ignore")
def diagnose(
    orders: Arrays, prints: Arrays, signed: Arrays, quotes: Arrays, seconds: float, delay: float
) -> list[str]:
    """The doubts of so many `seconds` observed. Raises a Fault if no fit could be right.

    `prints` have only the files' own sides, and `signed` are those of them that became orders.
    `delay` is the `quote_delay` that has been applied.
    """
    if len(orders["time"]) < FEWEST_ORDERS:
        return []
    timing = _coarse_clock(orders, prints, quotes, seconds) or _late_clock(prints, quotes, delay)
    orders = take(orders, slice(2 * SAMPLE))
    distance = orders["price"] - orders["mid"]
    hint = "".join(f"; {warning}" for warning in timing)
    if len(distance) >= 3 * _LAG and _persistence(distance) > DRIFTING:
        raise Fault(
            "the trades stay on one side of the quotes for long stretches; "
            f"check that both have the same instrument, price unit and time zone{hint}"
        )
    wrong = np.mean(orders["depth"] < -PRICE_NOISE * np.abs(orders["mid"]))
    if wrong > MANY_BACKWARD:
        raise Fault(
            f"{wrong:.0%} of the orders buy below the mid or sell above it, so the quotes are "
            f"stale, the clocks differ or side is not the taker's; {SIGN_FROM_QUOTES}{hint}"
        )
    return (timing or late_prints(signed, quotes)) + flashing_quotes(quotes)


def _persistence(distance: np.ndarray) -> float:
    """Near 0 for a market's own trades, and near 1 if their distance from the mid is a drift."""
    distance = np.clip(distance, *np.quantile(distance, [0.02, 0.98]))
    return (distance[_LAG:] @ distance[:-_LAG]) / (distance[_LAG:] @ distance[_LAG:] or 1.0)


def _coarse_clock(orders: Arrays, prints: Arrays, quotes: Arrays, seconds: float) -> list[str]:
    """Stamps that were rounded, and quotes that were sampled and not written at each change."""
    step, count = clock_step(prints["time"]), len(orders["time"])
    crowded = step * count / (2 * seconds) > CROWDED_STAMPS
    step, bid, ask = max(step, clock_step(quotes["time"])), quotes["bid"], quotes["ask"]
    if 2 * len(bid) < count:  # uneven snapshots leap, and are few
        leaps = np.abs(np.diff(bid, prepend=bid[0])) > 1.5 * find_grid(bid, ask).tick
        step = max(step, seconds / len(leaps) * (leaps.mean() > 0.5))
    times, depths = (even_sample(orders[role], 5000) for role in ("time", "depth"))
    now, then = (quote_met(quotes, times - round(back * step * SECOND) + 1) for back in (1, 2))
    blur = np.abs(bid[now] + ask[now] - bid[then] - ask[then]).mean() / 2
    if not crowded and blur <= BLUR * abs(depths).mean():
        return []
    return [
        f"the time stamps are too coarse, at {step:.3g} s, or the quotes are snapshots, so orders "
        "merge or meet stale quotes, and their rate or depths are wrong; only finer data settles "
        "that, or time_unit if these are no seconds"
    ]


def _late_clock(prints: Arrays, quotes: Arrays, given: float) -> list[str]:
    """Look for a delay at which the prints fit the quotes clearly better than as stamped."""
    prints = take(prints, sample_runs(len(prints["time"]), 4000))
    prices, sides, noise = prints["price"], prints["side"], PRICE_NOISE * np.abs(prints["price"])

    def agreement(delay: float) -> Floats:
        """1 for a print on the best quote, −1 for one short of it, and 0 for one past it."""
        rows = quote_met(quotes, prints["time"] + round(delay * SECOND))
        above, below = prices - quotes["ask"][rows], quotes["bid"][rows] - prices
        past = np.where(sides == 0, np.maximum(above, below), np.where(sides > 0, above, below))
        return np.where(past < -noise, -1.0, past <= noise)

    def best_of(delays: Floats) -> float:
        return max(delays, key=lambda delay: agreement(delay).mean())

    delay, as_given = best_of(np.r_[_DELAYS, -_DELAYS]), agreement(0)
    if (agreement(delay) - as_given).mean() <= BETTER_AGREEMENT / 3:
        return []
    for reach in 3.0, 1.3, 1.07, 1.02:
        delay = best_of(delay * np.geomspace(1 / reach, reach, 9))
    gains = agreement(delay) - as_given
    if gains.mean() <= max(BETTER_AGREEMENT, DELAY_ERRORS * gains.std() / np.sqrt(len(gains))):
        return []
    return [
        f"the clock of the {'quotes' if delay > 0 else 'trades'} seems to run {abs(delay):.2g} s "
        f"late, so orders meet the wrong quotes; quote_delay={given + float(f'{delay:.3g}'):.9g} "
        "corrects it"
    ]
