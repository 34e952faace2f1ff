"""The simulator's own order flow, for those who need arrivals without a whole episode."""

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support.compiled import kernel
from sigmm_utils.market import ASK, BID, NO_FILL, Floats, Hawkes
from sigmm_utils.simulation.flows import Flow, draw_threshold, excite, flow_of, thin
from sigmm_utils.simulation.randomness import open_stream
from sigmm_utils.simulation.records import EPISODE_LANES, Records

Sides = NDArray[np.int64]

_PIECE = 2**16  # orders drawn at once


def order_times(flow: Hawkes, duration: float, random: np.random.Generator) -> tuple[Floats, Sides]:
    """The time of each order in `duration` seconds, and the side (ASK or BID) that it meets."""
    episodes, numbers = _scratch(random), flow_of(flow)
    episodes["deadline"] = duration
    pieces = []
    while episodes["time"].item(0) < duration:
        times, sides = np.empty(_PIECE), np.empty(_PIECE, np.int64)
        count = _draw_orders(numbers, episodes, times, sides)
        pieces.append((times[:count], sides[:count]))
    times, sides = map(np.concatenate, zip(*pieces, strict=True))
    return times, sides


def first_arrivals(
    flow: Flow, shares: Floats, excitation: Floats, windows: Floats, random: np.random.Generator
) -> tuple[Floats, Sides]:
    """For each row, the wait until an order reaches the quotes, and its side.

    `shares` of the flow reach them, and `excitation` is X at the start; both are (row, side). If
    none comes within the row's window, the wait is the window and the side is NO_FILL.
    """
    waits, sides = np.array(windows, float), np.empty(len(windows), np.int64)
    _draw_first(flow, _scratch(random), shares, excitation, waits, sides)
    return waits, sides


def _scratch(random: np.random.Generator) -> Records:
    episodes = np.zeros(1, EPISODE_LANES)
    _open(episodes, random.integers(2**64, dtype=np.uint64))
    return episodes


@kernel
def _open(episodes: Records, key: np.uint64) -> None:
    open_stream(episodes[0], 0, key)


@kernel
def _draw_orders(flow: Flow, episodes: Records, times: Floats, sides: Sides) -> int:
    lanes = episodes[0]
    for count in range(len(times)):
        draw_threshold(lanes, 0)
        side = thin(flow, lanes, 0, (1.0, 1.0))
        if side == NO_FILL:
            return count
        excite(flow, lanes, 0, side)
        times[count], sides[count] = lanes.time[0], side
    return len(times)


@kernel
def _draw_first(
    flow: Flow, episodes: Records, shares: Floats, excitation: Floats, waits: Floats, sides: Sides
) -> None:
    lanes = episodes[0]
    for row in range(len(waits)):
        lanes.time[0], lanes.deadline[0] = 0.0, waits[row]
        lanes.excitation[ASK, 0], lanes.excitation[BID, 0] = excitation[row, 0], excitation[row, 1]
        draw_threshold(lanes, 0)
        sides[row] = thin(flow, lanes, 0, (shares[row, ASK], shares[row, BID]))
        waits[row] = lanes.time[0]
