"""What the learners earn where order flow is informed in spells, beside a Bayes filter.

`python -m benchmarks.informed [default|others|toxic|tuned|copy]` prints rows of docs/results.md.
"""

import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import sigmm_utils as sm
from benchmarks.random_markets import log_uniform
from sigmm_utils.market import Floats

INFORMED = sm.Market(scenario=sm.InformedFlow(), risk_aversion=0.003)
SEEN = {"level": 2, "letters": ("order_flow", "price"), "memory": "auto"}
POLICIES = {
    "`natural`, products": SEEN | {"method": "natural", "products": True},
    "`natural`, nested words": SEEN | {"method": "natural", "nested": True},
    "`exact`, nested words": SEEN | {"method": "exact", "level": 1, "nested": True},
}
EPISODES, TEST_SEED = 2_000, 77


@dataclass(frozen=True)
class Spells(sm.Scenario):
    """Informed flow as a user would write it, with its impact at any `delay`, even none."""

    rate: float
    jump: float
    volatility: float
    durations: tuple[float, float]
    delay: float

    def episode(self, horizon: float, rng: np.random.Generator) -> dict[str, Floats]:
        first = int(rng.random() < self.durations[1] / sum(self.durations))
        ends = rng.exponential(np.tile(np.roll(self.durations, first), 100)).cumsum()
        orders, news = (rng.uniform(0, horizon, rng.poisson(2 * self.rate * horizon)) for _ in "12")
        news = news[(ends.searchsorted(news) + first) % 2 == 0]
        informed = (ends.searchsorted(orders) + first) % 2
        signs, seconds = rng.choice([-1.0, 1.0], len(orders)), np.arange(horizon)
        impacts = self.jump * signs * informed
        parts = [
            (seconds, self.volatility * rng.standard_normal(len(seconds)), 0 * seconds),
            (news, self.jump * rng.choice([-1.0, 1.0], len(news)), 0 * news),
            (orders, impacts * (self.delay == 0), signs),
        ]
        if self.delay:
            late = (informed == 1) & (orders + self.delay < horizon)
            parts.append((orders[late] + self.delay, impacts[late], 0 * orders[late]))
        times, moves, order = np.concatenate(parts, axis=1)
        rows = times.argsort()
        return {"time": times[rows], "price": moves[rows].cumsum(), "order": order[rows]}


class Yardstick:
    """The bound and a Bayes filter, both written apart from the package, and scores beside them.

    A score leaves out the gain on moves that nothing foretells and the luck of each order's coin,
    and is adjusted for the numbers of orders and of informed orders. None changes its expectation.
    """

    def __init__(self, market: sm.Market) -> None:
        self.market, self.flow = market, market.scenario
        self.delay = getattr(self.flow, "delay", 0.001)
        self.leaving = 1 / np.array(self.flow.durations)
        self.shares = np.array(self.flow.durations) / sum(self.flow.durations)
        self.inventories = np.arange(-market.max_inventory, market.max_inventory + 1)
        start = np.zeros(2 * len(self.inventories))
        self.values = solve_ivp(
            self._growth, (0, market.horizon), start, "BDF", dense_output=True, rtol=1e-7
        ).sol
        self.bound = (
            self.shares @ self.values(market.horizon).reshape(2, -1)[:, market.max_inventory]
        )

    def _sale(self, values: Floats, informed: Any) -> Floats:
        """What selling one unit adds, apart from the offset. Inventory is the last axis."""
        jump, held = self.flow.jump, self.inventories
        less_risk = self.market.risk_aversion * jump**2 * (held**2 - (held - 1) ** 2)
        worth = np.roll(values, 1, -1) - values + informed * (less_risk - jump)
        return np.where(held > held[0], worth, -1e3 / self.market.fill_decay)

    def _growth(self, _: float, values: Floats) -> Floats:
        values, flow, k = values.reshape(2, -1), self.flow, self.market.fill_decay
        worth = self._sale(values, np.array([[0], [1]]))
        offsets = np.maximum(1 / k - worth, 0)
        income = flow.rate * np.exp(-k * offsets) * (offsets + worth)
        variance = flow.volatility**2 + 2 * flow.rate * flow.jump**2
        risk = self.market.risk_aversion * variance * self.inventories**2
        switching = self.leaving[:, None] * (values[::-1] - values)
        return (income + income[:, ::-1] - risk + switching).ravel()

    def _impacts(self, rows: dict[str, Floats]) -> tuple[Any, Any]:
        """Which rows are jumps, and which of those follow an order by exactly the delay."""
        jumps = np.isclose(
            np.abs(np.diff(rows["price"], prepend=rows["price"][0])), self.flow.jump, 1e-9
        )
        return jumps, jumps & np.isin(rows["time"], rows["time"][rows["order"] != 0] + self.delay)

    def _adjusted(self, rewards: Floats, episodes: tuple[dict[str, Floats], ...]) -> Floats:
        counts = [[np.abs(rows["order"]).sum(), self._impacts(rows)[1].sum()] for rows in episodes]
        luck = counts - 2 * self.flow.rate * self.market.horizon * np.array([1, self.shares[1]])
        slopes = np.linalg.lstsq(luck - luck.mean(axis=0), rewards)[0]
        return 100 * (rewards - luck @ slopes) / self.bound

    def of_policy(self, policy: sm.Policy) -> Floats:
        """Each test episode's reward, in percent of the bound."""
        paths = sm.simulate(self.market, policy, EPISODES, TEST_SEED)
        rewards, self.episodes = paths.reward.sum(axis=1), paths.rows
        for n, rows in enumerate(paths.rows):
            count, (_, impacts) = len(rows["time"]), self._impacts(rows)
            held = paths.inventory[n, :count].copy()
            held[impacts] = held[
                rows["time"].searchsorted(rows["time"][impacts] - self.delay - 1e-9)
            ]
            asks, bids = np.exp(-self.market.fill_decay * paths.offsets[n, :count].T)
            chances = np.select([rows["order"] > 0, rows["order"] < 0], [asks, bids])
            luck = np.sum(paths.side[n] >= 0) - chances.sum()
            rewards[n] -= held[1:] @ np.diff(rows["price"]) + luck / self.market.fill_decay
        return self._adjusted(rewards, paths.rows)

    def _beliefs(self, rows: dict[str, Floats]) -> Floats:
        """For each order: its time, its sign, whether it was informed, and the chance of that.

        Each order, after the delay, and each other jump shows the spell. In between the belief
        drifts, and the lack of other jumps speaks for an informed spell.
        """
        times, (jumps, impacts) = rows["time"], self._impacts(rows)
        orders, news = times[rows["order"] != 0], times[jumps & ~impacts]
        informed = np.isin(orders + self.delay, times[impacts])
        shown = np.concatenate([[0.0], orders + self.delay, news])
        states = np.concatenate([self.shares[1:], informed, 0 * news])[shown.argsort()]
        shown = np.sort(shown)
        latest = shown.searchsorted(orders) - 1
        (quiet, busy), news_rate = self.leaving, 2 * self.flow.rate
        rates, axes = np.linalg.eig([[-quiet - news_rate, busy], [quiet, -busy]])
        starts = np.linalg.solve(axes, [1 - states[latest], states[latest]])
        weights = axes @ (starts * np.exp(np.outer(rates, orders - shown[latest])))
        return np.array(
            [orders, rows["order"][rows["order"] != 0], informed, weights[1] / weights.sum(0)]
        )

    def of_filter(self) -> Floats:
        """The same for a maker who weighs the bound's two value functions by that chance.

        It runs on the episodes that were last scored, and takes the mean over its own fills.
        """
        market, held, k = self.market, self.inventories, self.market.fill_decay
        found = [self._beliefs(rows) for rows in self.episodes]
        orders = np.zeros((5, len(found), max(each.shape[1] for each in found) + 1))
        orders[0] = market.horizon
        for n, (each, rows) in enumerate(zip(found, self.episodes, strict=True)):
            orders[:4, n, : each.shape[1]] = each
            squares = np.diff(rows["price"], prepend=rows["price"][0]) ** 2
            other_moves = np.cumsum(squares * ~self._impacts(rows)[1])
            orders[4, n] = other_moves[rows["time"].searchsorted(orders[0, n], "right") - 1]
        grid = np.linspace(0, market.horizon, 1201)
        worths = self._sale(
            self.values(market.horizon - grid).T.reshape(len(grid), 2, -1), np.array([[0], [1]])
        )
        law, rewards, before = np.tile(1.0 * (held == 0), (len(found), 1)), 0.0, 0.0
        for times, signs, informed, belief, variation in orders.transpose(2, 0, 1):
            rewards -= market.risk_aversion * (variation - before) * (law @ held**2)
            quiet, busy = worths[grid.searchsorted(times)].transpose(1, 0, 2)
            offsets = np.maximum(1 / k - quiet - belief[:, None] * (busy - quiet), 0)
            law = np.where(signs[:, None] < 0, law[:, ::-1], law)  # a sale, in the mirror
            sold = law * np.exp(-k * offsets) * (signs[:, None] != 0)
            law = law - sold + np.roll(sold, -1, axis=1)
            jump = informed * self.flow.jump
            rewards += (
                (sold * offsets).sum(1)
                + jump * (law @ held)
                - market.risk_aversion * jump**2 * (law @ held**2)
            )
            law, before = np.where(signs[:, None] < 0, law[:, ::-1], law), variation
        return self._adjusted(rewards, self.episodes)


def trained(market: sm.Market, seed: int, options: dict[str, Any]) -> tuple[sm.Policy, float]:
    began = time.perf_counter()
    return sm.train(market, seed=seed, audit=False, **options).policy, time.perf_counter() - began


def default() -> Iterator[str]:
    market, yardstick = INFORMED, Yardstick(INFORMED)
    for name, options in reversed(POLICIES.items()):
        policies, seconds = zip(*(trained(market, seed, options) for seed in range(3)), strict=True)
        shares = ", ".join(str(sm.Estimate.of(yardstick.of_policy(each))) for each in policies)
        yield f"| {name} | {shares} | at most {max(seconds):.0f} s |"
    yield f"| the Bayes filter | {sm.Estimate.of(yardstick.of_filter())} | |"
    yield f"The bound is {yardstick.bound:.2f} here, and {sm.solve(market).value:.2f} by `solve`."


def drawn(seed: int, count: int = 6, least_jump: float = 0.0) -> Iterator[sm.Market]:
    """Markets in which each number lies between half and twice its default.

    Each is drawn again until its jump is over `least_jump`/k.
    """
    random = np.random.default_rng(seed)

    def around(value: float) -> float:
        return float(f"{log_uniform(random, value / 2, value * 2):.2g}")

    for delay in islice(cycle((0.0, 0.001, 0.05)), count):
        while True:
            flow = Spells(around(0.517), around(8), around(1), (around(60), around(60)), delay)
            fill_decay, risk_aversion = around(0.2), around(0.003)
            if flow.jump * fill_decay > least_jump:
                break
        yield sm.Market(scenario=flow, fill_decay=fill_decay, risk_aversion=risk_aversion)


def beside_filter(market: sm.Market, seed: int) -> str:
    yardstick = Yardstick(market)
    ours = yardstick.of_policy(trained(market, seed, POLICIES["`exact`, nested words"])[0])
    filtered = yardstick.of_filter()
    shares = " | ".join(map(str, map(sm.Estimate.of, (ours, filtered, filtered - ours))))
    return f"| {market.scenario}, k = {market.fill_decay}, η = {market.risk_aversion} | {shares} |"


def others() -> Iterator[str]:
    """Six markets that shaped nothing."""
    for n, market in enumerate(drawn(8)):
        yield beside_filter(market, n)


def toxic() -> Iterator[str]:
    """Six markets whose jump is over 3/k, and which shaped nothing either."""
    for n, market in enumerate(drawn(9, least_jump=3.0)):
        yield beside_filter(market, n)


def tuned() -> Iterator[str]:
    """The two markets of draw 7 whose jump is over 3/k, of which the second shaped the learner."""
    for n, market in enumerate(drawn(7)):
        if market.scenario.jump * market.fill_decay > 3:
            yield beside_filter(market, n)


@dataclass(frozen=True)
class PapersMarket(sm.Scenario):
    """The paper's Poisson market. The price moves in a row of its own, just before each order."""

    volatility: float = 2.0

    def episode(self, horizon: float, rng: np.random.Generator) -> dict[str, Floats]:
        orders = np.sort(rng.uniform(0, horizon, rng.poisson(2 * 0.517 * horizon)))
        times = np.concatenate([[0], orders, [horizon]])
        deviations = self.volatility * np.sqrt(np.diff(times, prepend=0))
        prices = np.cumsum(deviations * rng.normal(size=len(times)))
        signs = np.zeros((len(times), 2))
        signs[1:-1, 1] = rng.choice([-1, 1], len(orders))
        return {"time": times.repeat(2), "price": prices.repeat(2), "order": signs.ravel()}


def copy() -> Iterator[str]:
    """Each learner's defaults on a copy of the paper's market, scored in that copy."""
    market, optimum = sm.Market(scenario=PapersMarket()), sm.solve(sm.Market()).value
    for method in ("natural", "ppo", "reinforce"):
        score = sm.evaluate(market, sm.train(market, method).policy, 20_000)
        yield f"| `{method}` | {sm.Estimate.of(100 * score.rewards / optimum)} |"


if __name__ == "__main__":
    studies = {study.__name__: study for study in (default, others, toxic, tuned, copy)}
    for chosen in sys.argv[1:] or studies:
        for row in studies[chosen]():
            print(row, flush=True)
