"""How much reward a trained policy leaves behind, estimated from its own episodes.

At the optimum every fill is worth exactly 1/k, in every state and at every moment. So we sort the
moments of fresh episodes into cells, such as "inventory 2, in the last 4 seconds", and measure from
the advantages what a fill is worth in each. Where it is worth (1 + u)/k, moving the quote of that
cell alone would gain (eᵘ − 1 − u)/k for each fill expected there. The sum over the cells is what
one step of policy iteration would gain.

That needs no optimum, and does not depend on what the policy can express or on when it requotes.
It can be wrong by a factor of three, is more often low than high, and knows nothing of the price.
"""

import math
from typing import NamedTuple

import numpy as np

from sigmm_utils.learning.cells import GROUPS, Cells, Traced
from sigmm_utils.learning.critic import Critic, critic_equations, solve_critic
from sigmm_utils.learning.gradient import compensated_rewards, flat, sides_first
from sigmm_utils.learning.trainer import Trainer
from sigmm_utils.market import Floats, Market, by_side
from sigmm_utils.market.fill_laws import HIGHEST_DEPTH
from sigmm_utils.simulation.records import LANES, Records
from sigmm_utils.simulation.simulator import Block

_GAE_LAMBDA = 0.9  # high, so that the verdict owes little to the critic
# A good policy is cleared by the first round, which costs about one batch of training.
_FIRST_STEPS, _STEPS_PER_ROUND, _MOST_STEPS = 30_000, 120_000, 1_500_000
_EPISODES_PER_ROUND, _MOST_EPISODES = 10_000, 100_000  # at most, where each has only a few steps
_CLEAR_ERRORS = 3  # a shortfall this many standard errors from the limit is clearly on one side
_FINEST_ERROR = 1 / 8  # of the limit: the estimate is itself too rough for more to be of use
_MIDPOINTS = (np.arange(8) + 0.5) / 8  # of the midpoint rule over a step's last moments


class Shortfall(NamedTuple):
    """What better quotes would add, by cause, as shares of the reward that they would earn."""

    inventory: float  # quotes that are right for each inventory
    time_left: float  # and that follow the time left, between fills too
    recent_fills: float  # and that follow the time since the last fill
    stderr: float  # of the total
    fills: float  # the mean number in an episode

    @property
    def total(self) -> float:
        return self.inventory + self.time_left + self.recent_fills


def audit(trainer: Trainer, limit: float) -> Shortfall:
    """Play the trainer's final policy until its shortfall is clearly above or below `limit`."""
    market = trainer.market
    critic = trainer.critic(None, _GAE_LAMBDA, tailored=True)
    cells = Cells(market, len(critic) + 1, trainer.random)
    equations = np.zeros((GROUPS, len(critic), len(critic) + 1))
    steps, played = trainer.trial_steps, 0
    sums = np.zeros(3)  # of the reward, the fills and the closing gain

    while True:
        wanted = _STEPS_PER_ROUND if played else _FIRST_STEPS
        count = min(LANES * math.ceil(wanted / steps / LANES), _EPISODES_PER_ROUND)
        traced = []  # but not the features, which are most of a block
        for block in trainer.source.record(trainer.key, trainer.unseen_episodes(count)):
            traced.append(_traced(market, critic, block, equations))
            totals = block.episodes
            sums += totals["reward"].sum(), totals["fills"].sum(), closing_gain(market, block.steps)
        cells.add(traced)
        played += count

        reward, fills, closing = sums
        gains, stderr = cells.gains(*_weights_and_shifts(equations))
        gains[1] = max(gains[1], closing) if closing else gains[1]
        attainable = max(max(reward, 0.0) + max(gains.sum(), 0.0), np.finfo(float).tiny)
        shortfall = Shortfall._make([*gains / attainable, stderr / attainable, fills / played])
        distance = abs(shortfall.total - limit)
        clear = shortfall.stderr < max(distance / _CLEAR_ERRORS, _FINEST_ERROR * limit)
        if clear or played * steps >= _MOST_STEPS or played >= _MOST_EPISODES:
            return shortfall


def closing_gain(market: Market, steps: Records) -> float:
    """The least that tighter quotes would add in the last moments of steps without inventory.

    At a high risk aversion the quotes are so wide that no fill falls in those moments, and the
    cells learn nothing. But with s seconds left a new unit costs at most φs + c, where c is the
    terminal penalty, so the quote φs + c + 1/k nets at least 1/k a fill. Where it is tighter than
    the posted quote, we count what it adds.
    """
    penalty, fill_decay = market.inventory_penalty, by_side(market.fill_decay)[:, None]
    if fill_decay.max() * penalty * market.horizon < market.typical_orders:
        return 0.0
    steps = steps[(steps["inventory"] == 0) & (steps["duration"] > 0)]
    offsets = sides_first(steps, "offsets") - market.terminal_penalty
    shares = sides_first(steps, "shares")
    left = market.horizon - steps["time"]
    least_left = left - steps["duration"]
    width = np.maximum(np.minimum(left, (offsets - 1 / fill_decay) / penalty) - least_left, 0.0)
    costs = penalty * (least_left + np.multiply.outer(_MIDPOINTS, width))
    depths = np.minimum(1 + fill_decay * (costs + market.terminal_penalty), HIGHEST_DEPTH)
    added = market.fill_law.share(depths) / fill_decay - shares * (offsets - costs)
    rates = market.order_rates[:, None]
    return float(np.sum(rates * width * np.maximum(added, 0.0).mean(axis=0)))


def _traced(market: Market, critic: Critic, block: Block, equations: Floats) -> Traced:
    """The critic's `equations`, kept for each group of episodes, gain the block's part."""
    seen = np.empty((len(critic), *block.steps.shape))
    traces = np.empty((len(critic) + 1, *block.steps.shape))
    for span, *found in critic.sweep(block, compensated_rewards(market, block.steps)):
        seen[:, span], traces[:, span] = found
    for group in range(min(GROUPS, len(block.episodes))):
        equations[group] += critic_equations(seen[..., group::GROUPS], traces[..., group::GROUPS])
    control = flat(critic.price_control(block)) if market.scenario else 0.0
    return Traced(block.steps, flat(traces), control)


def _weights_and_shifts(equations: Floats) -> tuple[Floats, Floats]:
    """The critic's weights, and for each group how far they are from those fitted without it."""
    whole = equations.sum(axis=0)
    weights = solve_critic(whole)
    return weights, np.array([weights - solve_critic(whole - own) for own in equations])
