"""The policy gradient of a table of quotes, whose cells the audit compares with the policy.

A cell is a side, an inventory and one more bin: of the time left in the first table, and of the
last fill in the second. The score of a cell is −k(ΔN − ΔΛ), counted only over the moments that fall
in it. A long step passes through several cells, so its fill is counted where the step ends, and
its ΔΛ at one moment that is drawn in proportion to the intensity. That is right on average.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support.compiled import kernel
from sigmm_utils._support.estimates import Estimate
from sigmm_utils.learning.gradient import fills, flat, sides_first
from sigmm_utils.market import BID, NO_FILL, Floats, Market, by_side
from sigmm_utils.simulation.records import Records

Bins = NDArray[np.int64]

_SHAPE = (2, 21, 12)  # sides, bins of inventory, and bins of time or of the last fill
GROUPS = 16  # of episodes; the spread between groups gives the noise
_PRIOR_FILLS = 5.0  # a cell with fewer expected fills than this says little
_TRUSTED_VARIANCES = 4  # a gradient within two standard errors of 0 may be all noise
_EXCESS_RANGE = -2, 3  # of u, within which exp(u/3)·u²/2 is within a quarter of eᵘ − 1 − u
_ORDERS_PER_FILL = 3  # about e, at the offset 1/k
_FEWEST_TIME_STEPS = 8  # in an episode, however rare its fills
_AGE_RESOLUTION = 4  # a burst fades well within the wait between fills, so its bins are finer
_NEVER = 1e100  # seconds since a fill, before the first
_TINY = np.finfo(float).tiny


def shortest_time(market: Market) -> float:
    """The seconds within which the best quotes change, as the horizon nears.

    That is about the wait between fills, or if it is shorter 1/(kφ), the time in which holding
    one unit costs what a fill is worth.
    """
    holding = by_side(market.fill_decay).max() * market.inventory_penalty * market.horizon
    fill_count = market.typical_orders / _ORDERS_PER_FILL
    return float(market.horizon / max(fill_count, holding, _FEWEST_TIME_STEPS))


class Traced(NamedTuple):
    """A block's steps, as (step, episode), and what is known of them, with a column for each."""

    steps: Records
    traces: Floats
    control: Floats | float  # of each side: added to score × advantage, it cancels noise


class Cells:
    """Sums of each cell's gradient and curvature in the offset, over all the steps added.

    A gradient is linear in the critic's weights, so it is kept for each of the critic's traces.
    """

    def __init__(self, market: Market, trace_count: int, random: np.random.Generator) -> None:
        self._market, self._random = market, random
        self._excitation, self._shortest = market.excitation, shortest_time(market)
        tables = 2 if self._excitation else 1  # the last fill matters only if it excites
        self._gradients = np.zeros((tables, trace_count, *_SHAPE, GROUPS))
        self._curvatures = np.zeros((tables, *_SHAPE))
        self._units_per_bin = 0

    def add(self, blocks: list[Traced]) -> None:
        if not self._units_per_bin:
            largest = max(np.abs(block.steps["inventory"]).max() for block in blocks)
            self._units_per_bin = max(math.ceil(largest / (_SHAPE[1] // 2)), 1)
        for block in blocks:  # each fits in the cache
            self._add_block(*block)

    def _add_block(self, block: Records, traces: Floats, control: Floats | float) -> None:
        steps, groups = block.ravel(), np.indices(block.shape)[1].ravel() % GROUPS
        last_side, since_fill = _last_fills(block)
        movable, exposure = self._movable(steps), sides_first(steps, "exposure")
        slopes, control = movable * sides_first(steps, "slope"), np.where(movable, control, 0.0)
        first_cells = np.add.outer([0, _SHAPE[1]], self._inventory_bins(steps)) * _SHAPE[2]

        def cells(table: int, wait: Floats) -> Bins:
            if table == 0:
                left = self._market.horizon - steps["time"] - wait
                return first_cells + self._doublings(left, _SHAPE[2])
            age = self._doublings(_AGE_RESOLUTION * (since_fill + wait), _SHAPE[2] // 2)
            return first_cells + 2 * age + (last_side == BID)

        ends, moments = steps["duration"], self._draw_moments(steps)
        if self._market.scenario or (self._market.exogenous_orders and self._excitation):
            ends = moments = np.zeros(len(steps))  # orders that we missed hide when ΔΛ accrued
        ones = np.ones((1, len(steps)))
        for table, gradients in enumerate(map(flat, self._gradients)):
            ending, during = cells(table, ends), cells(table, moments)
            _add_at(gradients, ending * GROUPS + groups, slopes * fills(steps), traces)
            _add_at(gradients, during * GROUPS + groups, -slopes * exposure, traces)
            _add_at(gradients[-1:], during * GROUPS + groups, control, ones)  # with the rewards
            _add_at(self._curvatures[table].reshape(1, -1), during, -slopes * exposure, ones)

    def gains(self, weights: Floats, shifts: Floats) -> tuple[Floats, float]:
        """The gains from inventory, time left and the last fill, and the error of their sum.

        A group's row of `shifts` is how far its luck moved the critic's `weights`. That moved the
        gradients of all groups alike, and would pass for a finding. So it is charged to that group.
        """
        gradients = np.tensordot(self._gradients, weights, (1, 0))
        gradients += np.tensordot(self._gradients.sum(-1), shifts, (1, 1))
        curvatures = self._curvatures
        inventory, _ = self._gain(
            gradients[0].sum(2, keepdims=True), curvatures[0].sum(2)[..., None]
        )
        finer, errors = zip(*map(self._gain, gradients, curvatures), strict=True)
        gains = np.zeros(3)
        gains[0], gains[1 : 1 + len(finer)] = inventory, np.subtract(finer, inventory)
        return gains, math.hypot(*errors)

    def _gain(self, gradients: Floats, curvatures: Floats) -> tuple[float, float]:
        """A table's gain, with the noise of its gradients taken out, and the error of that."""
        fill_decay = by_side(self._market.fill_decay)[:, None, None]
        curvatures = curvatures + _PRIOR_FILLS * fill_decay
        gradient, noise = gradients.sum(-1), GROUPS * gradients.var(-1, ddof=1)
        # eᵘ − 1 − u is close to exp(u/3)·u²/2. The first factor counts where u stands out of noise.
        trusted = np.clip(
            1 - _TRUSTED_VARIANCES * noise / np.maximum(gradient**2, _TINY**0.5), 0, 1
        )
        excess = np.clip(-fill_decay * gradient / curvatures * trusted, *_EXCESS_RANGE)
        weight = np.exp(excess / 3) / (2 * curvatures)
        # The noise of two groups is independent, so their product estimates a square without bias.
        products = np.tensordot(weight, gradients * (gradient[..., None] - gradients), weight.ndim)
        whole = products.sum() * GROUPS / (GROUPS - 1)
        without_each = (products.sum() - 2 * products) * GROUPS**2 / (GROUPS - 1) / (GROUPS - 2)
        # The cells share the critic's error, so a group is left out of all of them at once.
        return whole, Estimate.of_jackknife(np.append(whole, without_each)).stderr

    def _movable(self, steps: Records) -> NDArray[np.bool_]:
        """Whether the market allows a quote to move. The policy's own band is no excuse."""
        lowest, highest = self._market.learning_bounds[0].T[..., None]
        offsets = sides_first(steps, "offsets")
        return (offsets > lowest) & (offsets < highest) & ~steps["crossed"]

    def _draw_moments(self, steps: Records) -> Floats:
        """Seconds into each step. The steady part of ΔΛ is spread evenly, and the rest decays."""
        duration = steps["duration"]
        place, part = self._random.random((2, 2, len(steps)))
        if (flow := self._excitation) is None:
            return place * duration
        baseline, decay = (by_side(v)[:, None] for v in (flow.baseline, flow.decay))
        steady = sides_first(steps, "shares") * baseline * duration
        decaying = -np.log1p(place * np.expm1(-decay * duration)) / decay
        return np.where(part * sides_first(steps, "exposure") < steady, place * duration, decaying)

    def _inventory_bins(self, steps: Records) -> Bins:
        inventory, half = steps["inventory"], _SHAPE[1] // 2
        return np.rint(inventory / self._units_per_bin).clip(-half, half).astype(int) + half

    def _doublings(self, seconds: Floats, bins: int) -> Bins:
        """Bin 0 is under the shortest time, and each later bin reaches twice as far."""
        return np.frexp(seconds / self._shortest)[1].clip(0, bins - 1)


def _last_fills(steps: Records) -> Floats:
    """The side of the last fill before each step and the seconds since it, as two rows."""
    side = np.roll(steps["side"], 1, axis=0)
    side[0] = NO_FILL
    numbers = np.arange(len(steps))[:, None]
    last = np.maximum.accumulate(np.where(side != NO_FILL, numbers, 0), axis=0)
    since = steps["time"] - np.take_along_axis(steps["time"], last, axis=0)
    since[last == 0] = _NEVER
    return np.array([np.take_along_axis(side, last, axis=0).ravel(), since.ravel()])


@kernel
def _add_at(sums: Floats, places: Bins, factors: Floats, rows: Floats) -> None:
    """sums[r, places[side, n]] += factors[side, n]·rows[r, n], for every row, side and step n."""
    for row in range(len(rows)):
        for side in range(len(places)):
            for step in range(rows.shape[1]):
                sums[row, places[side, step]] += factors[side, step] * rows[row, step]
