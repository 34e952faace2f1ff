"""The critic as PPO usually has it: a small network V_θ(Y), fitted by gradient steps."""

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

_UNITS = 16  # the value is smooth, and bends in only two or three directions
_RATE = 0.01  # Adam's; for the outer weights, which are money, as a share of the critic's error
_SAMPLES = 512  # steps in one gradient step, so that a default batch gives about 50 of those
_TARGET_LAMBDA = 0.8  # a target then looks five fills ahead, by when a unit has mostly been unwound
_FIRST_EPOCHS = 4  # over the first batch, since the network starts from nothing


class NetworkCritic:
    """Tanh units of the signature's first level, whitened. They find the curvature themselves.

    The higher words are left out. Many are integrals over time, in which a small error of the
    value acts as a false cost of holding inventory, and gradient steps remove that only slowly.
    For the same reason the network learns only what the value adds to the batch's mean reward a
    second times the time left.

    Each batch but the first is judged before the network is fitted to it. Otherwise the network
    would take part of each episode's luck for value, and so bias the advantages.
    """

    _network: Network  # once the first batch has set the basis

    def __init__(self, trainer: Trainer, gae_lambda: float) -> None:
        self._trainer, self._horizon = trainer, trainer.market.horizon
        self._gae_lambda = checks.between("gae_lambda", gae_lambda, 0, 1)
        self._adam, self._is_new, self._reward_rate = Adam(_RATE), True, 0.0

    def __len__(self) -> int:
        """About how many numbers it keeps for each step."""
        return _UNITS

    def measure(self, block: Block) -> None:
        """Nothing can be done with a block until its whole batch has set the basis."""

    def advantages(self, blocks: Sequence[Block], _: Sequence[None]) -> list[Floats]:
        """Each block's generalised advantages, in a row. The network then learns from the batch."""
        basis, rewards = self._trainer.basis, [block.episodes["reward"] for block in blocks]
        self._reward_rate = np.concatenate(rewards).mean() / self._horizon
        inputs = [basis.whitened(flat(block.features), ~basis.is_high) for block in blocks]
        if self._is_new:
            self._network = Network.random(len(inputs[0]), _UNITS, 1, self._trainer.random)
            for _epoch in range(_FIRST_EPOCHS):
                self._fit(blocks, inputs, list(map(self._values, blocks, inputs)))
            self._is_new = False
        values = list(map(self._values, blocks, inputs))
        self._fit(blocks, inputs, values)
        pairs = zip(blocks, values, strict=True)
        return [advantages_of(block, value, self._gae_lambda).ravel() for block, value in pairs]

    def _values(self, block: Block, inputs: Floats) -> Floats:
        """V as (step, episode). It is 0 once an episode has ended."""
        learned = self._network(inputs).reshape(block.steps.shape)
        return (self._steady(block) + learned) * self._running(block)

    def _steady(self, block: Block) -> Floats:
        return self._reward_rate * (self._horizon - block.steps["time"])

    def _running(self, block: Block) -> NDArray[np.bool_]:
        return block.steps["time"] < self._horizon

    def _fit(self, blocks: Sequence[Block], inputs: list[Floats], values: list[Floats]) -> None:
        """One pass over the batch's steps, in random order. Each one's target is V + Â."""
        samples = []
        for block, terms, value in zip(blocks, inputs, values, strict=True):
            running, error = self._running(block), advantages_of(block, value, _TARGET_LAMBDA)
            target = value + error - self._steady(block)
            samples.append((terms.T[running.ravel()], target[running], error[running]))
        seen, targets, errors = map(np.concatenate, zip(*samples, strict=True))
        order, money = self._trainer.random.permutation(len(seen)), np.sqrt(np.mean(errors**2))
        for chosen in np.array_split(order, max(len(order) // _SAMPLES, 1)):
            self._step(seen[chosen].T, targets[chosen], money)

    def _step(self, inputs: Floats, targets: Floats, money: float) -> None:
        """Down the squared error. The outer weights move in units of `money`."""
        network, units = self._network, self._network.units(inputs)
        gradient = network.gradient(inputs, units, targets - network.outer @ units)
        inner, outer = self._adam.steps(gradient)
        self._network = Network(network.inner + inner, network.outer + money * outer)
