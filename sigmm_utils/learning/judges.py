"""Judges give the reward's derivative in each step's offsets, by a critic of earlier batches.

They serve hidden units. A judge gathers `Evidence` from each block, in any thread, and is then
refitted to that of the whole batch.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from sigmm_utils.learning.critic import solve_critic
from sigmm_utils.learning.critic_features import market_signals
from sigmm_utils.learning.forecast import Forecast, forecast_equations
from sigmm_utils.learning.gradient import (
    compensated_rewards,
    next_step,
    orders_met,
    scores,
    sides_first,
)
from sigmm_utils.learning.trainer import Trainer
from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.signature.planning import ONE, TIME
from sigmm_utils.simulation.simulator import Block

_GAE_LAMBDA = 0.7  # between those of the two learners that have a critic
_CRITIC_MEMORY = 0.9  # the weight of the earlier equations at each refit
_HOLDING_LAMBDA = 0.7  # for each holding time; risk has little noise, so it can be followed far


class Evidence(NamedTuple):
    """Equations for the critic and for a forecast of the price. Those of several blocks add up."""

    critic: Floats = np.zeros(())
    forecast: Floats = np.zeros(())


class Judge:
    """The score of each step times its advantage, as the other learners have it."""

    def __init__(self, trainer: Trainer, gae_lambda: float | None) -> None:
        self._market, self._objective = trainer.market, trainer.objective
        self._critic = trainer.critic(gae_lambda, _GAE_LAMBDA, tailored=True, spread=True)
        self._equations = np.zeros((len(self._critic), len(self._critic) + 1))

    def follow(self, policy: SignaturePolicy) -> None:
        if self._market.scenario:  # only there does the critic read the policy's spread
            self._critic.features.policy = policy

    def evidence(self, block: Block) -> Evidence:
        rewards = compensated_rewards(self._market, block.steps)
        return Evidence(self._critic.measure(block, rewards)[1])

    def refit(self, evidence: Sequence[Evidence]) -> None:
        latest = np.sum([each.critic for each in evidence], axis=0)
        self._equations = _CRITIC_MEMORY * self._equations + latest
        self._weights = solve_critic(self._equations)

    def derivatives(self, block: Block, refits: bool) -> tuple[Floats, Evidence]:
        """The derivatives as (side, step, episode), and the block's evidence if it `refits`."""
        steps = block.steps
        if self._market.utility is not None:  # no step has a reward, so as in Algorithm 1
            worth = self._objective.worth(block)
            others = (worth.utility.sum() - worth.utility) / max(len(worth.utility) - 1, 1)
            found = worth.explicit + (worth.utility - others) * scores(steps)
            return found / (np.abs(worth.marginal).mean() or 1.0), Evidence()
        rewards = compensated_rewards(self._market, steps)
        traces, equations = self._critic.measure(block, rewards, refits)
        advantages = np.concatenate([self._weights @ span for span in traces])
        return scores(steps) * advantages.reshape(steps.shape), Evidence(equations)


class OrderJudge(Judge):
    """In a scenario every order shows what a fill would have been worth, even one that missed.

    The market goes on as it would have, so a fill adds the offset δ and an amount c: the gain and
    the risk of one more unit until the next order, and then the change in the critic's value. The
    order is worth f(δ)·(δ + c), whose derivative has none of the luck of the order's coin. That
    matters most for wide quotes, which a score hears of only when they are filled.

    The critic knows only roughly what a unit is worth, above all in a burst of orders. So c also
    counts the critic's later errors on that unit, with the later quotes held as they were. That is
    exact if those quotes ignore the inventory, and by the envelope theorem nearly so at an optimum.
    """

    def __init__(self, trainer: Trainer, gae_lambda: float | None) -> None:
        super().__init__(trainer, gae_lambda)
        rows = [ONE, TIME, *market_signals(trainer.features)]
        self._forecast, self._moves = Forecast(rows, np.zeros(len(rows))), np.zeros(())

    def evidence(self, block: Block) -> Evidence:
        """The critic is spared the gain that the held inventory made by luck."""
        luck = self._objective.share * block.steps["inventory"] * self._surprises(block)
        rewards = compensated_rewards(self._market, block.steps) - luck
        moves = forecast_equations(self._forecast.rows, block)
        return Evidence(self._critic.measure(block, rewards)[1], moves)

    def refit(self, evidence: Sequence[Evidence]) -> None:
        super().refit(evidence)
        # No policy moves the price, so no evidence on it goes stale.
        self._moves = sum((each.forecast for each in evidence), self._moves)
        self._forecast = Forecast.solving(self._forecast.rows, self._moves)

    def derivatives(self, block: Block, refits: bool) -> tuple[Floats, Evidence]:
        steps, met, share = block.steps, orders_met(block.steps), self._objective.share
        chances, bought = met * sides_first(steps, "shares"), 1.0 * met[BID] - met[ASK]
        held = steps["inventory"].astype(float)

        # The value before each step's order, and what follows it, as polynomials in the inventory.
        value = self._critic.features.in_inventory(block, self._weights)
        worth, running = next_step(value), steps["time"] < self._market.horizon
        worth[1] += share * steps["price_move"]
        worth[2] -= share * self._market.risk_aversion * steps["variation"]
        worth[2] -= share * self._market.terminal_penalty * ~next_step(running)

        # How much more a further unit proved to be worth, in each step, than the critic had said.
        kept, surprises = _per_unit(worth, held), share * self._surprises(block)
        proved = kept + chances.sum(axis=0) * (_per_unit(worth, held + bought) - kept)
        errors = running * (proved - surprises - _per_unit(value, held))
        worth[1] += self._critic.later(block, errors, _HOLDING_LAMBDA)
        worth[1] += self._critic.later(block, surprises)

        after, before = (polyval(q, worth, tensor=False) for q in (held + bought, held))
        after -= self._market.fill_cost
        gained = np.where(met, sides_first(steps, "offsets") + after - before, 0.0)
        found = chances * (1 + sides_first(steps, "slope") * gained)
        return found, self.evidence(block) if refits else Evidence()

    def _surprises(self, block: Block) -> Floats:
        steps = block.steps
        return steps["price_move"] - self._forecast.drift(block.features) * steps["duration"]


def _per_unit(polynomial: Floats, inventory: Floats) -> Floats:
    """The mean of what one unit more adds and what one unit less takes away."""
    more, less = (polyval(inventory + unit, polynomial, tensor=False) for unit in (1, -1))
    return (more - less) / 2


def judge_for(trainer: Trainer, gae_lambda: float | None) -> Judge:
    by_order = trainer.market.scenario and trainer.market.utility is None
    return (OrderJudge if by_order else Judge)(trainer, gae_lambda)
