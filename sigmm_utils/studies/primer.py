"""The small histories, and the one experiment, with which notebook 00 explains signatures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils.market import Floats
from sigmm_utils.policy import Policy
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.whole_path import signatures

CLOCK, SALES, PURCHASES = range(3)  # the letters t, a and b


@dataclass(frozen=True)
class History:
    """A maker's fills from time 0 until `now`.

    Parameters
    ----------
    sales, purchases : sequence of float
        The times at which the ask and the bid were filled, in seconds. No two may be equal.
    now : float
        The end of the history, in seconds.

    Examples
    --------
    >>> History(sales=[2], purchases=[3], now=4).signature(level=1)
    {'1': 1.0, 't': 4.0, 'a': 1.0, 'b': 1.0}
    """

    sales: Sequence[float]
    purchases: Sequence[float]
    now: float

    def __post_init__(self) -> None:
        now = checks.positive("now", self.now)
        times = [checks.between("the time of a fill", time, 0, now) for time, _ in self.fills]
        if len(set(times)) < len(times):
            raise ValueError(f"no two fills may share a time, got {times}")

    @property
    def fills(self) -> list[tuple[float, int]]:
        """The time and the letter of each fill, in order."""
        sales = [(time, SALES) for time in self.sales]
        return sorted(sales + [(time, PURCHASES) for time in self.purchases])

    @property
    def corners(self) -> Floats:
        """The point (t, a, b) at the start, just before and just after each fill, and `now`."""
        return np.cumsum([np.zeros(3), *self.segments], axis=0)

    @property
    def segments(self) -> Floats:
        """The change in (t, a, b) along each straight piece: a wait, a fill, a wait and so on."""
        segments = np.zeros((2 * len(self.fills) + 1, 3))
        segments[::2, CLOCK] = np.diff([0, *(time for time, _ in self.fills), self.now])
        segments[1::2] = np.eye(3)[[letter for _, letter in self.fills]]
        return segments

    def signature(self, level: int) -> dict[str, float]:
        """The value of each word up to `level`, by name."""
        values = signatures(self.segments, level).tolist()
        return dict(zip(Features(level).names, values, strict=True))

    def quotes(self, policy: Policy) -> Floats:
        """The (ask, bid) offsets that `policy` would post at each of the `corners`."""
        quoter = policy.start()
        quotes = [quoter.quotes]
        for time, letter in self.fills:
            side: Any = "ask" if letter == SALES else "bid"
            quotes += [quoter.update(time), quoter.update(time, side)]
        return np.array([*quotes, quoter.update(self.now)])


class Imitation(NamedTuple):
    """A rule's values on histories that the fit did not see, and a linear fit's values there."""

    words: int
    true: Floats
    fitted: Floats

    @property
    def explained(self) -> float:
        """R², the share of the rule's variance that the fit explains."""
        return float(1 - np.mean((self.true - self.fitted) ** 2) / self.true.var())


def imitate_a_rule(levels: Sequence[int], histories: int, seed: int) -> dict[int, Imitation]:
    """Regress a nonlinear rule with a memory on the signature, at each of `levels`.

    The rule is tanh(x), where x is purchases less sales, and a fill counts half as much for
    every 4 s of its age. A history lasts 10 s and has up to 6 fills, at random times and on
    random sides. Each level is fitted on this many `histories`, and tested on as many others.
    """
    now, half_life, most_fills = 10.0, 4.0, 6
    rng = np.random.default_rng(checks.seed(seed))
    shape = (2 * checks.whole("histories", histories, 2, 100_000), most_fills)
    times = np.sort(rng.uniform(0, now, shape))
    bought = rng.integers(-1, 2, shape)  # 0 is no fill
    rule = np.tanh((bought * 0.5 ** ((now - times) / half_life)).sum(axis=1))

    segments = np.zeros((len(times), 2 * most_fills + 1, 3))
    segments[:, ::2, CLOCK] = np.diff(times, prepend=0, append=now) / now
    segments[:, 1::2, SALES], segments[:, 1::2, PURCHASES] = bought < 0, bought > 0
    imitations = {}
    for level in levels:
        seen, unseen = np.split(signatures(segments, level), 2)
        coefficients = np.linalg.lstsq(seen, rule[:histories], rcond=1e-10)[0]
        imitations[level] = Imitation(len(coefficients), rule[histories:], unseen @ coefficients)
    return imitations
