"""Price models. Each draws its own paths, and says what the solver may rely on."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from sigmm_utils._support import checks
from sigmm_utils._support.checks import Checked, checked
from sigmm_utils._support.compiled import kernel
from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market.sides import Floats

MAX_REGIMES = 8
MAX_SWITCHES = 100_000  # expected in one episode
_FEWEST_NODES, _MOST_SURVEYED_NODES = 2**10, 2**18  # of a price's grid
_SURVEYED_PATHS = 64  # their squared moves give a steady σ² to 0.6%
_MISSED_VARIATION = 0.01  # the share of the quadratic variation that a grid may miss


class TrendFilter(NamedTuple):
    """The price's expected drift m follows dm = −reversion·m dt + gain·(dS − m dt), from 0."""

    reversion: float
    gain: float


class Regimes(NamedTuple):
    """d[S]/dt in each state of a Markov chain, and the chain's matrix of switching rates."""

    variances: Floats
    generator: Floats
    shares: Floats  # of the time spent in each, which is also the law at time 0


class Structure(NamedTuple):
    """What is known of a price beyond its paths. By default nothing is."""

    martingale: bool = False
    variance: float | None = None  # d[S]/dt, if it is constant
    trend: TrendFilter | None = None
    regimes: Regimes | None = None
    fastest_rate: float = 0.0  # of anything that the price's grid must follow, a second

    @property
    def is_steady(self) -> bool:
        """Whether the price is Brownian, and so has nothing to tell a maker."""
        return self.martingale and self.variance is not None


class PriceModel(ABC):
    """A law for the mid price. A model of your own needs only `paths`, in plain NumPy.

    Examples
    --------
    >>> import sigmm_utils as sm
    >>> class Drifting(sm.PriceModel):
    ...     def paths(self, times, episodes, rng):
    ...         return sm.Bachelier().paths(times, episodes, rng) + 0.1 * times
    >>> market = sm.Market(price=Drifting())
    """

    def __init_subclass__(cls, **options: Any) -> None:
        """What a parent knows of its own paths is not true of a child that draws others."""
        super().__init_subclass__(**options)
        for name in ("structure", "paths_and_hidden"):
            if "paths" in vars(cls) and name not in vars(cls):
                setattr(cls, name, vars(PriceModel)[name])

    @abstractmethod
    def paths(self, times: Floats, episodes: int, rng: Generator) -> Floats:
        """Draw independent paths of the price.

        Parameters
        ----------
        times
            Seconds, rising from 0.
        episodes
            How many paths to draw.
        rng
            The source of all randomness, so that a seed gives the same episodes again.

        Returns
        -------
        numpy.ndarray
            Prices of the shape (episodes, len(times)). Only their changes matter.
        """

    def paths_and_hidden(
        self, times: Floats, episodes: int, rng: Generator
    ) -> tuple[Floats, Floats | None]:
        """Draw the same paths as `paths`, with any state that drives them, such as a trend.

        `simulate` gives that state back for figures. No policy sees it.

        Parameters
        ----------
        times, episodes, rng
            As for `paths`.

        Returns
        -------
        prices, hidden
            Two arrays of one shape. By default there is no hidden state, and the second is None.
        """
        return self.paths(times, episodes, rng), None

    def structure(self) -> Structure:
        """Say what is known of the price beyond its paths, for `solve` and the reward to rely on.

        By default nothing is. Return `Structure(martingale=True)` for a price with no drift: the
        reward then leaves out the gain on inventory, and training is far less noisy.
        """
        return Structure()


@dataclass(frozen=True)
class Bachelier(PriceModel, Checked):
    """The paper's price, a random walk with no drift: dS = σ dW.

    Parameters
    ----------
    volatility
        σ, in price units per √s.

    Examples
    --------
    >>> sm.Market(price=sm.Bachelier(volatility=3)).variance
    9.0
    """

    volatility: float = checked(checks.non_negative, 2.0)

    def paths(self, times: Floats, episodes: int, rng: Generator) -> Floats:
        return _brownian(self.volatility**2 * np.diff(times, prepend=0.0), episodes, rng)

    def structure(self) -> Structure:
        return Structure(martingale=True, variance=self.volatility * self.volatility)


@dataclass(frozen=True)
class HiddenTrend(PriceModel, Checked):
    """A price with a mean-reverting trend that the maker cannot see.

    The price S and its trend a follow dS = a dt + σ dW and da = −κa dt + ξ dB, with W and B
    independent Brownian motions. The trend starts as a normal draw with mean 0 and the variance
    `filter_variance`, so its best estimate starts at 0.

    Parameters
    ----------
    volatility
        σ, in price units per √s.
    trend_std
        The trend's long-run standard deviation, in price units a second: ξ² = 2κ·trend_std².
    reversion
        κ, the rate a second at which the trend fades.

    Examples
    --------
    >>> market = sm.Market(price=sm.HiddenTrend(trend_std=0.5, reversion=0.1))
    """

    volatility: float = checked(checks.positive, 2.0)
    trend_std: float = checked(checks.non_negative, 1.0)
    reversion: float = checked(checks.positive, 0.05)

    @property
    def filter_variance(self) -> float:
        """The long-run variance of the error in the Kalman filter's estimate of the trend.

        It is σ²(√(κ² + ξ²/σ²) − κ), computed in a form that loses no digits to the subtraction.
        """
        noise = 2 * self.reversion * self.trend_std**2
        return noise / (math.sqrt(self.reversion**2 + noise / self.volatility**2) + self.reversion)

    def paths(self, times: Floats, episodes: int, rng: Generator) -> Floats:
        return HiddenTrend.paths_and_hidden(self, times, episodes, rng)[0]

    def paths_and_hidden(
        self, times: Floats, episodes: int, rng: Generator
    ) -> tuple[Floats, Floats]:
        prices, trends = (rng.standard_normal((episodes, len(times))) for _ in range(2))
        prices[:, 0] = 0.0
        trends[:, 0] *= math.sqrt(self.filter_variance)
        _follow_trend(self._exact_steps(np.diff(times)), prices, trends)
        return prices, trends

    def structure(self) -> Structure:
        variance = self.volatility * self.volatility
        if self.trend_std == 0:
            return Structure(martingale=True, variance=variance)
        trend = TrendFilter(self.reversion, gain=self.filter_variance / variance)
        return Structure(variance=variance, trend=trend, fastest_rate=sum(trend))

    def _exact_steps(self, widths: Floats) -> Floats:
        """For each width, the numbers of the Gaussian step that `_follow_trend` takes."""
        # Quadrature gives the covariance of (S, a); its closed form cancels badly in a short step.
        widths, places = np.unique(widths, return_inverse=True)
        points, weights = np.polynomial.legendre.leggauss(24)
        ages = np.outer(self.reversion * widths, (points + 1) / 2)
        on_price, on_trend = -np.expm1(-ages) / self.reversion, np.exp(-ages)
        noise = self.reversion * self.trend_std**2 * np.outer(widths, weights)
        shock = np.sqrt(self.volatility**2 * widths + np.sum(noise * on_price**2, axis=1))
        shared = np.sum(noise * on_price * on_trend, axis=1) / shock
        own = np.sqrt(np.sum(noise * on_trend**2, axis=1) - shared**2)
        lost = -np.expm1(-self.reversion * widths)
        return np.column_stack([lost / self.reversion, shock, 1 - lost, shared, own])[places]


@kernel
def _follow_trend(steps: Floats, prices: Floats, trends: Floats) -> None:
    """Turn independent standard normals into paths, in place, from the second column on."""
    for episode in range(len(prices)):
        price, trend = prices[episode], trends[episode]
        for n in range(len(steps)):
            drift, shock, kept = steps[n, 0], steps[n, 1], steps[n, 2]
            trend[n + 1] = kept * trend[n] + steps[n, 3] * price[n + 1] + steps[n, 4] * trend[n + 1]
            price[n + 1] = price[n] + drift * trend[n] + shock * price[n + 1]


@dataclass(frozen=True)
class SwitchingVolatility(PriceModel):
    """dS = σ dW, where σ jumps between regimes that the maker cannot see.

    A regime lasts for an exponential time, and any of the others is equally likely to follow it.
    The first is drawn from the long-run law.

    Parameters
    ----------
    volatilities
        σ in each regime, in price units per √s.
    durations
        The mean seconds that each regime lasts.

    Examples
    --------
    >>> price = sm.SwitchingVolatility(volatilities=(1, 3), durations=(60, 60))
    >>> sm.Market(price=price).variance  # the long-run mean of σ²
    5.0
    """

    volatilities: tuple[float, ...] = (1.0, 8.0)
    durations: tuple[float, ...] = (120.0, 40.0)

    def __post_init__(self) -> None:
        volatilities = checks.array("volatilities", self.volatilities, (None,)).tolist()
        checks.whole("the number of volatilities", len(volatilities), 2, MAX_REGIMES)
        durations = checks.array("durations", self.durations, (len(volatilities),)).tolist()
        checks.settle(
            self,
            volatilities=tuple(checks.between("volatilities", v, 0, 1e100) for v in volatilities),
            durations=tuple(checks.positive("durations", each) for each in durations),
        )

    def paths(self, times: Floats, episodes: int, rng: Generator) -> Floats:
        return SwitchingVolatility.paths_and_hidden(self, times, episodes, rng)[0]

    def paths_and_hidden(
        self, times: Floats, episodes: int, rng: Generator
    ) -> tuple[Floats, Floats]:
        """The hidden state is the volatility. A step is exact, even if a switch falls in it."""
        if times[-1] / np.mean(self.durations) > MAX_SWITCHES:
            raise ValueError(f"durations must give at most {MAX_SWITCHES:,} switches an episode")
        accrued, volatility = np.empty((2, episodes, len(times)))
        for episode in range(episodes):
            switches, spells = self._spells(times[-1], rng)
            accrued[episode] = np.interp(
                times, switches, np.append(0.0, np.cumsum(spells**2 * np.diff(switches)))
            )
            volatility[episode] = spells[np.searchsorted(switches, times, "right") - 1]
        variances = np.maximum(np.diff(accrued, prepend=0.0), 0.0)
        return _brownian(variances, episodes, rng), volatility

    def structure(self) -> Structure:
        leaving, count = 1 / np.array(self.durations), len(self.durations)
        generator = leaving[:, None] * (1 - count * np.eye(count)) / (count - 1)
        regimes = Regimes(np.square(self.volatilities), generator, self._shares)
        return Structure(martingale=True, regimes=regimes, fastest_rate=leaving.max())

    @property
    def _shares(self) -> Floats:
        return np.array(self.durations) / sum(self.durations)

    def _spells(self, horizon: float, rng: Generator) -> tuple[Floats, Floats]:
        """The times at which spells begin and end, until past the horizon, and σ in each."""
        count, durations = len(self.durations), np.array(self.durations)
        regimes = np.searchsorted(self._shares.cumsum()[:-1], rng.random(1))
        lengths = rng.exponential(durations[regimes])
        while lengths.sum() <= horizon:
            more = (regimes[-1] + rng.integers(1, count, len(regimes) + 8).cumsum()) % count
            regimes = np.append(regimes, more)
            lengths = np.append(lengths, rng.exponential(durations[more]))
        return np.append(0.0, lengths.cumsum()), np.array(self.volatilities)[regimes]


def _brownian(variances: Floats, episodes: int, rng: Generator) -> Floats:
    """Sums of independent Gaussian steps, which have `variances` along the last axis."""
    steps = rng.standard_normal((episodes, variances.shape[-1]))
    steps *= np.sqrt(variances)
    return np.cumsum(steps, axis=1, out=steps)


def checked_paths(model: PriceModel, paths: Any, shape: tuple[int, int]) -> Floats:
    """What a model's `paths` returned, as kernels need it, or an error that names the model."""
    demand, meaning = f"{type(model).__name__}.paths must return", "a row of prices an episode"
    prices = checks.returned(demand, paths, shape, meaning, "at times[{1}]".format)
    return np.require(prices, float, ["C", "W", "A"])


class PriceSurvey(NamedTuple):
    """What a few paths show of a price."""

    variance: float  # the mean d[S]/dt
    nodes: int  # that a grid needs to catch it


def survey_price(model: PriceModel, horizon: float) -> PriceSurvey:
    """A grid misses the moves that revert between its nodes, so it is refined until few do."""
    name, known = f"{type(model).__name__}.paths", model.structure()

    def draw(nodes: int, seed: int, episodes: int = _SURVEYED_PATHS) -> Floats:
        times, random = np.linspace(0, horizon, nodes + 1), np.random.default_rng(seed)
        paths = checked_paths(model, model.paths(times, episodes, random), (episodes, nodes + 1))
        return np.diff(paths)

    moves = draw(nodes := _FEWEST_NODES, 0)
    if not np.array_equal(moves, draw(nodes, 0)):
        raise not_from_rng(name, "one seed gave two sets of paths")
    if (moves != moves[0]).any() and np.array_equal(moves, draw(nodes, 1)):
        raise not_from_rng(name, "two seeds gave the same paths")
    if known.variance is not None:
        return PriceSurvey(known.variance, nodes)
    if known.regimes is not None:
        return PriceSurvey(float(known.regimes.variances @ known.regimes.shares), nodes)
    while True:
        variation = np.sum(moves**2) / len(moves)
        # A grid half as fine would miss this much more, and this one misses about as much.
        missed = Estimate.of(-2 * np.sum(moves[:, ::2] * moves[:, 1::2], axis=1))
        if not missed.mean - 3 * missed.stderr > _MISSED_VARIATION * variation:
            return PriceSurvey(float(variation / horizon), nodes)
        if nodes >= _MOST_SURVEYED_NODES:
            raise ValueError(
                f"{name} reverts so fast, or is so rough, that its quadratic variation still grows "
                f"on a grid of {nodes:,} steps; shorten the horizon, or give its variance a second "
                "in the model's structure()"
            )
        moves = draw(nodes := 4 * nodes, 0, _SURVEYED_PATHS // 4)


def not_from_rng(name: str, sign: str) -> ValueError:
    return ValueError(f"{name} must take all its randomness from its argument rng, but {sign}")
