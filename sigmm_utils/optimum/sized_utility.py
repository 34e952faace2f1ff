"""The exponential utility with orders of many sizes, where no one cost sums a fill up.

A quote then gains f(kδ)·G(δ), with G the mean over sizes of (1 − exp(−γw))/γ and w what the fill
is worth. G is concave, so the best quote is found by bisection.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from scipy import sparse

from sigmm_utils.market import ASK, BID, Floats, Market
from sigmm_utils.market.fill_laws import HIGHEST_DEPTH
from sigmm_utils.optimum.factors import Factor
from sigmm_utils.optimum.hjb import Equation, reached

_HALVINGS = 26  # the depth is then right to 1e-6, and its error costs only its square
_LARGEST_EXPONENT = 200.0


class SizedUtilityEquation(Equation):
    """Arrays of three axes are (size, side, state). Its rates count orders, and not units."""

    def __init__(self, market: Market, factors: Sequence[Factor]) -> None:
        super().__init__(market, factors)
        self.orders /= self.units
        self._chances = np.array(list(market.sizes.values()))[:, None, None]
        self._units = np.minimum.outer(list(market.sizes), self.room)
        self._moves = [[self.fill(side, {size: 1}) for side in (ASK, BID)] for size in market.sizes]

    def asked(self, value: Floats) -> Floats:
        return self.quotes(value)[0]

    def quotes(self, value: Floats) -> tuple[Floats, Floats, Floats]:
        changes, k = self._size_changes(value), self.fill_decay

        def gain(offsets: Floats) -> Floats:
            return reached(self.market, k * offsets) * self._felt(offsets, changes)

        low, high = self.market.offset_bounds[0, :, :1], HIGHEST_DEPTH / k
        for _ in range(_HALVINGS):
            middle, nudge = (low + high) / 2, 1e-7 / k
            rising = (gain(middle + nudge) > (here := gain(middle))) | (here <= 0)
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        if self.tick:
            low = np.floor(high / self.tick) * self.tick
            low += self.tick * (gain(low + self.tick) > gain(low))
        offsets = np.where(self.quoted & (gain(low) > 0), low, 2 * HIGHEST_DEPTH / k)
        rates = self.orders * reached(self.market, k * offsets)
        return offsets, rates, self._felt(offsets, changes)

    def growth(self, value: Floats) -> Floats:
        _, rates, felt = self.quotes(value)
        return self.motion @ value + self.income + (rates * felt).sum(axis=0)

    def generator(self, value: Floats) -> sparse.csc_array:
        offsets, rates, _ = self.quotes(value)
        weighed = rates * self._chances * np.exp(self._losses(offsets, self._size_changes(value)))
        pairs = zip(np.concatenate(weighed), chain(*self._moves), strict=True)
        return sparse.csc_array(sum((sparse.diags_array(r) @ m for r, m in pairs), self.motion))

    def _size_changes(self, value: Floats) -> Floats:
        return np.array([[move @ value for move in moves] for moves in self._moves])

    def _losses(self, offsets: Floats, changes: Floats) -> Floats:
        """−γw."""
        worth = self._units * (offsets - self.market.fill_cost) + changes
        return np.minimum(-self.aversion * worth, _LARGEST_EXPONENT)

    def _felt(self, offsets: Floats, changes: Floats) -> Floats:
        """G."""
        return -np.sum(self._chances * np.expm1(self._losses(offsets, changes)), 0) / self.aversion
