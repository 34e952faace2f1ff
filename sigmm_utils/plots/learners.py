"""Learners against one another: how fast each learns, where each ends, and what an edit did."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from sigmm_utils.plots import style as house
from sigmm_utils.plots.style import BLUE, GREY, in_print, legend_below, looks, page_figure
from sigmm_utils.simulation.evaluation import Score
from sigmm_utils.studies.comparison import Comparison

UNEDITED = Path(__file__).with_name("unedited.csv")  # `python -m benchmarks.unedited` writes it


def comparison(found: Comparison, style: Any = (), width: float | None = None) -> Figure:
    """A row for each learner, with its reward on each seed, and their mean within its interval."""
    with in_print(style, width):
        names = [*found.scores, *found.diverged]
        figure = page_figure(1.1 + 0.27 * len(names))
        axes, keys = figure.subplots(), dict[str, Any]()
        families = looks(dict.fromkeys(name.partition(",")[0] for name in names))
        for place, name in enumerate(found.scores):
            look: Any = {"color": families[name.partition(",")[0]]["color"], "marker": "o"}
            by_seed, mean = [score.mean for score in found.scores[name]], found.reward(name)
            heights = np.linspace(place + 0.12, place + 0.38, len(by_seed))
            (keys["One seed"],) = axes.plot(by_seed, heights, **look | house.SEED | {"ms": 2.5})
            bar = axes.errorbar(mean.mean, place - 0.1, xerr=mean.margin, **look | house.MEAN)
            keys["Mean and 95% interval"] = bar
        if (best := found.optimum) > 0:
            keys["Optimum or bound"] = axes.axvline(best, color=GREY, linestyle="--", zorder=0)
            scale: Any = (lambda reward: 100 * reward / best, lambda share: best * share / 100)
            label = house.plain_text("Share of the optimum or bound (%)")
            axes.secondary_xaxis("top", scale).set_xlabel(label)
        axes.set_yticks(range(len(names)), [house.plain_text(found.label(name)) for name in names])
        axes.set(xlabel="Mean reward (price units)", ylim=(len(names) - 0.4, -0.6))
        legend_below(figure, keys)
    return figure


@in_print()
def learning_curves(found: Comparison) -> Figure:
    """The reward of each training batch, with a line for each learner and seed."""
    figure = page_figure(2.9)
    axes, keys = figure.subplots(), {}
    for name, look in looks(found.trainings).items():
        for run in found.trainings[name]:
            events, reward = run.history["events"], run.history["reward"]
            (keys[name],) = axes.plot(events, reward, **look, markevery=0.15, lw=0.6, alpha=0.7)
    keys["Exact optimum"] = axes.axhline(found.optimum, color="black", linestyle="--")
    axes.set(xscale="log", xlabel="Simulated events", ylabel=r"Mean reward of a batch (\$)")
    if axes.get_ylim()[0] < 0 < found.optimum:  # the first batches may lose many times over
        axes.set_ylim(0, 1.1 * found.optimum)
    legend_below(figure, keys)
    return figure


@in_print()
def score(found: Score) -> Figure:
    """The distribution of an episode's reward, with its mean."""
    figure = page_figure(2.5)
    axes, each = figure.subplots(), np.full(len(found.rewards), 100 / len(found.rewards))
    axes.hist(found.rewards, bins=80, weights=each, histtype="stepfilled", alpha=0.7)
    axes.axvline(found.mean, color="black", linestyle="--", label=f"Mean, {found.mean:.4g}")
    axes.set(xlabel="Reward of an episode (price units)", ylabel="Share of the episodes (%)")
    axes.legend()
    return figure


@in_print()
def beside_unedited(notebook: str, across: str, curves: Mapping[str, ArrayLike]) -> Figure:
    """The `curves` of a notebook's plain code, beside those that it gave before any edit."""
    figure, stored = page_figure(2.4), pd.read_csv(UNEDITED).query("notebook == @notebook")
    for place, (label, values) in enumerate(curves.items(), start=1):
        axes = figure.add_subplot(1, len(curves), place, xlabel=across, ylabel=label)
        before, now = stored.value[stored.quantity == label].to_numpy(), np.asarray(values)
        (first,) = axes.plot(1 + np.arange(len(before)), before, color=GREY, lw=2.5, alpha=0.5)
        (second,) = axes.plot(1 + np.arange(len(now)), now, ".-", color=BLUE, lw=0.8, ms=2)
        axes.locator_params("x", integer=True)
    legend_below(figure, {"Unedited": first, "This run": second})
    return figure
