"""The critic: an estimate of the reward still to come, from which advantages are computed.

The value of a state is taken to be ⟨w, ψ⟩, for features ψ that `critic_features.py` lists. The
temporal difference of step n is its reward plus the change in that value,

    dₙ = rₙ + ⟨w, ψₙ₊₁ − ψₙ⟩,

and its generalised advantage adds the later differences, each faded by a factor κ a step:

    Âₙ = dₙ + κₙ·Âₙ₊₁.

Here κₙ is `gae_lambda` to the power of the fills to be expected in step n, so a requoting clock
does not shorten the reach of an advantage. Â is linear in w. We therefore run that recursion once
for each feature's changes and once for the rewards, and call the results traces: Â is then
⟨[w, 1], traces⟩ for any w. The weights are those that leave Â uncorrelated with every feature. That
is one linear solve, known as least-squares temporal differences, or LSTD(λ).

Where a step is one order, its exposure depends on how that order's coin fell, and κₙ must not. The
power is the step's duration over the market's `holding_time`.

A control is noise of mean zero, such as the surprise in a price move. It enters dₙ as it is, not
by its change, and the same solve finds the weight with which it cancels noise in the rewards.

A rate enters dₙ times the step's duration. It stands for a part of the value that the maker cannot
move, such as what a calm spell is worth: it has that part's expected change, without its noise.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.compiled import kernel
from sigmm_utils.learning.critic_features import CriticFeatures
from sigmm_utils.learning.gradient import fills, flat, scores, sides_first, spans
from sigmm_utils.learning.whitening import solve_scaled
from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.simulation.simulator import Block


class Critic:
    """Turns recorded steps into features and traces. `solve_critic` gives it its weights."""

    def __init__(
        self, features: CriticFeatures, gae_lambda: float, holding_time: float | None = None
    ) -> None:
        self.features, self._holding_time = features, holding_time
        self._gae_lambda = checks.between("gae_lambda", gae_lambda, 0, 1)

    def __len__(self) -> int:
        return len(self.features)

    def sweep(self, block: Block, rewards: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield each span of steps, last first, with its features and its traces.

        Both are arrays (row, step, episode). The traces have one more row, for the rewards.
        """
        fading = _fading(block, self._gae_lambda, self._holding_time)
        rows, values, rates = len(self), len(self.features.values), len(self.features.rates)
        # What follows the span in hand. Nothing follows the end of an episode.
        next_values = np.zeros((values, len(block.episodes)))
        next_traces = np.zeros((rows + 1, len(block.episodes)))

        for span in reversed(spans(block)):
            seen = self.features.of(block, span)
            traces = np.empty((rows + 1, *seen.shape[1:]))
            traces[values:rows], traces[rows] = seen[values:], rewards[span]
            if rates:
                traces[rows - rates : rows] *= block.steps["duration"][span]
            _look_ahead(seen, fading[span], next_values, next_traces, traces)
            yield span, seen, traces

    def price_control(self, block: Block) -> Floats:
        """What takes most of the price's noise out of an order's score × advantage. Its mean is 0.

        The price moves as it does whether or not an order fills. So the gain on the inventory that
        was held is only noise, and the gain on the fill can be counted at its chance, miss or fill.
        """
        steps, filled = block.steps, fills(block.steps)
        moves, ended = np.array([steps["price_move"]]), np.zeros((1, len(block.episodes)))
        # Later moves count too, faded as both a position and an advantage are.
        lasting = _fading(block, self._gae_lambda / math.e, self._holding_time)
        _look_ahead(moves, lasting, ended[:0], ended, moves)
        met = filled + sides_first(steps, "exposure") > 0
        expected = met * sides_first(steps, "slope") * sides_first(steps, "shares")
        expected[ASK] *= -1
        after = steps["inventory"] + steps["size"] * (filled[BID] - filled[ASK])
        return (expected * steps["size"] - scores(steps) * after) * moves

    def measure(
        self, block: Block, rewards: Floats | None = None, fits: bool = True
    ) -> tuple[list[Floats], Floats]:
        """The block's traces, a matrix for each span in order, and its part of the equations.

        The `rewards` are by default the steps' own. Unless it `fits`, the equations stay zero.
        """
        rewards = block.steps["reward"] if rewards is None else rewards
        traces, equations = [], np.zeros((len(self), len(self) + 1))
        for _, seen, span_traces in self.sweep(block, rewards):
            traces.append(flat(span_traces))
            if fits:
                equations += critic_equations(seen, span_traces)
        return traces[::-1], equations

    def advantages(self, _: Sequence[Block], measured: Sequence[Any]) -> list[Floats]:
        """Each block's advantages in a row, under the weights that fit all that were `measured`."""
        traces, equations = zip(*measured, strict=True)
        weights = solve_critic(np.sum(equations, axis=0))
        return [np.concatenate([weights @ span for span in block]) for block in traces]


def advantages_of(block: Block, values: Floats, gae_lambda: float) -> Floats:
    """Â as (step, episode), under a critic of any kind that gives the steps these `values`."""
    traces = np.array([values, block.steps["reward"]])
    ended = np.zeros((3, len(block.episodes)))  # the value and the two traces after the last step
    _look_ahead(values[None], _fading(block, gae_lambda), ended[:1], ended[1:], traces)
    return traces.sum(axis=0)


def _fading(block: Block, gae_lambda: float, holding_time: float | None = None) -> Floats:
    if holding_time:
        return gae_lambda ** (block.steps["duration"] / holding_time)
    return gae_lambda ** sides_first(block.steps, "exposure").sum(axis=0)


def critic_equations(seen: Floats, traces: Floats) -> Floats:
    """Σₙ ψₙ ⊗ traceₙ. The equations of several spans or blocks add up."""
    return flat(seen) @ flat(traces).T


def solve_critic(equations: Floats) -> Floats:
    """[w, 1], for the weights w that leave the advantages uncorrelated with every feature."""
    return np.append(solve_scaled(equations[:, :-1], -equations[:, -1]), 1.0)


@kernel
def _look_ahead(
    seen: Floats, fading: Floats, next_values: Floats, next_traces: Floats, traces: Floats
) -> None:
    """traces[n] = its own term + fading[n]·traces[n + 1], from a span's last step to its first.

    A value's own term is its change, and those of the other rows stand in `traces` already.
    `next_values` and `next_traces` are carried along, and so are left ready for the span before.
    """
    rows, steps, episodes = traces.shape
    for row in range(rows):
        later = next_traces[row]
        for step in range(steps - 1, -1, -1):
            now, kept = traces[row, step], fading[step]
            if row < len(next_values):
                value, next_value = seen[row, step], next_values[row]
                for episode in range(episodes):
                    now[episode] = next_value[episode] - value[episode]
                    next_value[episode] = value[episode]
            for episode in range(episodes):
                now[episode] = later[episode] = now[episode] + kept[episode] * later[episode]
