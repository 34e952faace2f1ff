"""The critic as PPO usually has it: a network V_θ(Y) of the signature, fitted by gradient steps."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sigmm_utils._support import checks
from sigmm_utils.learning.critic import advantages_of
from sigmm_utils.learning.gradient import flat
from sigmm_utils.learning.network import Adam, Network
from sigmm_utils.learning.trainer import Trainer
from sigmm_utils.market import Floats
from sigmm_utils.simulation.simulator import Block

_UNITS = 16  # the value is nearly linear in the signature, so a few units are enough
_RATE = 0.01  # Adam's, as a share of the critic's error
_SAMPLES = 512  # steps in one gradient step
_TARGET_LAMBDA = 0.95  # higher than the advantages' own, or news of the horizon spreads too slowly
_FIRST_EPOCHS = 4  # on the first batch, since the network starts from nothing


class NetworkCritic:
    """A linear term plus tanh units, both of the whitened signature.

    Each batch but the first is judged before the network is fitted to it. Otherwise the network
    would take part of each episode's luck for value, and so bias the advantages.
    """

    def __init__(self, trainer: Trainer, gae_lambda: float) -> None:
        self._trainer = trainer
        self._gae_lambda = checks.between("gae_lambda", gae_lambda, 0, 1)
        self._linear = np.zeros((1, len(trainer.features)))
        self._network = Network.random(len(trainer.features), _UNITS, 1, trainer.random)
        self._adam = Adam(_RATE)
        self._is_new = True

    def __len__(self) -> int:
        """The numbers that it keeps for each step: its inputs, twice."""
        return 2 * len(self._trainer.features)

    def measure(self, block: Block) -> None:
        """Nothing can be done with a block until its whole batch has set the basis."""

    def advantages(self, blocks: Sequence[Block], _: Sequence[None]) -> list[Floats]:
        """Each block's generalised advantages, in a row. The network then learns from the batch."""
        inputs = [self._trainer.basis.whitened(flat(block.features)) for block in blocks]
        for _epoch in range(_FIRST_EPOCHS * self._is_new):
            self._fit(blocks, inputs, list(map(self._values, blocks, inputs)))
        self._is_new = False
        values = list(map(self._values, blocks, inputs))
        self._fit(blocks, inputs, values)
        pairs = zip(blocks, values, strict=True)
        return [advantages_of(block, value, self._gae_lambda).ravel() for block, value in pairs]

    def _values(self, block: Block, inputs: Floats) -> Floats:
        """V as (step, episode). It is 0 once an episode has ended."""
        values = self._linear @ inputs + self._network(inputs)
        return values.reshape(block.steps.shape) * self._running(block)

    def _running(self, block: Block) -> NDArray[np.bool_]:
        return block.steps["time"] < self._trainer.market.horizon

    def _fit(self, blocks: Sequence[Block], inputs: list[Floats], values: list[Floats]) -> None:
        """One pass over the batch's steps, in random order. Each one's target is V + Â."""
        samples = []
        for block, terms, value in zip(blocks, inputs, values, strict=True):
            running, error = self._running(block), advantages_of(block, value, _TARGET_LAMBDA)
            samples.append((terms.T[running.ravel()], value[running], error[running]))
        seen, expected, errors = map(np.concatenate, zip(*samples, strict=True))
        order = self._trainer.random.permutation(len(seen))
        targets, money = expected + errors, float(np.sqrt(np.mean(errors**2)))
        for chosen in np.array_split(order, max(len(order) // _SAMPLES, 1)):
            self._step(seen[chosen].T, targets[chosen], money)

    def _step(self, inputs: Floats, targets: Floats, money: float) -> None:
        """Down the squared error. The weights that are in price units move in units of `money`."""
        network, units = self._network, self._network.units(inputs)
        errors = targets - self._linear @ inputs - network.outer @ units
        gradients = [errors @ inputs.T, *network.gradient(inputs, units, errors)]
        linear, inner, outer = self._adam.steps(gradients)
        self._linear = self._linear + money * linear
        self._network = Network(network.inner + inner, network.outer + money * outer)
