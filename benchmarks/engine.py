"""The simulator, beside two signature libraries and a time-stepped NumPy simulator."""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec

import numba
import numpy as np

import sigmm_utils as sm
from benchmarks.measuring import best_seconds, cores
from benchmarks.table import Row, show
from sigmm_utils._support.compiled import OPTIONS
from sigmm_utils._support.vectors import GROUP
from sigmm_utils.market import Floats
from sigmm_utils.signature.streaming import Stream, advance, new_state, set_wait_and_fill, stream_of

MARKET = sm.Market()
LEVEL = 3
PATHS = 64 * GROUP
TIME_STEP = 0.1
SKEW = np.array([[-2.4], [2.4]])


def linear_rule(level: int = LEVEL) -> sm.Policy:
    """Near the optimum. A coefficient of zero costs the kernel as much as any other."""
    features = sm.Features(level)
    coefficients = np.zeros((2, len(features)))
    coefficients[:, :4] = [[6.2, 0, 2.4, -2.4], [6.2, 0, -2.4, 2.4]]
    return sm.SignaturePolicy.for_market(MARKET, features, coefficients)


def stepped_market(episodes: int) -> Floats:
    """As trading gyms do it: each step draws orders, whether they fill, and the price."""
    random, cap = np.random.default_rng(0), MARKET.max_inventory
    inventory, cash, price, risk = np.zeros((4, episodes))
    for _ in range(round(MARKET.horizon / TIME_STEP)):
        offsets = 6.2 + SKEW * inventory
        # Negative offsets are filled more often than orders come, so draw five times as many.
        arrived = random.random((2, episodes)) < 5 * MARKET.flow.rate * TIME_STEP
        reached = random.random((2, episodes)) < np.exp(-MARKET.fill_decay * offsets) / 5
        sold, bought = arrived & reached & [inventory > -cap, inventory < cap]
        cash += sold * (price + offsets[0]) - bought * (price - offsets[1])
        risk += MARKET.inventory_penalty * TIME_STEP * inventory**2
        inventory += bought
        inventory -= sold
        price += MARKET.price.volatility * TIME_STEP**0.5 * random.standard_normal(episodes)
    return cash + inventory * price - risk


def stepped_rewards(episodes: int) -> Floats:
    """The least that gives the same reward on a time grid: one draw a side, and no price."""
    random, cap = np.random.default_rng(0), MARKET.max_inventory
    inventory, rewards = np.zeros(episodes), np.zeros(episodes)
    for _ in range(round(MARKET.horizon / TIME_STEP)):
        offsets = 6.2 + SKEW * inventory
        chances = MARKET.flow.rate * TIME_STEP * np.exp(-MARKET.fill_decay * offsets)
        sold, bought = random.random((2, episodes)) < chances
        sold, bought = sold & (inventory > -cap), bought & (inventory < cap)
        rewards += sold * offsets[0] + bought * offsets[1]
        rewards -= MARKET.inventory_penalty * TIME_STEP * inventory**2
        inventory += bought
        inventory -= sold
    return rewards


@numba.njit(**OPTIONS)
def stream_paths(stream: Stream, state: Floats, waits: Floats, sides: Floats, out: Floats) -> None:
    for first in range(0, len(waits), GROUP):
        state[1:] = 0.0
        for event in range(waits.shape[1]):
            for lane in range(GROUP):
                path = first + lane
                fill = 2 * sides[path, event] - 1
                set_wait_and_fill(stream, state, lane, waits[path, event], fill)
            advance(stream, state)
        for lane in range(GROUP):
            for term in range(out.shape[1]):
                out[first + lane, term] = state[term, lane]


def random_paths(events: int = 100) -> tuple[Floats, Floats, Floats]:
    """Waits, sides, and the corners of the same paths, which the peers take."""
    random = np.random.default_rng(0)
    waits, sides = random.exponential(3, (PATHS, events)), random.integers(2, size=(PATHS, events))
    moves = np.zeros((PATHS, 2 * events + 1, 3))
    moves[:, 1::2, 0], moves[:, 2::2, 1], moves[:, 2::2, 2] = waits, sides == 0, sides == 1
    return waits, sides, moves.cumsum(axis=1)


def nanoseconds(seconds: float) -> str:
    return f"{seconds * 1e9:.0f} ns"


def streaming_update() -> Row:
    waits, sides, corners = random_paths()
    stream = stream_of(sm.Features(LEVEL))
    state, ours = new_state(stream, GROUP), np.empty((PATHS, stream.increments))
    works = [lambda: stream_paths(stream, state, waits, sides, ours)]
    if find_spec("pysiglib"):
        works.append(lambda: import_module("pysiglib").signature(corners, LEVEL, n_jobs=1))
    own, *peer = (seconds / waits.size for seconds in best_seconds(*works, repeats=20))
    row = Row("One streaming update: wait and fill", nanoseconds(own))
    if not peer:
        return row._replace(peer="pySigLib is not installed")
    theirs = works[1]()
    np.testing.assert_allclose(ours[:, 1:], theirs[:, 1 - ours.shape[1] :], rtol=1e-8, atol=1e-6)
    beside = f"pySigLib, last signature only: {nanoseconds(peer[0])}"
    return row._replace(peer=beside, ratio=f"{peer[0] / own:.1f}×")


def whole_event(episodes: int = 20_000) -> Row:
    waits, _, corners = random_paths()
    policy = linear_rule()
    events = episodes * (sm.simulate(MARKET, policy, 2_000).duration > 0).sum(axis=1).mean()
    works = [lambda: sm.evaluate(MARKET, policy, episodes)]
    if find_spec("iisignature"):
        works.append(lambda: import_module("iisignature").sig(corners, LEVEL, 2))
    own, *peer = best_seconds(*works, repeats=10)
    work = "One simulated event: draw, quote, update"
    row = Row(work, nanoseconds(own / events), "iisignature is not installed")
    if not peer:
        return row
    beside = f"iisignature, every prefix: {nanoseconds(peer[0] / waits.size)}"
    return row._replace(peer=beside, ratio=f"{peer[0] / waits.size / (own / events):.1f}×")


def episodes_a_second(
    name: str, simulator: Callable[[int], Floats], ours: int = 100_000, theirs: int = 8_000
) -> Row:
    policy = linear_rule()
    np.testing.assert_allclose(simulator(theirs).mean(), sm.evaluate(MARKET, policy).mean, 0.01)
    own, peer = best_seconds(lambda: sm.evaluate(MARKET, policy, ours), lambda: simulator(theirs))
    return Row(
        "`evaluate`, episodes a second",
        f"{round(ours / own, -3):,.0f}",
        f"NumPy, 0.1 s steps, {name}: {round(theirs / peer, -2):,.0f}",
        f"{ours / own / (theirs / peer):.0f}×",
    )


def two_threads(episodes: int = 300_000) -> Row:
    def on(count: int) -> None:
        with cores(count):
            sm.evaluate(MARKET, linear_rule(), episodes)

    one, two = best_seconds(lambda: on(1), lambda: on(2), repeats=8)
    work = f"`evaluate`, {episodes:,} episodes on two threads"
    return Row(work, f"{two:.2f} s", f"one thread: {one:.2f} s", f"{one / two:.2f}×")


def live_quote(updates: int = 10_000) -> Row:
    def quote() -> None:
        quoter = linear_rule().start()
        for number in range(updates):
            quoter.update(number / 100, "ask" if number % 2 else "bid")

    return Row("One live quote, from Python", f"{best_seconds(quote)[0] / updates * 1e6:.1f} µs")


def measure() -> list[Row]:
    with cores(1):
        rows = [
            streaming_update(),
            whole_event(),
            live_quote(),
            episodes_a_second("orders, fills and price", stepped_market),
            episodes_a_second("fills alone", stepped_rewards),
        ]
    return [*rows, two_threads()] if numba.get_num_threads() > 1 else rows


if __name__ == "__main__":
    show(measure())
