"""What a profit has to survive before a study calls it an edge.

Flaws in tick data make false edges in few ways. A trade that is stamped late fills the maker at a
price that has already gone stale in the maker's favour. Another instrument that is stamped early
shows the future. A queue that is shown too short gives the fills that cost least. And a short
sample may hold too few of the losses that pay for all the small gains. Each test here answers one
of those, whichever flaw lies behind it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import Floats
from sigmm_utils.ticks.replay.rules import Rules
from sigmm_utils.ticks.tape import Ticks

# Seconds. Feeds differ by milliseconds; late reports and stale rows show only at the longest.
CLOCK_ERRORS = (0.005, 0.05, 0.5)
_LEAD_STEP, _LEAD_POINTS = 0.25, 2e6  # the grid on which a signal's lead is measured, in seconds
_CLEAR_LEAD = 5.0  # standard errors of a correlation, which chance reaches at no lag
QUEUE_FACTOR = 2  # hidden orders and other venues can easily double the size that is shown
_RARE = 4.0  # deviations below the mean, which no episode of a normal sample reaches
_TAIL = 0.05  # the share of episodes, the worst, that is left out of that deviation
_REPEATS = 2  # a count of one or two can lie this much further from its mean than its errors say


class Stress(NamedTuple):
    """A change to the ticks that a true edge should survive."""

    name: str
    remedy: str
    earlier: float = 0.0  # seconds by which the trades are moved
    signal_delay: float = 0.0  # seconds by which other instruments' prices are held back
    queue_factor: int = 1

    def applied_to(self, ticks: Ticks, rules: Rules) -> tuple[Ticks, Rules]:
        """Smaller trades make each wait in a queue longer, and leave a policy's inputs alone."""
        orders, prints = (
            each.assign(time=each["time"] - self.earlier, size=each["size"] / self.queue_factor)
            for each in (ticks.orders, ticks.prints)
        )
        if self.queue_factor > 1 and rules.queue == "front":
            rules = replace(rules, queue="back")
        quotes = _with_late_signals(ticks, self.signal_delay) if self.signal_delay else ticks.quotes
        return replace(ticks, orders=orders, prints=prints, quotes=quotes), rules


def _with_late_signals(ticks: Ticks, delay: float) -> pd.DataFrame:
    """The quotes, with a row of its own for each of the other instruments' prices as it arrives."""
    quotes, names = ticks.quotes.copy(), list(ticks.instruments)
    arrivals = quotes[names].assign(time=quotes["time"] + delay)[quotes[names].diff().any(axis=1)]
    quotes.loc[quotes.index[1:], names] = np.nan
    return pd.concat([quotes, arrivals]).sort_values("time", kind="stable").ffill()


def measured_lead(ticks: Ticks, name: str, longest: float) -> float:
    """The seconds, rounded up, by which a signal's moves most clearly come before the mid's, or 0.

    A clock that runs early moves the peak of their correlation by as much. A signal that the mid
    follows gradually has its peak near zero.
    """
    from scipy.signal import correlate  # which is slow to import

    step = max(_LEAD_STEP, ticks.duration / _LEAD_POINTS)
    times = ticks.locate(np.arange(0, ticks.duration, step))[0]
    quotes = ticks.quotes.iloc[np.searchsorted(ticks.quotes["time"], times, "right") - 1]
    # Signs, so that no one jump, such as that between two days, decides.
    mid, signal = np.sign(np.diff([quotes["bid"] + quotes["ask"], quotes[name]]))
    by_lag = np.abs(correlate(mid, signal, method="fft"))[len(mid) - 1 :][: int(longest / step) + 1]
    chance = np.sqrt((mid @ mid) * (signal @ signal) / len(mid))
    return float(step * (by_lag.argmax() + 1)) if by_lag.max() > _CLEAR_LEAD * chance else 0.0


def stresses(
    ticks: Ticks, rules: Rules, horizon: float, clock_error: float | None
) -> Iterator[Stress]:
    """Those that apply to these ticks and rules, for clocks that may be `clock_error` apart."""
    latest = CLOCK_ERRORS[-1] if clock_error is None else clock_error
    shifts = sorted({latest, *(each for each in CLOCK_ERRORS if each < latest)} - {0})
    remedy = (
        "Trades that are stamped later than their quotes would make such a profit, and so would "
        "late reports and stale quote rows. If you know that no stamp is that late, give "
        "clock_error; if you know the delay, give quote_delay."
    )
    for seconds in shifts:
        yield Stress(f"the trades {1e3 * seconds:g} ms earlier", remedy, earlier=seconds)
    if ticks.instruments:
        remedy = (
            "A signal whose clock runs early shows the future, and would make such a profit. If "
            "you know that no stamp is that early, give clock_error; if you know by how much it "
            "is, give the signal that delay."
        )
        if clock_error is None:
            lead = max(measured_lead(ticks, name, horizon) for name in ticks.instruments)
            shifts += [lead] * (lead > latest)
        for seconds in shifts:
            name = f"the prices of {' and '.join(ticks.instruments)} {1e3 * seconds:,g} ms later"
            yield Stress(name, remedy, signal_delay=seconds)
    if rules.queue == "track":
        remedy = (
            "Quoted sizes that are too small would make such a profit: sizes in round lots (see "
            "quote_lot), one venue's beside the trades of all, or hidden orders. Only a record of "
            "your own orders' waits in the queue can settle that."
        )
        yield Stress(f"queues {QUEUE_FACTOR} times as long", remedy, queue_factor=QUEUE_FACTOR)
    if rules.queue == "front":
        remedy = 'No maker is always first in the queue. Use queue="track" to settle that.'
        yield Stress("the maker at the back of the queue", remedy, queue_factor=QUEUE_FACTOR)


def failures(stressed: dict[Stress, pd.DataFrame]) -> list[str]:
    """A sentence for the mildest stress of each kind under which the episodes show no profit."""
    found: dict[str, str] = {}
    for stress, episodes in stressed.items():
        if (profit := Estimate.of_series(episodes["profit"])).sign < 1:
            sentence = f"With {stress.name} the profit is {profit}, which shows no edge."
            found.setdefault(stress.remedy, f"{sentence} {stress.remedy}")
    return list(found.values())


def rare_loss(profits: Floats, seen_in_training: Sequence[float]) -> list[str]:
    """A sentence if the profit would not survive a few more of one outlying loss."""
    worst = min(profits.min(), *seen_in_training)
    usual = np.sort(profits)[int(np.ceil(_TAIL * len(profits))) :]
    if worst >= 0 or usual.mean() - worst <= _RARE * usual.std():
        return []
    # The independent error will do: the added losses make up most of it, wherever they stand.
    repeated = Estimate.of(np.r_[profits, [worst] * _REPEATS])
    if Estimate(*repeated, Estimate.of_series(profits).freedom).sign > 0:
        return []
    return [
        f"One episode lost {-worst:.3g}, far more than is usual, and with {_REPEATS} more like it "
        f"the profit would be {repeated}, which shows no edge. The ticks hold too few such losses "
        "to tell how often they come. Only more ticks can settle that."
    ]
