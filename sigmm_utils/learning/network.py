"""A network of one hidden layer, and Adam's rule for its steps, in NumPy.

Arrays have a row for each input, unit or output, and a column for each sample.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from sigmm_utils.market import Floats

# The weight of the past in Adam's running means of the gradient and of its square. These are the
# values of Kingma and Ba (2015).
_MOMENTUM, _SQUARES_MOMENTUM = 0.9, 0.999
_ALIGNED_MOMENTUM = 0.99  # shorter, since the axes turn
_ALIGN_EVERY = 16  # steps


class Network(NamedTuple):
    """The function x ↦ outer·tanh(inner·x). An input that is always 1 gives the units a bias."""

    inner: Floats  # (unit, input)
    outer: Floats  # (output, unit)

    @classmethod
    def random(cls, inputs: int, units: int, outputs: int, rng: np.random.Generator) -> "Network":
        """One whose outputs are 0, and whose units are of order 1 for whitened inputs."""
        inner = rng.standard_normal((units, inputs)) / np.sqrt(inputs)
        return cls(inner, np.zeros((outputs, units)))

    def units(self, inputs: Floats) -> Floats:
        """The hidden units' values. `outer` times them is the output."""
        return np.tanh(self.inner @ inputs)

    def __call__(self, inputs: Floats) -> Floats:
        return self.outer @ self.units(inputs)

    def gradient(self, inputs: Floats, units: Floats, upstream: Floats) -> "Network":
        """The gradient of Σ upstream·outputs in the weights, given the `units` at `inputs`."""
        through_units = (self.outer.T @ upstream) * (1 - units * units)
        return Network(inner=through_units @ inputs.T, outer=upstream @ units.T)


class Adam:
    """Moves each weight by about `rate` a step, whatever the size of its gradient.

    The matrices whose places are in `aligned` are paced along the principal axes of their recent
    gradients instead, as in SOAP (Vyas and others, 2024). What matters may be a small difference of
    like inputs, which a pace for each weight would hardly move.
    """

    def __init__(self, rate: float, aligned: Collection[int] = ()) -> None:
        self.rate = rate
        self._count = 0
        self._axes = {place: _Axes() for place in aligned}
        self._moments: list[Floats] = []  # for each array, the mean gradient and its mean square

    def steps(self, gradients: Sequence[Floats]) -> list[Floats]:
        """What to add to each array of weights, to climb these gradients."""
        self._moments = self._moments or [np.zeros((2, *each.shape)) for each in gradients]
        self._count += 1
        steps = []
        for place, gradient in enumerate(gradients):
            mean, square = self._moments[place]
            mean += (1 - _MOMENTUM) * (gradient - mean)
            if place in self._axes:
                axes = self._axes[place].after(gradient)
                step = self._paced(mean @ axes, square, gradient @ axes, _ALIGNED_MOMENTUM) @ axes.T
            else:
                step = self._paced(mean, square, gradient, _SQUARES_MOMENTUM)
            steps.append(step)
        return steps

    def _paced(self, mean: Floats, square: Floats, gradient: Floats, momentum: float) -> Floats:
        square += (1 - momentum) * (gradient * gradient - square)
        # Both means started from 0, so each is divided by the weight that it has gathered.
        size = np.sqrt(square / (1 - momentum**self._count))
        return self.rate * (mean / (1 - _MOMENTUM**self._count) / np.where(size > 0, size, 1.0))


class _Axes:
    """The principal axes of the rows of a matrix's recent gradients, as columns."""

    def __init__(self) -> None:
        self._count, self._gram = 0, np.zeros(())

    def after(self, gradient: Floats) -> Floats:
        self._gram = _ALIGNED_MOMENTUM * self._gram + gradient.T @ gradient
        if not self._count:
            self._axes = np.eye(len(self._gram))
        self._count += 1
        # A gradient that has overflowed is left to the learner, which says why it diverged.
        if self._count % _ALIGN_EVERY == 0 and np.isfinite(self._gram).all():
            self._axes = np.linalg.eigh(self._gram)[1]
        return self._axes
