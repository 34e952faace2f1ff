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


@dataclass(frozen=True)
class InformedFlow(Scenario):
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

    rate: float = 0.517
    jump: float = 8.0
    volatility: float = 1.0
    durations: tuple[float, float] = (60.0, 60.0)

    def __post_init__(self) -> None:
        durations = checks.array("durations", self.durations, (2,)).tolist()
        checks.settle(
            self,
            rate=checks.positive("rate", self.rate),
            jump=checks.non_negative("jump", self.jump),
            volatility=checks.non_negative("volatility", self.volatility),
            durations=tuple(checks.positive("durations", each) for each in durations),
        )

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
    name, given = f"{type(scenario).__name__}.episode", scenario.episode(horizon, rng)
    if not hasattr(given, "keys"):
        raise ValueError(f"{name} must return a dict of columns, got {given!r:.80}")
    given = given if len(given) else dict.fromkeys(KEYS, ())  # nothing happens
    for key in KEYS:
        if key not in given:
            raise ValueError(f"{name} must return the key {key!r}, got only {list(given)}")
    rows = {key: given[key] for key in given}
    for key in KEYS:
        rows[key] = column(scenario, rows, key)
    times, orders = rows["time"], rows["order"]
    if (early := times[1:] < times[:-1]).any():
        row = early.argmax() + 1
        raise ValueError(
            f"{name} must return rows in time order, got the time {times[row]} after "
            f"{times[row - 1]}, at row {row}"
        )
    if len(times) and not 0 <= times[0] <= times[-1] <= horizon * (1 + HORIZON_SLACK):
        raise ValueError(
            f"{name} must return a 'time' from 0 to the horizon of {horizon:g} s, got "
            f"{times[0]} to {times[-1]}"
        )
    if (wrong := orders != np.rint(orders)).any():
        raise ValueError(
            f"{name} must return an 'order' that is a whole size, got {orders[wrong][0]:g} at row "
            f"{wrong.argmax()}"
        )
    return rows


def column(scenario: Scenario, rows: Rows, key: str) -> Floats:
    """One key of an episode as finite floats, or an error that names the scenario and the fault."""
    name = f"{type(scenario).__name__}.episode"
    if length_hint(rows["time"], 1) == length_hint(rows.get(key, ()), 1) == 0:
        return np.empty(0)
    if key not in rows:
        raise ValueError(
            f"the policy watches the signal {key!r}, so {name} must return that key; its signals "
            f"are {[other for other in rows if other not in KEYS]}"
        )
    demand = f"{name} must return {key!r} as"
    values = checks.returned(demand, rows[key], None, "one number a row", "at row {}".format)
    if len(values) > MAX_ROWS:
        raise ValueError(f"{name} must return at most {MAX_ROWS:,} rows, got {len(values):,}")
    if len(values) != len(rows["time"]):
        raise ValueError(
            f"{name} must return columns of one shape, got {len(rows['time']):,} rows of 'time' "
            f"and {len(values):,} of {key!r}"
        )
    return values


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
            raise not_from_rng(f"{type(scenario).__name__}.episode", "one seed gave two episodes")
        is_enough = sums[:2].sum() >= _SURVEYED_ORDERS or sums[3] >= _SURVEYED_ROWS
        if is_enough and (varies or episodes >= _FEWEST_ALIKE):
            break
    if not sums[:2].any():
        raise ValueError(
            f"{type(scenario).__name__}.episode must return some rows whose 'order' is not 0, "
            f"got none in {episodes} episodes"
        )
    buys, sells, variance = (sums[:3] / episodes / horizon).tolist()
    mean_size = float(sums[4] / sums[:2].sum())
    return Survey((buys, sells), variance, float(sums[3] / episodes), mean_size, varies)


def _content(rows: Rows) -> list[bytes]:
    return [rows[key].tobytes() for key in KEYS]
