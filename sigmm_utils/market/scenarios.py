"""Scenarios: whole markets, with their orders, their price and any signals, drawn in NumPy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import length_hint
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from sigmm_utils._support import checks
from sigmm_utils._support.checks import Checked, checked
from sigmm_utils.market.prices import MAX_SWITCHES, not_from_rng
from sigmm_utils.market.sides import Floats

MAX_ROWS = 5_000_000  # in one episode
KEYS = ("time", "price", "order")

# A survey ends at the first of these. So many orders give their rate to about 1%.
_SURVEYED_ORDERS, _SURVEYED_ROWS, _SURVEYED_EPISODES = 10_000, 500_000, 256
_FEWEST_ALIKE = 16  # episodes, before a scenario is taken to have only one
HORIZON_SLACK = 1e-9  # of the horizon, by which a sum of waits may pass it
_IMPACT_DELAY = 0.001  # seconds from an informed order to its jump

Rows = dict[str, Any]


class Scenario(ABC):
    """A market of your own. It needs only the method `episode`, in plain NumPy.

    An order meets the quotes that stood before its row, and fills with the probability
    min(1, f(kδ)), as far as the cap allows. The policy requotes after every row. The reward is
    Z + I − η[I]: the offsets earned, plus the gain on inventory, less η times the sum of that
    gain's squared steps. The market does not react to the maker.

    Attributes
    ----------
    signals
        The further keys of an episode that a maker may see. With no method, `train` tries these and
        never another, which may be the market's hidden state.

    Examples
    --------
    Each order moves the mid its own way:

    >>> class Impact(sm.Scenario):
    ...     def episode(self, horizon, rng):
    ...         times = np.sort(rng.uniform(0, horizon, rng.poisson(horizon)))
    ...         signs = rng.choice([-1, 1], len(times))
    ...         moves, orders = np.append(0, 2.0 * signs), np.append(0, signs)
    ...         return {"time": np.append(0, times), "price": moves.cumsum(), "order": orders}
    >>> round(sm.Market(scenario=Impact()).variance)
    4
    """

    signals: ClassVar[Sequence[str]] = ()

    @abstractmethod
    def episode(self, horizon: float, rng: Generator) -> Mapping[str, Any]:
        """Draw one episode, of at most five million rows.

        Parameters
        ----------
        horizon
            Its length in seconds.
        rng
            The source of all randomness, so that a seed gives the same episodes again.

        Returns
        -------
        dict or pandas.DataFrame
            Columns of one length. "time" is in seconds and in order, from 0 to the horizon.
            "order" is a market order's whole size, which is negative if it sells, or else 0.
            "price" is the mid after the row, so a move in an order's own row is its impact. Only
            its changes from the first row matter. Any further key is a signal: the letter
            "signal:news" follows the key "news", and no policy sees a key unless it is asked to.
            An episode in which nothing happens may be empty.
        """


def _two_durations(name: str, value: Any) -> tuple[float, ...]:
    return tuple(checks.positive(name, each) for each in checks.array(name, value, (2,)).tolist())


@dataclass(frozen=True)
class InformedFlow(Scenario, Checked):
    """A market whose orders are informed only in spells, which the maker cannot see.

    In an informed spell the mid jumps the way of each order, 1 ms after it. In a quiet spell such
    jumps come just as often, but at random times and with random signs. So the orders alone, and
    the price alone, have one law in both spells. Only what follows what tells them apart.

    Parameters
    ----------
    rate
        A, in orders a second on each side.
    jump
        The size of a jump, in price units.
    volatility
        σ of the price's Brownian part, in price units per √s. It is written once a second.
    durations
        The mean seconds of a quiet spell and of an informed one. The first spell is drawn from the
        long-run law.

    Examples
    --------
    >>> market = sm.Market(scenario=sm.InformedFlow(jump=4), risk_aversion=0.003)
    """

    rate: float = checked(checks.positive, 0.517)
    jump: float = checked(checks.non_negative, 8.0)
    volatility: float = checked(checks.non_negative, 1.0)
    durations: tuple[float, float] = checked(_two_durations, (60.0, 60.0))

    def episode(self, horizon: float, rng: Generator) -> Rows:
        if (4 * self.rate + 1) * horizon > MAX_ROWS:
            raise ValueError(f"horizon and rate must give at most {MAX_ROWS:,} rows an episode")
        starts_informed, switches = self._spells(horizon, rng)

        def informed(times: Floats) -> Any:
            return (switches.searchsorted(times) & 1) != starts_informed

        def arrivals() -> tuple[Floats, Floats]:
            times, coins = rng.random((2, rng.poisson(2 * self.rate * horizon)))
            return horizon * times, np.copysign(1.0, coins - 0.5)

        (orders, signs), (news, news_signs) = arrivals(), arrivals()
        followed = informed(orders) & (orders + _IMPACT_DELAY <= horizon)
        heard = ~informed(news)
        seconds = np.arange(math.floor(horizon) + 1.0)
        drifts = self.volatility * rng.standard_normal(len(seconds))
        drifts[0] = 0.0

        times = np.concatenate([seconds, orders[followed] + _IMPACT_DELAY, news[heard], orders])
        moves, order = np.zeros((2, len(times)))
        moved = len(times) - len(orders)
        jumps = self.jump * np.concatenate([signs[followed], news_signs[heard]])
        moves[:moved], order[moved:] = np.concatenate([drifts, jumps]), signs
        in_order = times.argsort()
        price = moves[in_order].cumsum()
        return {"time": times[in_order], "price": price, "order": order[in_order]}

    def _spells(self, horizon: float, rng: Generator) -> tuple[bool, Floats]:
        """Whether the first spell is informed, and when each spell ends."""
        if 2 * horizon / sum(self.durations) > MAX_SWITCHES:
            raise ValueError(f"durations must give at most {MAX_SWITCHES:,} switches an episode")
        informed = bool(rng.random() * sum(self.durations) < self.durations[1])
        in_turn = self.durations[::-1] if informed else self.durations
        lengths = np.empty(0)
        while lengths.sum() <= horizon:
            lengths = np.append(lengths, in_turn * rng.standard_exponential((len(lengths) + 8, 2)))
        return informed, lengths.cumsum()


def draw_rows(scenario: Scenario, horizon: float, rng: Generator) -> Rows:
    """One episode, or an error that names the scenario and the fault.

    A further key is left as it was given, and is checked only if it is read, by `column`.
    """
    demand, given = f"{_name(scenario)} must return", scenario.episode(horizon, rng)
    if not hasattr(given, "keys"):
        raise ValueError(f"{demand} a dict of columns, got {given!r:.80}")
    rows: Rows = {key: given[key] for key in given} if len(given) else dict.fromkeys(KEYS, ())
    for key in KEYS:
        if key not in rows:
            raise ValueError(f"{demand} the key {key!r}, got only {list(rows)}")
        rows[key] = column(scenario, rows, key)
    times, orders = rows["time"], rows["order"]
    if (early := times[1:] < times[:-1]).any():
        row = early.argmax() + 1
        found = f"the time {times[row]} after {times[row - 1]}, at row {row}"
        raise ValueError(f"{demand} rows in time order, got {found}")
    if len(times) and not 0 <= times[0] <= times[-1] <= horizon * (1 + HORIZON_SLACK):
        found = f"{times[0]} to {times[-1]}"
        raise ValueError(f"{demand} a 'time' from 0 to the horizon of {horizon:g} s, got {found}")
    if (wrong := orders != np.rint(orders)).any():
        found = f"{orders[wrong][0]:g} at row {wrong.argmax()}"
        raise ValueError(f"{demand} an 'order' that is a whole size, got {found}")
    return rows


def column(scenario: Scenario, rows: Rows, key: str) -> Floats:
    """One key of an episode as finite floats, or an error that names the scenario and the fault."""
    demand = f"{_name(scenario)} must return"
    if length_hint(rows["time"], 1) == length_hint(rows.get(key, ()), 1) == 0:
        return np.empty(0)
    if key not in rows:
        found = [other for other in rows if other not in KEYS]
        raise ValueError(f"{demand} the signal {key!r}, which the policy watches, got {found}")
    place = "at row {}".format
    values = checks.returned(f"{demand} {key!r} as", rows[key], None, "one number a row", place)
    if len(values) > MAX_ROWS:
        raise ValueError(f"{demand} at most {MAX_ROWS:,} rows, got {len(values):,}")
    if len(values) != len(rows["time"]):
        found_rows = f"{len(rows['time']):,} rows of 'time' and {len(values):,} of {key!r}"
        raise ValueError(f"{demand} columns of one shape, got {found_rows}")
    return values


def _name(scenario: Scenario) -> str:
    return f"{type(scenario).__name__}.episode"


class Survey(NamedTuple):
    """The scales of a scenario, from a few episodes. They size buffers and first steps."""

    order_rates: tuple[float, float]  # a second, on the ask and on the bid
    variance: float  # of the price, a second
    rows: float  # in an episode
    mean_size: float  # of an order
    varies: bool  # whether another `rng` gives another episode


def survey(scenario: Scenario, horizon: float) -> Survey:
    random, sums, episodes = np.random.default_rng(0), np.zeros(5), 0
    first, varies = _content(draw_rows(scenario, horizon, np.random.default_rng(0))), False
    while episodes < _SURVEYED_EPISODES:
        rows = draw_rows(scenario, horizon, random)
        orders, squares = rows["order"], np.sum(np.diff(rows["price"]) ** 2)
        counts = np.sum(orders > 0), np.sum(orders < 0)
        sums += np.array([*counts, squares, len(orders), np.abs(orders).sum()])
        varies, episodes = varies or _content(rows) != first, episodes + 1
        if varies and episodes == 1:
            raise not_from_rng(_name(scenario), "one seed gave two episodes")
        is_enough = sums[:2].sum() >= _SURVEYED_ORDERS or sums[3] >= _SURVEYED_ROWS
        if is_enough and (varies or episodes >= _FEWEST_ALIKE):
            break
    if not sums[:2].any():
        found = f"got none in {episodes} episodes"
        raise ValueError(f"{_name(scenario)} must return some rows whose 'order' is not 0, {found}")
    buys, sells, variance = (sums[:3] / episodes / horizon).tolist()
    mean_size = float(sums[4] / sums[:2].sum())
    return Survey((buys, sells), variance, float(sums[3] / episodes), mean_size, varies)


def _content(rows: Rows) -> list[bytes]:
    return [rows[key].tobytes() for key in KEYS]
