"""The panels that compare replays. Every whisker and band is a 95% interval."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import Floats
from sigmm_utils.plots.quotes import zero_line
from sigmm_utils.plots.style import GREY

PROFIT_PARTS = ("spread", "inventory", "closing", "fees", "profit")
INTERVALS = "Whiskers and bands are 95% intervals that allow for dependence between episodes"


class PlottedPolicy(NamedTuple):
    """One policy in a figure."""

    label: str
    colour: str
    episodes: pd.DataFrame
    markouts: Mapping[float, Estimate]  # by the seconds since a fill


def draw_totals(axes: Axes, policies: Sequence[PlottedPolicy], money: str) -> None:
    for label, colour, episodes, _ in policies:
        axes.plot(np.r_[0, episodes["profit"].cumsum()], color=colour, label=label)
    axes.set(title="Profit so far", xlabel="Episodes replayed", ylabel=f"Running total ({money})")
    zero_line(axes)


def draw_parts(axes: Axes, policies: Sequence[PlottedPolicy], money: str) -> None:
    width, places = 0.8 / len(policies), np.arange(len(PROFIT_PARTS))
    for number, (label, colour, episodes, _) in enumerate(policies):
        parts = (Estimate.of_series(episodes[part]) for part in PROFIT_PARTS)
        bars(axes, places - 0.4 + (number + 0.5) * width, parts, colour, width=width, label=label)
    axes.set_xticks(places, PROFIT_PARTS)
    axes.set(title="Where the profit comes from", ylabel=f"Mean per episode ({money})")
    zero_line(axes)


def draw_markouts(axes: Axes, policies: Sequence[PlottedPolicy]) -> None:
    for each in policies:
        band(axes, each.markouts, each.colour, each.label)
    axes.set_xscale("symlog", linthresh=0.01, linscale=0.5)
    axes.set(title="The mid's move after a fill", xlim=(0, None))
    axes.set(xlabel="Time since the fill (s)", ylabel="Maker's gain (price units)")
    zero_line(axes)


def bars(axes: Axes, places: Any, estimates: Iterable[Estimate], colour: Any, **style: Any) -> None:
    means, margins = _means_and_margins(estimates)
    axes.bar(places, means, style.pop("width", 0.6), color=colour, lw=0, **style)
    axes.errorbar(places, means, margins, fmt="none", color=GREY)


def band(axes: Axes, estimates: Mapping[float, Estimate], colour: str, label: str = "") -> None:
    places, (means, margins) = list(estimates), _means_and_margins(estimates.values())
    axes.plot(places, means, "o-", ms=3, color=colour, label=label)
    axes.fill_between(places, means - margins, means + margins, color=colour, alpha=0.15, lw=0)


def _means_and_margins(estimates: Iterable[Estimate]) -> Floats:
    return np.reshape([(each.mean, each.margin) for each in estimates], (-1, 2)).T
