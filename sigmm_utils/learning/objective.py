"""What a training climbs: our reward, the paper's, or the mean of a utility.

A source books the reward Z + I − η[I], without I where its mean is zero. Each objective turns that
into what the learner is shown, and into the figure that the history of the training reports.

The first quotes ignore inventory. At a high risk aversion they lose so much that the gradient says
only "quote wider", and a learner that obeys is soon never filled, and so never learns to skew its
quotes. While that lasts, the learner is shown only a share of the penalty. The share is 1 for any
policy that earns money, so this easing does not change what training converges to.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sigmm_utils.learning.gradient import fills, sides_first, units
from sigmm_utils.learning.source import Source
from sigmm_utils.learning.task import Recipe
from sigmm_utils.market import ExponentialUtility, Floats, Market, by_side
from sigmm_utils.simulation.records import TOTALS, Records
from sigmm_utils.simulation.simulator import Block
from sigmm_utils.simulation.tilting import corrected, tilted, tilts

_LARGEST_COST = 6.0  # that is shown for a unit, in units of 1/k: a quote that covers it still fills
_NUDGE = 0.1  # of revenue's deviation: wide enough for a utility with a step, and exact to 0.2%
_LEAST_NUDGE = 1e-3  # in units of 1/k, where all episodes earn the same
# γ times the deviation of wealth. At this value a batch is worth a third of its episodes, and at
# three times this value a ten-thousandth.
_HEAVIEST_TAIL = 1.0
_LARGEST_EXPONENT = 100.0  # of an episode's weight, so that sums and squares stay finite


class Valuation(NamedTuple):
    """What each episode of a block was worth to the maker."""

    utility: Floats
    marginal: Floats  # the utility of one more unit of money
    explicit: Floats  # the utility's derivative in each offset, as (side, step, episode)


class Objective:
    """The reward as the source books it, which charges the penalty's expected value."""

    needs_gain = False

    def __init__(self, market: Market, recipe: Recipe) -> None:
        self._market, self._eases = market, recipe.pacing
        self._fill_decay = by_side(market.fill_decay)
        self.share = 1.0  # of all but the revenue, that the learner is shown
        self.played = market  # what the source is to play

    def shown(self, block: Block) -> Block:
        """The block with the rewards that the learner is to see. Its steps are changed in place."""
        if self.share == 1:
            return block
        steps, episodes = block.steps, block.episodes.copy()
        margins = sides_first(steps, "offsets") - self._market.fill_cost
        revenue = np.where(fills(steps) > 0, margins, 0.0).sum(axis=0) * steps["size"]
        steps["reward"] = self.share * steps["reward"] + (1 - self.share) * revenue
        episodes["reward"] = steps["reward"].sum(axis=0)
        return block._replace(episodes=episodes)

    def valuation(self, block: Block) -> Valuation:
        """Of a block that has been `shown`."""
        return Valuation(block.episodes["reward"], np.ones(len(block.episodes)), units(block.steps))

    def totals(self, source: Source, key: np.uint64, episodes: range) -> Records:
        """What episodes came to, as a block has it once it has been `shown`, but never eased."""
        return source.totals(key, episodes)

    def reported(self, totals: Records) -> Records:
        """A batch's totals, with rewards whose mean is the objective."""
        return totals

    def adapt(self, totals: Records) -> None:
        """Adapt to the latest batch, before the next is played."""
        reward, cost = totals["reward"].mean(), np.mean(totals["revenue"] - totals["reward"])
        traded = totals["fills"].mean() * self._market.mean_size
        bearable = _LARGEST_COST * traded / self._fill_decay.mean()
        self.share = bearable / cost if self._eases and reward < 0 and cost > bearable else 1.0


class PapersReward(Objective):
    """Z − ηI², the sum of the steps' rewards ΔZ − ηΔ(I²). Its mean is that of Z − η[I]."""

    needs_gain = True

    def shown(self, block: Block) -> Block:
        steps, known = block.steps, self._market.price_structure
        held, duration = steps["inventory"].astype(float), steps["duration"]
        variation = steps["variation"] if known.variance is None else known.variance * duration
        gains = held * steps["price_move"]
        squares = gains * (2 * np.cumsum(gains, axis=0) - gains)  # Δ(I²)
        steps["reward"] += self._market.risk_aversion * (held * held * variation - squares)
        return super().shown(block._replace(episodes=self.reported(block.episodes)))

    def reported(self, totals: Records) -> Records:
        penalty = self._market.risk_aversion * totals["gain"] ** 2
        return _with_rewards(totals, self._market.net_revenue(totals) - penalty)


class AnyUtility(Objective):
    """A user's function of the totals. Its slope in the revenue is found by central differences."""

    needs_gain = True

    def __init__(self, market: Market, recipe: Recipe) -> None:
        super().__init__(market, recipe)
        self.played = replace(market, utility=None, risk_aversion=0.0)
        self._nudge, self._per_money = _LEAST_NUDGE / self._fill_decay.mean(), 1.0
        try:  # the utility of a maker who never quotes
            self._idle = float(market.utilities(np.zeros(2, TOTALS)).mean())
        except ValueError:  # a logarithm is not finite there; any other fault shows again at once
            self._idle = -np.inf

    def shown(self, block: Block) -> Block:
        return block

    def valuation(self, block: Block) -> Valuation:
        totals = block.episodes
        rest = (1 - self.share) * self._per_money  # what easing takes from U, it gives to revenue
        utility = self.share * self._market.utilities(totals) + rest * totals["revenue"]
        marginal = self.share * self._marginal(totals) + rest
        return Valuation(utility, marginal, marginal * units(block.steps))

    def reported(self, totals: Records) -> Records:
        return _with_rewards(totals, self._market.utilities(totals))

    def adapt(self, totals: Records) -> None:
        least = _LEAST_NUDGE / self._fill_decay.mean()
        self._nudge = max(_NUDGE * float(totals["revenue"].std()), least)
        self._per_money = float(np.abs(self._marginal(totals)).mean())
        if self._per_money and np.isfinite(self._idle):
            money = (self._market.utilities(totals) - self._idle) / self._per_money
            super().adapt(_with_rewards(totals, money))
        else:
            self.share = 1.0

    def _marginal(self, totals: Records) -> Floats:
        nudged = totals.copy()
        nudged["revenue"] = totals["revenue"] + self._nudge
        above = self._market.utilities(nudged)
        nudged["revenue"] = totals["revenue"] - self._nudge
        return (above - self._market.utilities(nudged)) / (2 * self._nudge)


class CertaintyEquivalent(Objective):
    """The exponential utility, whose gradient weighs an episode of wealth W by exp(−γW).

    Where γ times the deviation of W is well above 1, the worst episode of a batch takes all the
    weight. Playing the `tilted` market removes most of the flow's luck from W. For the price's
    luck, the weights use a lower γ′, and W is charged (γ − γ′)/2·[I] instead, which for a Brownian
    price comes to the same.
    """

    needs_gain = True

    def __init__(self, market: Market, recipe: Recipe) -> None:
        super().__init__(market, recipe)
        self.played, self._tilts = tilted(market), tilts(market)[:, None, None]
        self._aversion = 2 * market.risk_weight
        self._weighing, self._reference = ExponentialUtility(self._aversion), 0.0

    def shown(self, block: Block) -> Block:
        block.episodes[:] = corrected(self._market, block)
        return block

    def valuation(self, block: Block) -> Valuation:
        aversion, steps = self._weighing.risk_aversion, block.steps
        wealth = self._charged(block.episodes, self.share)
        wealth = np.maximum(wealth, self._reference - _LARGEST_EXPONENT / aversion)
        weights = np.exp(-aversion * (wealth - self._reference))
        # An offset moves the correction too, through the compensator.
        moved = sides_first(steps, "slope") * sides_first(steps, "exposure")
        explicit = units(steps) + moved * self._tilts / self._aversion
        # The objective bends 1 + g times as sharply as the Fisher matrix of the played fills says.
        marginal = weights * (1 + self._tilts.mean())
        utility = self._weighing.in_money(wealth, self._reference)
        return Valuation(utility, marginal, weights * explicit)

    def totals(self, source: Source, key: np.uint64, episodes: range) -> Records:
        return np.concatenate([self.shown(b).episodes for b in source.record(key, episodes)])

    def reported(self, totals: Records) -> Records:
        return _with_rewards(totals, self._weighing.in_money(self._charged(totals, share=1.0)))

    def adapt(self, totals: Records) -> None:
        super().adapt(totals)
        spread = max(self._charged(totals, self.share).std(), np.finfo(float).tiny)
        self._weighing = ExponentialUtility(min(_HEAVIEST_TAIL / spread, self._aversion))
        self._reference = self._weighing.certainty_equivalent(self._charged(totals, self.share))

    def _charged(self, totals: Records, share: float) -> Floats:
        """W − (γ − γ′)/2·[I], with all but the revenue eased to this `share`."""
        wealth = self._market.net_revenue(totals) + totals["gain"]
        # The source's reward is W − γ/2·[I], less the gain where that has mean zero.
        reward = totals["reward"] + self._market.price_structure.martingale * totals["gain"]
        charged = reward + self._weighing.risk_aversion / self._aversion * (wealth - reward)
        return share * charged + (1 - share) * totals["revenue"]


def objective_of(market: Market, recipe: Recipe) -> Objective:
    if isinstance(market.utility, ExponentialUtility):
        return CertaintyEquivalent(market, recipe)
    if market.utility is not None:
        return AnyUtility(market, recipe)
    # Where the price may drift, the reward Z + I − η[I] is already what was realised.
    if market.price_structure.martingale and not recipe.expected_penalty:
        return PapersReward(market, recipe)
    return Objective(market, recipe)


def _with_rewards(totals: Records, rewards: Floats) -> Records:
    changed = totals.copy()
    changed["reward"] = rewards
    return changed
