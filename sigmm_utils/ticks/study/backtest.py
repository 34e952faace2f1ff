"""What a walk-forward study found: its episodes, its comparisons and its verdict."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.plotting import plot_with
from sigmm_utils._support.views import Fact, as_text, html_view
from sigmm_utils.ticks import RecordedMarket, Ticks
from sigmm_utils.ticks.learn.report import RecordedRun
from sigmm_utils.ticks.policy.book import BookPolicy
from sigmm_utils.ticks.replay.rules import FEE_UNITS
from sigmm_utils.ticks.study.fees import at_other_fees, break_even_fee
from sigmm_utils.ticks.study.stress_tests import CLOCK_ERRORS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POLICY_LABELS = {
    "learned": "Learned policy",
    "do_nothing": "Do nothing",
    "always_join": "Always join",
    "closed_form": "Closed-form rule",
    "no_signals": "Learned, no signals",
    "market_signals": "Learned, without your columns",
    "level_1": "Learned, level 1",
    "level_2": "Learned, level 2",
}
# What an input adds is the reward of a policy that has it, less that of one that lacks it.
INPUTS = {
    "signals": ("learned", "no_signals"),
    "own_signals": ("learned", "market_signals"),
    "level_2": ("level_2", "level_1"),
}
INPUT_LABELS = {"signals": "Signals", "own_signals": "Your own columns", "level_2": "Level 2"}
REPORTED = ("profit", "fills", "spread", "inventory", "closing", "fees", "reward")


class Fold(NamedTuple):
    """One step of the walk: the past as a market, the stretch after it, and what was learned."""

    market: RecordedMarket
    replayed: Ticks
    run: RecordedRun

    @property
    def policy(self) -> BookPolicy:
        """The policy that was learned, and then replayed."""
        return self.run.policy


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `walk_forward`. Print it for a report.

    Money is a price times `order_size`, which by default is 1, and is for each episode. Every
    error allows for dependence between consecutive episodes.

    Attributes
    ----------
    folds : tuple of Fold
        For each fold, the `market` that it trained on, the ticks `replayed`, and its `run`.
    episodes : dict of pandas.DataFrame
        For each policy, a row for each replayed episode, with the columns of `Replay.episodes`, the
        `fold`, and the `reward`, which is the profit less the inventory penalty. The policies are
        "learned"; the baselines "do_nothing", "always_join" and, where k can be fitted,
        "closed_form"; and "no_signals", "level_1" and "level_2", which were trained with those
        restrictions. If the ticks have signals of your own, "market_signals" is trained without.
    markouts : dict
        For each policy that traded, the mean move of the mid in its favour, by the seconds since a
        fill.
    by_latency : dict of pandas.DataFrame
        The episodes of the learned policy under other latencies, with no new training.
    notes : tuple of str
        What limits the result.
    doubts : tuple of str
        Why a profit is not to be trusted, each with what would settle it. Without a profit, none.
    stressed : dict of pandas.DataFrame
        If there is a profit, the learned policy's episodes with the trades moved earlier, with
        other instruments' prices held back, and with longer queues.
    trades : pandas.DataFrame
        The learned policy's trades, as in `Replay.trades`, with `episode` a row of `episodes`.
    messages : int
        How many orders it placed, moved or cancelled in all.
    clock_error : float or None
        As it was given to `walk_forward`.
    """

    folds: tuple[Fold, ...]
    episodes: dict[str, pd.DataFrame]
    markouts: dict[str, dict[float, Estimate]]
    by_latency: dict[float, pd.DataFrame]
    notes: tuple[str, ...]
    trades: pd.DataFrame
    messages: int
    clock_error: float | None
    doubts: tuple[str, ...] = ()
    stressed: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def market(self) -> RecordedMarket:
        """The first fold's market, whose settings all the folds share."""
        return self.folds[0].market

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting of the study, as it was applied, and then the reader's."""
        market = self.market
        return {
            "folds": len(self.folds),
            "horizon": market.horizon,
            "max_inventory": market.max_inventory,
            "inventory_penalty": market.inventory_penalty,
            **vars(market.rules),
            "taker_fee": market.rules.closing_fee,
            "clock_error": CLOCK_ERRORS[-1] if self.clock_error is None else self.clock_error,
            "signals": market.ticks.signals,
            **market.ticks.settings,
        }

    @property
    def policy(self) -> BookPolicy:
        """The policy of the last fold, which is the latest one to have been tested."""
        return self.folds[-1].policy

    @cached_property
    def break_even_fee(self) -> float | None:
        """The maker's fee, in `fee_unit`, at which the learned policy's profit is zero, if any."""
        return break_even_fee(self.episodes["learned"], self.trades, self.market.rules)

    @cached_property
    def by_fee(self) -> dict[float, pd.DataFrame]:
        """The episodes of the learned policy under other fees, with no new training."""
        learned, rules = self.episodes["learned"], self.market.rules
        return dict(at_other_fees(learned, self.trades, rules, self.break_even_fee))

    def mean(self, column: str = "profit", policy: str = "learned") -> Estimate:
        """The mean of one column of a policy's episodes."""
        return Estimate.of_series(self.episodes[policy][column])

    def gain(self, policy: str, over: str, column: str = "reward") -> Estimate:
        """How much more one policy earned than another, paired episode by episode."""
        return Estimate.of_series(self.episodes[policy][column] - self.episodes[over][column])

    @property
    def added(self) -> dict[str, Estimate]:
        """The reward that each input added: "signals", "level_2", and any "own_signals"."""
        tried = (name for name, pair in INPUTS.items() if set(pair) <= self.episodes.keys())
        return {name: self.gain(*INPUTS[name]) for name in tried}

    @property
    def verdict(self) -> str:
        """One of "edge shown", "loss shown" and "no edge shown", by the profit's 95% interval.

        An edge against which there are `doubts` is an "edge in doubt". If the learned policy had
        no fill, it is "never traded".
        """
        if self.trades.empty:
            return "never traded"
        edge = "edge in doubt" if self.doubts else "edge shown"
        return self.mean().verdict(edge, "loss shown", "no edge shown")

    @property
    def running(self) -> pd.DataFrame:
        """The learned policy's `inventory`, `profit` and `drawdown` after each of its trades.

        The position is valued at the mid, and `hours` counts the time replayed.
        """
        trades, market = self.trades, self.market
        bought = np.where(trades["side"] == "buy", 1, -1) * trades["size"]
        held = (bought / market.rules.size).round().cumsum()
        cash = -(bought * trades["price"] + trades["fee"]).cumsum()
        profit = cash + held * market.rules.size * trades["mid"]
        into = trades["time"] - self.episodes["learned"]["start"].to_numpy()[trades["episode"]]
        hours = (trades["episode"] * market.horizon + into) / 3600
        drawdown = profit.cummax().clip(lower=0) - profit
        columns = {"hours": hours, "inventory": held, "profit": profit, "drawdown": drawdown}
        return pd.DataFrame(columns)

    @property
    def drawdown(self) -> float:
        """The largest fall of the running profit from an earlier peak."""
        return float(self.running["drawdown"].to_numpy().max(initial=0.0))

    @property
    def messages_per_fill(self) -> float | None:
        """The orders placed, moved or cancelled for each that filled, or None with no fill."""
        fills = self.episodes["learned"]["fills"].sum()
        return self.messages / fills if fills else None

    @property
    def headlines(self) -> list[Fact]:
        """The figures that a trading desk asks for first, each with its meaning."""
        learned, unit = self.episodes["learned"], FEE_UNITS[self.market.fee_unit]
        largest = int(self.running["inventory"].abs().to_numpy().max(initial=0))
        return [
            ("Profit", str(self.mean()), "in one episode, with its standard error"),
            ("Total profit", learned["profit"].sum(), f"in {len(learned):,} episodes"),
            ("Largest drawdown", self.drawdown, "the fall from a peak, measured at each trade"),
            ("Largest inventory", largest, "in orders, long or short"),
            ("Fills", str(self.mean("fills")), "in one episode"),
            ("Messages a fill", _rounded(self.messages_per_fill), "placed, moved or cancelled"),
            ("Break-even fee", _rounded(self.break_even_fee), f"the maker's, in {unit}"),
        ]

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each policy, with the mean and the standard error of each column as text."""
        rows = [[str(self.mean(column, name)) for column in REPORTED] for name in self.episodes]
        return pd.DataFrame(rows, [POLICY_LABELS[name] for name in self.episodes], REPORTED)

    @property
    def results(self) -> dict[str, Estimate]:
        """Every estimate by a name, such as "learned_profit" or "profit_at_latency_0.01"."""
        pairs = product(self.episodes, REPORTED)
        found = {f"{name}_{column}": self.mean(column, name) for name, column in pairs}
        found |= {f"profit_over_{name}": gain for name, gain in self._over_baselines().items()}
        found |= {f"added_by_{name}": gain for name, gain in self.added.items()}
        for name, varied in (("latency", self.by_latency), ("fee", self.by_fee)):
            for value, column in product(varied, ("profit", "fills")):
                found[f"{column}_at_{name}_{value:g}"] = Estimate.of_series(varied[value][column])
        for name, markouts in self.markouts.items():
            found |= {f"{name}_markout_{delay:g}": each for delay, each in markouts.items()}
        return found

    @property
    def findings(self) -> list[str]:
        """The study's conclusions as sentences, of which the last is the verdict."""
        learned = self.episodes["learned"]
        settings = "; ".join(f"{name} = {as_text(value)}" for name, value in self.settings.items())
        lines = [
            f"We replayed {len(learned):,} episodes, each after all of its training data. Figures "
            "are means per episode in money, which is price times units, with standard errors. A "
            "finding needs a 95% interval that leaves out zero.",
            f"Settings: {settings}.",
            *self.notes,
            self._trading(),
        ]
        for name, gain in self._over_baselines().items():
            ranking = gain.verdict("earned more than", "earned less than", "cannot be told from")
            baseline = "always joining" if name == "always_join" else "the closed-form rule"
            lines.append(f"The learned policy {ranking} {baseline}: the gap in profit is {gain}.")
        for name, gain in self.added.items():
            effect = gain.verdict("added to", "took from", "made no clear difference to")
            lines.append(f"{INPUT_LABELS[name]} {effect} the reward: {gain}.")
        lines.append(self._forecasts())
        if learned["fills"].any():
            slowest = max(self.by_latency)
            lines.append(
                f"At a latency of {slowest:g} s the same policy's profit is "
                f"{Estimate.of_series(self.by_latency[slowest]['profit'])}. The maker's fee at "
                f"which it breaks even is {_rounded(self.break_even_fee)}. It sent "
                f"{self.messages_per_fill:,.1f} messages a fill, and its largest drawdown was "
                f"{self.drawdown:.3g}."
            )
        if self.stressed:
            profits = (Estimate.of_series(each["profit"]) for each in self.stressed.values())
            held = map("{} with {}".format, profits, self.stressed)
            lines.append(f"Its profit is {'; '.join(held)}.")
        if self.trades.empty:
            return [*lines, "Verdict: never traded. The policy had no fill, so no edge is shown."]
        reason = self.mean().verdict("lies above zero", "lies below zero", "includes zero")
        reason += f", but {len(self.doubts)} doubt(s) stand against it" * bool(self.doubts)
        lines += [f"Doubt: {doubt}" for doubt in self.doubts]
        return [*lines, f"Verdict: {self.verdict}. The 95% interval of the profit {reason}."]

    def _over_baselines(self) -> dict[str, Estimate]:
        baselines = (name for name in ("always_join", "closed_form") if name in self.episodes)
        return {name: self.gain("learned", name, "profit") for name in baselines}

    def _trading(self) -> str:
        fills, joined = (self.episodes[name]["fills"].mean() for name in ("learned", "always_join"))
        aside = sum(fold.policy.stands_aside for fold in self.folds)
        refusal = (
            f" In {aside} of {len(self.folds)} fold(s) training chose not to quote, since its "
            "held-out reward, after the inventory penalty, was not two errors above zero."
        ) * bool(aside)
        earned = (
            f"a profit of {self.mean()} on {fills:,.1f} fills, with {self.mean('spread')} from the "
            f"spread and {self.mean('inventory')} from inventory"
        )
        return (
            f"The learned policy had {earned if fills else 'no fill'}. Always joining the best "
            f"quotes was filled {joined:,.1f} times an episode.{refusal}"
        )

    def _forecasts(self) -> str:
        """A policy that stands aside earns nothing from a better forecast, so we give both."""
        explained = self.folds[-1].run.forecasts.groupby("level")["explained"].max()
        levels = (f"{share:.1%} at level {level}" for level, share in explained.items() if level)
        return (
            "On the part of the last fold's training data that was held out, the best forecast of "
            f"a fill's markout explained this share of its variance: {' and '.join(levels)}."
        )

    def __repr__(self) -> str:
        return "\n".join([self.summary.to_string(), "", *self.findings])

    def _repr_html_(self) -> str:
        table: Any = self.summary.rename_axis("policy").reset_index()
        facts = [("Verdict", self.verdict, ""), *self.headlines]
        return html_view("Walk-forward study", facts, self.findings, {"Every policy": table})

    def plot(self) -> "Figure":
        """Draw the profit's parts, its running total, the fills and the markouts."""
        return plot_with("sigmm_utils.ticks.plots.backtest:plot_backtest", self)


def _rounded(value: float | None) -> str:
    return "none" if value is None else f"{float(f'{value:.3g}'):,g}"
