"""A fill law as a cubic spline, so that any law runs at one speed and none needs compiling."""

from typing import NamedTuple

import numpy as np

from sigmm_utils._support.compiled import inline
from sigmm_utils.market import Floats, Market, by_side
from sigmm_utils.market.fill_laws import HIGHEST_DEPTH, FillLaw

_PIECES_PER_DEPTH = 64  # the exponential law is then right to 2e-10, relatively


class FillCurve(NamedTuple):
    cubics: Floats  # (piece, power)
    first_piece: float  # where the lowest depth lies, in pieces from the mid
    pieces_per_offset: tuple[float, float]


def fill_curve(market: Market) -> FillCurve:
    law = market.fill_law
    ask, bid = by_side(market.fill_decay) * _PIECES_PER_DEPTH
    return FillCurve(_cubics(law), law.lowest_depth * _PIECES_PER_DEPTH, (ask, bid))


def _cubics(law: FillLaw) -> Floats:
    """Hermite's cubics through the law's values and slopes."""
    width = 1 / _PIECES_PER_DEPTH
    depths = np.arange(law.lowest_depth, HIGHEST_DEPTH + 1.5 * width, width)
    values = np.asarray(law.share(depths), dtype=float)
    if not (np.isfinite(values).all() and values[-1] > 0 and (np.diff(values) <= 0).all()):
        raise ValueError(
            "fill_law must be finite, positive and falling at depths from "
            f"{law.lowest_depth:g} to {HIGHEST_DEPTH:g}, got {law!r}"
        )
    nudge = 1e-5
    slopes = (law.share(depths + nudge) - law.share(depths - nudge)) / (2 * nudge) * width
    rise, left, right = np.diff(values), slopes[:-1], slopes[1:]
    square, cube = 3 * rise - 2 * left - right, left + right - 2 * rise
    return np.column_stack([values[:-1], left, square, cube])


@inline
def fill_share(curve: FillCurve, side: int, offset: float) -> float:
    """f(kδ), or 0 for a side that is off, or is quoted beyond the law's range."""
    share, _ = share_and_slope(curve, side, offset)
    beyond = offset * curve.pieces_per_offset[side] - curve.first_piece > len(curve.cubics)
    return 0.0 if beyond else share


@inline
def share_and_slope(curve: FillCurve, side: int, offset: float) -> tuple[float, float]:
    """f(kδ) and df/dδ, at a finite offset."""
    position = offset * curve.pieces_per_offset[side] - curve.first_piece
    position = min(max(position, 0.0), len(curve.cubics) - 1.0)
    x, cubic = position - np.floor(position), curve.cubics[np.uint32(position)]
    share = cubic[0] + x * cubic[1] + x * x * (cubic[2] + x * cubic[3])
    return share, (cubic[1] + x * (2 * cubic[2] + x * 3 * cubic[3])) * curve.pieces_per_offset[side]


@inline
def log_slope(curve: FillCurve, side: int, offset: float, share: float) -> float:
    """d ln f / dδ, or 0 for a side that is off."""
    return share_and_slope(curve, side, offset)[1] / share if share > 0 else 0.0


@inline
def mixed_quote(
    curve: FillCurve, side: int, asked: float, tick: float, band: float
) -> tuple[float, float, float, float]:
    """A quote that flickers between the two ticks around `asked`, and so has a gradient.

    It reaches the share f of a free offset that goes from one tick to the other while `asked`
    crosses a `band` around the half-way point. This gives δ, the mean offset of its fills; f;
    d ln f/dδ; and dδ/d`asked`.
    """
    lower = np.floor(asked / tick)
    place = (asked / tick - lower - 0.5) / band + 0.5
    free = (lower + min(max(place, 0.0), 1.0)) * tick
    near, far = fill_share(curve, side, lower * tick), fill_share(curve, side, (lower + 1) * tick)
    if not near > far > 0:  # the side is off, or a tick away from it
        return np.rint(asked / tick) * tick, near if place < 0.5 else far, 0.0, 0.0
    share = fill_share(curve, side, free)
    offset = (lower + (near - share) / (near - far) * far / share) * tick
    slope = (far - near) * share / (near * far * tick)
    stretch = log_slope(curve, side, free, share) / (slope * band) if 0 <= place <= 1 else 0.0
    return offset, share, slope, stretch
