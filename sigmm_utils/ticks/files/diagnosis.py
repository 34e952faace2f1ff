"""Signs that trades and quotes would give a wrong fit. Each names its cause and what settles it.

Every check looks at a sample of bounded size, so that none slows the reading of a large file.
"""

from collections.abc import Callable

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.ticks.files.cells import SAMPLE, Arrays, even_sample, sample_runs, take
from sigmm_utils.ticks.files.clock import SECOND, Nanoseconds, clock_step
from sigmm_utils.ticks.files.options import Notes
from sigmm_utils.ticks.files.orders import ROUNDING
from sigmm_utils.ticks.files.strays import flashing_quotes, late_prints, unanswered_prints
from sigmm_utils.ticks.files.table import SIGN_FROM_QUOTES
from sigmm_utils.ticks.files.text import Fault
from sigmm_utils.ticks.tape import Ticks

FEWEST_ORDERS = 30  # with fewer, every sign is chance
DRIFTING = 0.7  # the persistence from which trades and quotes are of different markets or hours
SOME_BACKWARD, MANY_BACKWARD = 0.08, 0.35  # shares of orders on the wrong side: warn, and refuse
CROWDED_STAMPS = 0.04  # orders of a side to a stamp; half of this share is lost by merging
# How far the mid may move, in depths of a usual order, within one stamp or between two snapshots.
STAMP_BLUR, SNAPSHOT_BLUR, UNEVEN_SNAPSHOT_BLUR = 0.25, 0.2, 0.3
BETTER_AGREEMENT, BETTER_NEARNESS = 0.05, 0.03  # the least that another delay must gain
DELAY_ERRORS = 4.5  # standard errors of that gain, as it is the best of many delays
USUAL_LEAD = 3  # ms; in sound consolidated feeds the quotes often lead the trades by less
BOUNCING_SHARE = 0.1  # of the steps of the mid that pass two ticks
COARSER_SHARE = 0.02  # of the orders that meet a wider tick than the tape's own
LONE_JUMP_SHARE = 0.1  # of all the variance, in one move
_LAG = 100  # rows, after which a market has forgotten which side of the mid it traded on
_DELAYS = np.geomspace(1e-3, 300, 16)  # seconds


def diagnose(
    ticks: Ticks, prints: Arrays, signed: Arrays, quotes: Arrays, given_delay: float, notes: Notes
) -> None:
    """Warn, or raise a Fault if no fit could be right.

    `prints` have only the files' own sides, and `signed` are those of them that became orders.
    """
    if len(ticks.orders) < FEWEST_ORDERS:
        return
    timing = (
        _coarse_stamps(ticks, prints["time"], quotes["time"])
        or _stale_quotes(ticks, quotes)
        or _delay_warning(_late_clock(prints, quotes) or _book_lead(prints, quotes), given_delay)
    )
    orders = ticks.orders.iloc[: 2 * SAMPLE]
    mid = orders["mid"].to_numpy()
    distance = orders["price"].to_numpy() - mid
    hint = "".join(f"; {warning}" for warning in timing)
    if len(orders) >= 3 * _LAG and _persistence(distance) > DRIFTING:
        raise Fault(
            "the trades stay on one side of the quotes for long stretches; "
            f"check that both have the same instrument, price unit and time zone{hint}"
        )
    wrong = np.mean(orders["depth"].to_numpy() < -ROUNDING * np.abs(mid))
    backward = f"{wrong:.0%} of the orders buy below the mid or sell above it"
    if wrong > MANY_BACKWARD:
        raise Fault(
            f"{backward}, so the quotes are stale, the clocks differ or side is not the taker's; "
            f"{SIGN_FROM_QUOTES}{hint}"
        )
    if wrong > SOME_BACKWARD and not timing:
        timing = [f"{backward}: the quotes may be stale, or their clock off (see quote_delay)"]
    notes.doubt(*(timing or late_prints(prints, quotes) or unanswered_prints(signed, quotes)))
    notes.doubt(*_changing_tick(ticks))
    notes.doubt(*(_bouncing_quotes(ticks, quotes) or flashing_quotes(quotes)))
    notes.warnings += _lone_jump(ticks)


def _persistence(distance: np.ndarray) -> float:
    """Near 0 for a market's own trades, and near 1 if their distance from the mid is a drift."""
    distance = np.clip(distance, *np.quantile(distance, [0.02, 0.98]))
    return (distance[_LAG:] @ distance[:-_LAG]) / (distance[_LAG:] @ distance[_LAG:] or 1.0)


def _coarse_stamps(ticks: Ticks, trades: Nanoseconds, quotes: Nanoseconds) -> list[str]:
    rate = len(ticks.orders) / (2 * ticks.duration)
    step = clock_step(trades)
    if rate * step > CROWDED_STAMPS:
        return [
            f"the time stamps of the trades are too coarse, at {step:.3g} s: orders that share one "
            "merge, so the rate is too low and depths are too large; only finer stamps settle "
            "that, or time_unit if these are no seconds"
        ]
    tied = np.diff(quotes[:SAMPLE]) == 0
    step = max(step, clock_step(quotes) if tied.any() and tied.mean() > 0.1 else 0.0)
    if step and _move_in_depths(ticks, step) > STAMP_BLUR:
        return [
            f"the time stamps are too coarse, at {step:.3g} s, to tell which quote an order met, "
            "so its depth is uncertain; only finer stamps settle that"
        ]
    return []


def _move_in_depths(ticks: Ticks, age: float) -> float:
    """How far the mid moves in `age` seconds before an order, in depths of a usual order."""
    orders = ticks.orders.iloc[:: len(ticks.orders) // 5000 + 1]
    times = orders["time"].to_numpy() - age
    moves = np.abs(ticks.mid(times) - ticks.mid(times - age))
    return float(moves.mean() / (orders["depth"].abs().mean() or np.inf))


def _stale_quotes(ticks: Ticks, quotes: Arrays) -> list[str]:
    """Quotes that were sampled now and then, and not written at each change."""
    times = quotes["time"][:SAMPLE]
    if len(times) < 3:
        return []
    age = clock_step(times)
    if not age or _move_in_depths(ticks, age) < SNAPSHOT_BLUR:
        age = float(np.median(np.diff(times))) / SECOND
        moves = np.abs(np.diff(quotes["bid"][:SAMPLE]))
        rare = age * len(ticks.orders) / ticks.duration > 0.5
        leaping = rare and np.median(moves) > 1.5 * ticks.tick
        if not (leaping and _move_in_depths(ticks, age) > UNEVEN_SNAPSHOT_BLUR):
            return []
    return [
        f"the quotes look like snapshots, about {age:.3g} s apart, so orders meet stale ones and "
        "fill_decay is too low; only a file with every change of the best quotes settles that"
    ]


def _late_clock(prints: Arrays, quotes: Arrays) -> float:
    """A delay at which the prints fit the quotes clearly better than as stamped, or 0."""
    prints = take(prints, sample_runs(len(prints["time"]), 4000))

    def past_the_quotes(delay: float) -> tuple[Floats, Floats]:
        """How far each print lies above the ask, and how far below the bid."""
        rows = np.searchsorted(quotes["time"], prints["time"] + round(delay * SECOND)) - 1
        rows = np.maximum(rows, 0)
        return prints["price"] - quotes["ask"][rows], quotes["bid"][rows] - prints["price"]

    def agreement(delay: float) -> Floats:
        """1 for a print on the best quote, −1 for one short of it, and 0 for one past it."""
        above, below = past_the_quotes(delay)
        sides = prints["side"]
        past = np.where(sides == 0, np.maximum(above, below), np.where(sides > 0, above, below))
        noise = ROUNDING * np.abs(prints["price"])
        return np.where(past < -noise, -1.0, past <= noise)

    def nearness(delay: float) -> Floats:
        return -np.abs(np.subtract(*past_the_quotes(delay)))

    delay = _better_delay(agreement, agreement(0), BETTER_AGREEMENT)
    if not delay and not prints["side"].any():
        # Without sides, a wrong quote shows mostly as a greater distance from the mid. So does
        # the right one, beside the quote that the trade itself has moved.
        at_once = max(nearness(0), nearness(_DELAYS[0]), key=np.mean)
        delay = _better_delay(nearness, at_once, -BETTER_NEARNESS * at_once.mean())
        if agreement(delay).mean() <= agreement(0).mean():
            return 0.0
    return delay


def _book_lead(prints: Arrays, quotes: Arrays) -> float:
    """Where prices seldom move, a late clock shows as the book giving way before each print."""
    prints = take(prints, sample_runs(len(prints["time"]), 2000))
    rows = np.searchsorted(quotes["time"], prints["time"])[:, None] + np.arange(-100, 10)
    rows = rows.clip(0, len(quotes["time"]) - 1)
    gave_way = np.zeros((len(rows), rows.shape[1] - 1), bool)
    for side, sign in ("ask", 1), ("bid", -1):
        prices = quotes[side][rows]
        moves = sign * np.diff(prices)
        shrank = np.diff(quotes[f"{side}_size"][rows]) < 0 if "bid_size" in quotes else False
        gave_way |= (prices[:, :-1] == prints["price"][:, None]) & (
            moves + shrank * (moves == 0) > 0
        )
    leads = (prints["time"][:, None] - quotes["time"][rows[:, 1:]])[gave_way] / (SECOND / 1000)
    leads = np.rint(leads[(leads > -USUAL_LEAD) & (leads < 1000)]).astype(int)  # in ms
    counts = np.bincount(leads + USUAL_LEAD, minlength=2 * USUAL_LEAD)
    at_once = counts[: 2 * USUAL_LEAD].max()
    if counts.max() < max(FEWEST_ORDERS, 2 * at_once, 5 * np.median(counts)):
        return 0.0
    return float(USUAL_LEAD - counts.argmax()) / 1000


def _delay_warning(delay: float, given: float) -> list[str]:
    """The `delay` is what is left after the `given` one, so the remedy is their sum."""
    whole = given + float(f"{delay:.3g}")
    return [
        f"the clock of the {'quotes' if delay > 0 else 'trades'} seems to run {abs(delay):.2g} s "
        f"late, so orders meet the wrong quotes; quote_delay={whole:.9g} corrects it"
    ] * bool(delay)


def _better_delay(score: Callable[[float], Floats], as_given: Floats, least: float) -> float:
    """The delay with the best mean score, or 0 unless it gains `least`, and more than by chance."""

    def gain(delay: float) -> float:
        return float(score(delay).mean() - as_given.mean())

    best = max((*_DELAYS, *-_DELAYS), key=gain)
    if not gain(best) > least / 3:
        return 0.0
    for reach in 3.0, 1.3, 1.07, 1.02:
        best = max(best * np.geomspace(1 / reach, reach, 9), key=gain)
    error = np.std(score(best) - as_given) / np.sqrt(len(as_given))
    return float(best) if gain(best) > max(least, DELAY_ERRORS * error) else 0.0


def _bouncing_quotes(ticks: Ticks, quotes: Arrays) -> list[str]:
    mids = (quotes["bid"][:SAMPLE] + quotes["ask"][:SAMPLE]) / 2
    steps = np.abs(np.diff(mids))
    if len(steps) < 5 * _LAG or np.mean(steps > 2 * ticks.tick) < BOUNCING_SHARE:
        return []
    # A random walk goes ten times as far in a hundred steps as in one.
    if np.abs(mids[_LAG:] - mids[:-_LAG]).mean() > 3 * steps.mean():
        return []
    return [
        "the quotes jump back and forth, as the rows of several venues or book levels do; "
        "map venue in columns to the column that names them, or keep only the best quotes"
    ]


def _changing_tick(ticks: Ticks) -> list[str]:
    times = even_sample(ticks.orders["time"].to_numpy())
    steps = ticks.tick_at(times)
    if (wider := steps > ticks.tick).mean() < COARSER_SHARE:
        return []
    return [
        f"the tick changes: it is {ticks.tick:g}, but {np.median(steps[wider]):g} for "
        f"{wider.mean():.0%} of the orders, the first of them {times[wider][0]:,.0f} s into the "
        "data. What is learned on one grid does not hold on the other, so read each part alone"
    ]


def _lone_jump(ticks: Ticks) -> list[str]:
    times, bids, asks = (
        even_sample(ticks.quotes[role].to_numpy(), SAMPLE) for role in ("time", "bid", "ask")
    )
    mids = (bids + asks) / 2
    place = np.searchsorted(ticks.sessions.ravel(), times)  # odd within a session
    squares = np.diff(mids) ** 2 * ((np.diff(place) == 0) & (place[1:] % 2 == 1))
    if np.count_nonzero(squares) < 2 * _LAG or squares.max() < LONE_JUMP_SHARE * squares.sum():
        return []
    row = int(squares.argmax())
    return [
        f"the mid jumps from {mids[row]:.8g} to {mids[row + 1]:.8g} at {times[row + 1]:,.0f} s, "
        "and that one move swells the volatility; if it is a bad quote, a split or a roll, "
        "remove it or read each side of it alone, with hours or symbol"
    ]
