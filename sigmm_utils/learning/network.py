"""A network of one hidden layer, and Adam's rule for its steps, in NumPy.

Arrays have a row for each input, unit or output, and a column for each sample.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigmm_utils.market import Floats

_MOMENTUM = 0.9  # the weight of the past in Adam's running mean of the gradient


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

    `squares_momentum` is the weight of the past in the running mean of the squared gradient.
    """

    def __init__(self, rate: float, squares_momentum: float = 0.999) -> None:
        self.rate, self._squares_momentum = rate, squares_momentum
        self._count = 0
        self._moments: list[Floats] = []  # for each array, the mean gradient and its mean square

    def steps(self, gradients: Sequence[Floats]) -> list[Floats]:
        """What to add to each array of weights, to climb these gradients."""
        self._moments = self._moments or [np.zeros((2, *each.shape)) for each in gradients]
        self._count += 1
        steps = []
        for gradient, (mean, square) in zip(gradients, self._moments, strict=True):
            mean += (1 - _MOMENTUM) * (gradient - mean)
            square += (1 - self._squares_momentum) * (np.square(gradient, dtype=float) - square)
            # Both means started from 0, so each is divided by the weight that it has gathered.
            size = np.sqrt(square / (1 - self._squares_momentum**self._count))
            steps.append(self.rate / (1 - _MOMENTUM**self._count) * mean / np.where(size, size, 1))
        return steps
