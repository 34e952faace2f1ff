"""The signature, brought up to date one event at a time, for many paths at once.

A *state* is a matrix with a row for each number and a column, or *lane*, for each path. To take an
event, write each lane's increments with `set_event`, and then call `advance` once for all lanes.
`planning.py` explains the arithmetic, and the tests hold the result to roughpy's.
"""

import math

import numpy as np

from sigmm_utils._support.compiled import call, inline
from sigmm_utils._support.vectors import WIDTH, load, repeat, store
from sigmm_utils.market import Floats
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.letters import Event
from sigmm_utils.signature.planning import ASKS, BIDS, ONE, Stream, plan

_OLDEST = 40.0  # e^(−40) is lost in rounding beside 1
_DOUBLINGS, _POWERS = 5, 12
_BRIEF = 1e-5  # below this λh, a series gives a nested word's B better than a difference does


def stream_of(features: Features) -> Stream:
    """The plan whose state has the terms of `features` as its first rows."""
    return plan(features.terms, features.alphabet, features.time_scale)


def new_state(stream: Stream, lanes: int) -> Floats:
    """The signatures of at least `lanes` empty paths, in whole vectors that start a cache line."""
    lanes = WIDTH * math.ceil(lanes / WIDTH)
    size = stream.height * lanes
    buffer = np.zeros(size + 8)
    start = -buffer.ctypes.data % 64 // buffer.itemsize
    state = buffer[start : start + size].reshape(stream.height, lanes)
    state[ONE] = 1.0
    return state


@inline
def restart(stream: Stream, state: Floats, lane: int) -> None:
    """Make a lane's path empty again."""
    for row in range(ONE + 1, stream.increments):
        state[row, lane] = 0.0


@inline
def set_event(stream: Stream, state: Floats, lane: int, event: Event) -> None:
    """Write each letter's increment at `event`.

    The caller sets the fields that come from the market; those that the state knows are set here.
    """
    set_wait_and_fill(stream, state, lane, event.wait, event.bought)
    event.time_scale = stream.time_scale
    event.inventory = state[BIDS, lane] - state[ASKS, lane]
    for letter in range(len(stream.addresses)):
        event.so_far = state[stream.sources[letter, 0], lane]
        event.signal = event.signals[stream.sources[letter, 1]]
        state[stream.increments + 3 + letter, lane] = call(stream.addresses[letter], event)


@inline
def set_wait_and_fill(stream: Stream, state: Floats, lane: int, wait: float, bought: float) -> None:
    """The increments of t, a and b. It is all that the paper's policies need, and it vectorises."""
    increments = state[stream.increments :]
    increments[0, lane] = wait
    increments[1, lane] = max(-bought, 0)
    increments[2, lane] = max(bought, 0)


@inline
def stand_still(stream: Stream, state: Floats, lane: int) -> None:
    """Let the next `advance` leave a lane as it is."""
    for letter in range(3 + len(stream.addresses)):
        state[stream.increments + letter, lane] = 0.0


@inline
def advance(stream: Stream, state: Floats) -> None:
    """Extend every lane's path by the increments that were written for it."""
    _weigh_waits(stream, state)
    _weigh_nests(stream, state)
    updates = stream.updates
    for lanes in range(0, state.shape[1], WIDTH):
        first = np.uint32(0)
        for run in range(len(stream.runs)):
            # The factor stays in registers for its whole run, which saves a third of the loads.
            factor = load(state, stream.runs[run, 0], lanes) * repeat(stream.scales[run])
            for i in range(first, stream.runs[run, 1]):
                gained = load(state, updates[i, 2], lanes) * factor
                store(state, updates[i, 0], lanes, load(state, updates[i, 1], lanes) + gained)
            first = stream.runs[run, 1]


@inline
def _weigh_waits(stream: Stream, state: Floats) -> None:
    """e^(−λh) and c = (1 − e^(−λh))/(λh), for each fading signature and lane."""
    waits = state[stream.increments]
    for i in range(len(stream.rates)):
        kept, weight = state[stream.rate_rows[i, 0]], state[stream.rate_rows[i, 1]]
        rate = stream.rates[i]
        for lane in range(len(waits)):
            age = rate * waits[lane]
            lost = share_lost(age)
            kept[lane], weight[lane] = 1.0 - lost, lost / age if lost > 0 else 1.0


@inline
def _weigh_nests(stream: Stream, state: Floats) -> None:
    """A and B, for each pair of half-lives that nested words have, and each lane."""
    waits = state[stream.increments]
    for nest in stream.nests:
        fast, slow = stream.rates[nest[0]], stream.rates[nest[1]]
        inner, outer = state[stream.rate_rows[nest[0], 1]], state[stream.rate_rows[nest[1], 1]]
        a, b = state[nest[2]], state[nest[3]]
        for lane in range(len(waits)):
            wait = waits[lane]
            a[lane] = (fast * inner[lane] - slow * outer[lane]) / (fast - slow)
            exact = (outer[lane] - inner[lane]) / ((fast - slow) * wait)
            b[lane] = exact if fast * wait > _BRIEF else 0.5 - (fast + slow) * wait / 6


@inline
def share_lost(age: float) -> float:
    """1 − e^(−age), to a few roundings. Unlike a call to `expm1`, this runs in vectors.

    A Taylor series gives it for a small part of the age, and each doubling of the age turns a
    loss L into L(2 − L).
    """
    part = min(age, _OLDEST) / 2**_DOUBLINGS
    series = 1.0
    for power in range(_POWERS, 1, -1):
        series = 1.0 - part * (1 / power) * series
    lost = part * series
    for _ in range(_DOUBLINGS):
        lost *= 2.0 - lost
    return lost
