"""Heads: the last stage of a policy, which turns its linear readouts into offsets.

A head is a named tuple of arrays with one method, `apply`, which numba compiles. It finds the
readouts of the `used` lanes in the rows of `readouts`, and leaves the ask and the bid in the first
two rows. `state` holds the signature, and `event` is the latest event of a single path.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba import extending

from sigmm_utils._support.compiled import INLINE_OPTIONS, inline
from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.signature.letters import Event
from sigmm_utils.signature.planning import ASKS, BIDS, TIME
from sigmm_utils.signature.streaming import share_lost


class Head(Protocol):
    def apply(self, state: Floats, readouts: Floats, used: int, event: Event) -> None: ...


def apply_head(self: Head, state: Floats, readouts: Floats, used: int, event: Event) -> None:
    """`head.apply`, in a form that kernels can call: they know a named tuple's fields alone."""
    self.apply(state, readouts, used, event)


@extending.overload(apply_head, jit_options=INLINE_OPTIONS, strict=False)
def _compiled_apply(self: Any, state: Any, readouts: Any, used: Any, event: Any) -> Any:
    return self.instance_class.apply


class HiddenUnits(NamedTuple):
    """The first readouts are outputs. Each gains a weighted sum of the tanh of the later ones.

    The first two outputs are offsets. Any others are the logarithms of skews, which move the
    offsets by their `leans` at the inventory held. The paper's policy has no units and no skews.
    """

    outputs: Floats  # (output, unit)
    leans: Floats  # (skew, side, inventory + cap)

    def apply(self, state: Floats, readouts: Floats, used: int, event: Event) -> None:
        for unit in range(self.outputs.shape[1]):
            values = readouts[len(self.outputs) + unit]
            for lane in range(len(values)):
                lost = share_lost(2 * abs(values[lane]))  # unlike `tanh`, this runs in vectors
                values[lane] = math.copysign(lost / (2 - lost), values[lane])
            for output in range(len(self.outputs)):
                row, weight = readouts[output], self.outputs[output, unit]
                for lane in range(len(values)):
                    row[lane] += weight * values[lane]
        for skew in range(len(self.leans)):
            for lane in range(used):
                held = int(state[BIDS, lane] - state[ASKS, lane]) + self.leans.shape[2] // 2
                size = math.exp(readouts[2 + skew, lane])
                readouts[ASK, lane] += size * self.leans[skew, ASK, held]
                readouts[BID, lane] += size * self.leans[skew, BID, held]


SKEWS = ("adding", "shedding", "turning")


def leans(cap: int) -> Floats:
    """How far a skew of 1 moves each offset, as (skew, side, inventory + cap).

    Let x be the inventory half-way through a fill, counted in the direction of that fill. "adding"
    moves an offset by x where that is positive, and "shedding" where it is negative. "turning"
    moves it by half the sign of x.
    """
    held = np.arange(-cap, cap + 1)
    x = np.array([-held, held]) + 0.5
    return np.array([np.maximum(x, 0), np.minimum(x, 0), np.sign(x) / 2])


class OffsetTable(NamedTuple):
    """Offsets by time, inventory, two readouts and side: multilinear, and flat past the nodes."""

    times: Floats
    first_nodes: Floats
    second_nodes: Floats
    offsets: Floats

    def apply(self, state: Floats, readouts: Floats, used: int, event: Event) -> None:
        for lane in range(used):
            held = int(state[BIDS, lane] - state[ASKS, lane]) + self.offsets.shape[1] // 2
            times = neighbours(self.times, state[TIME, lane])
            firsts = neighbours(self.first_nodes, readouts[0, lane])
            seconds = neighbours(self.second_nodes, readouts[1, lane])
            ask = bid = 0.0
            for n, time_weight in times:
                for i, first_weight in firsts:
                    for j, second_weight in seconds:
                        weight = time_weight * first_weight * second_weight
                        ask += weight * self.offsets[n, held, i, j, ASK]
                        bid += weight * self.offsets[n, held, i, j, BID]
            readouts[ASK, lane], readouts[BID, lane] = ask, bid


@inline
def neighbours(nodes: Floats, x: float) -> tuple[tuple[int, float], tuple[int, float]]:
    """The nodes on either side of `x`, each with its weight."""
    above = min(int(np.searchsorted(nodes, x, "right")), len(nodes) - 1)
    below = max(above - 1, 0)
    gap = nodes[above] - nodes[below]
    weight = min(max((x - nodes[below]) / gap, 0.0), 1.0) if gap > 0 else 0.0
    return (below, 1.0 - weight), (above, weight)
