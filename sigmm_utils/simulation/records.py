"""What the simulator knows of an episode and of a step, and how it lays them out."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support.compiled import inline, record_type

Records = NDArray[np.void]
Lanes = Any  # a record of rows: episodes.time[lane], steps.offsets[side, lane]

LANES = 64  # the most episodes that run side by side

_EIGHT_BYTES = {"f": "f8", "u": "u8", "i": "i8", "b": "i8"}  # one width, or vectors need packing

_TOTALS_FIELDS = [
    ("requotes", "i8"),  # events that were not fills, such as the clock's and the horizon
    ("fills", "i8"),
    ("inventory", "i8"),
    ("revenue", "f8"),  # Z, less the cost of fills
    ("gain", "f8"),  # I
    ("reward", "f8"),
]
TOTALS = record_type(_TOTALS_FIELDS)

_EPISODE = np.dtype(
    [
        *_TOTALS_FIELDS,
        ("number", "i8"),
        ("stream", "u8"),
        ("time", "f8"),
        ("deadline", "f8"),  # the next tick of the clock, or the horizon
        ("threshold", "f8"),  # the flow's next event comes when ∫λ dt reaches this
        ("excitation", "f8", 2),
        ("node", "i8"),  # of the price's grid, or the next row of a scenario
        ("quiet_rows", "i8"),  # the `requotes` that a scenario's rows caused, and not the clock
        ("order", "f8"),  # in a scenario's latest row
        ("order_size", "i8"),  # of the latest order
        ("kept", "i8"),  # steps on record
    ]
)

# From one event to the next. Steps after an episode's end have no duration and no effect.
STEP = record_type(
    [
        ("time", "f8"),  # at the start
        ("duration", "f8"),
        ("offsets", "f8", 2),
        ("shares", "f8", 2),  # f(kδ)
        ("exposure", "f8", 2),  # ΔΛ, the fills to be expected
        ("slope", "f8", 2),  # d ln λ / dδ, or −k under the paper's law; kept with the features
        ("stretch", "f4", 2),  # dδ / d(offset asked): 1, but for a tick's band or a bound
        ("price_move", "f8"),
        ("variation", "f8"),  # Δ[S], the sum of the price's squared moves on its grid
        ("reward", "f8"),
        ("inventory", "i4"),
        ("size", "i4"),  # the units filled; of a scenario's order that missed, those it would have
        ("side", "i1"),  # of the fill that ends it
        ("bounded", "i1", 2),
        ("crossed", "?"),
    ]
)


def _side_by_side(record: np.dtype) -> np.dtype:
    """A record in which each field is a row, with a place for each lane.

    The compiler sees that such rows cannot overlap, and turns a loop over lanes into vectors.
    """
    fields = [
        (name, _EIGHT_BYTES[record[name].base.kind], (*record[name].shape, LANES))
        for name in record.names or ()
    ]
    return record_type(fields)


EPISODE_LANES, STEP_LANES = _side_by_side(_EPISODE), _side_by_side(STEP)


@inline
def keep_totals(episodes: Lanes, lane: int, kept: Any) -> None:
    kept.requotes, kept.fills = episodes.requotes[lane], episodes.fills[lane]
    kept.revenue, kept.gain = episodes.revenue[lane], episodes.gain[lane]
    kept.reward, kept.inventory = episodes.reward[lane], episodes.inventory[lane]


@inline
def keep_step(steps: Lanes, lane: int, kept: Any) -> None:
    kept.time, kept.duration = steps.time[lane], steps.duration[lane]
    kept.price_move, kept.variation = steps.price_move[lane], steps.variation[lane]
    kept.reward, kept.inventory = steps.reward[lane], steps.inventory[lane]
    kept.side, kept.crossed = steps.side[lane], steps.crossed[lane]
    kept["size"] = steps["size"][lane]  # in plain Python, the attribute `size` is NumPy's
    for side in range(2):
        kept.offsets[side], kept.shares[side] = steps.offsets[side, lane], steps.shares[side, lane]
        kept.exposure[side] = steps.exposure[side, lane]
        kept.bounded[side] = steps.bounded[side, lane]


@inline
def extend_step(steps: Lanes, lane: int, kept: Any) -> None:
    """Let a step on record run on through one in which nothing could be filled."""
    kept.duration += steps.duration[lane]
    kept.price_move += steps.price_move[lane]
    kept.variation += steps.variation[lane]
    kept.reward += steps.reward[lane]
