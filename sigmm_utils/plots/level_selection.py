"""The paper's first figure: how well each truncation level represents the expert."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigmm_utils.market import Floats
from sigmm_utils.plots.style import BLACK, BLUE, GREY, ORANGE, PURPLE, SKY, new_figure, styled
from sigmm_utils.studies.intervals import interval
from sigmm_utils.studies.levels import LevelStudy

_LOOKS = ((BLUE, "o"), (SKY, "s"), (ORANGE, "^"), (PURPLE, "D"), (GREY, "v"))


@styled
def level_selection(study: LevelStudy) -> Figure:
    """Draw R² and the share of the expert's reward against the truncation level.

    The top row shows the first ridge penalty of `study`, and the bottom row shows all of them.
    """
    figure = new_figure(9.0, 6.3)
    (fit, share), (all_fits, all_shares) = figure.subplots(2, 2, sharex=True)
    for axes, values, title in (
        (fit, study.r_squared[:1], "Fit to the expert's quotes (note the scale)"),
        (share, study.shares[:1], "Out-of-sample reward (note the scale)"),
        (all_fits, study.r_squared, "Fit, by ridge penalty"),
        (all_shares, study.shares, "Reward, by ridge penalty"),
    ):
        _draw_levels(axes, study, values)
        axes.set(title=title, xticks=study.levels)
    for axes in fit, all_fits:
        axes.set_ylabel("$R^2$, in sample")
    for axes in share, all_shares:
        axes.axhline(100, color=BLACK, linestyle="--", linewidth=1, label="Expert")
        axes.set_ylabel("Reward (% of the expert's)")
    for axes in all_fits, all_shares:
        axes.set_xlabel("Truncation level $K$")
    handles, labels = all_shares.get_legend_handles_labels()
    figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=min(len(labels), 3),
        title=f"Means over {len(study.expert_rewards)} seeds; bars are 95% intervals",
    )
    return figure


def _draw_levels(axes: Axes, study: LevelStudy, values: Floats) -> None:
    for index, by_level in enumerate(values):
        colour, marker = _LOOKS[index % len(_LOOKS)]
        margins = np.ptp([interval(by_seed) for by_seed in by_level], axis=1) / 2
        axes.errorbar(
            study.levels,
            by_level.mean(axis=1),
            margins if np.isfinite(margins).all() else None,
            color=colour,
            marker=marker,
            capsize=3,
            zorder=3 if index == 0 else 2,
            markersize=5 if index == 0 else 7,
            label=f"Penalty {study.labels[index]}",
        )
    axes.ticklabel_format(axis="y", useOffset=False)
