"""The paper's first figure: how well each truncation level represents the expert."""

from matplotlib.figure import Figure

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.plots.style import BLACK, ORANGE, PURPLE, new_figure, styled
from sigmm_utils.studies.levels import LevelStudy


@styled
def level_selection(study: LevelStudy) -> Figure:
    """Draw R² and the share of the expert's reward against the truncation level.

    The curves are those of the first and the last ridge penalty of `study`.
    """
    figure = new_figure()
    fit, share = figure.subplots(1, 2, sharex=True)
    # The first curve's values are written above it, and the other's below.
    looks = {len(study.penalties) - 1: (ORANGE, "s", -15), 0: (PURPLE, "o", 9)}
    for axes, values, digits in (fit, study.r_squared, 3), (share, study.shares, 1):
        for row, (colour, marker, lift) in sorted(looks.items()):
            by_level = [Estimate.of(by_seed) for by_seed in values[row]]
            means = [each.mean for each in by_level]
            margins = [each.margin for each in by_level] if values.shape[2] > 1 else None
            label = f"Ridge penalty {study.labels[row]}"
            axes.errorbar(study.levels, means, margins, fmt=f"{marker}-", color=colour, label=label)
            for point in zip(study.levels, means, strict=True):
                text = f"{point[1]:.{digits}f}"
                axes.annotate(text, point, (10, lift), textcoords="offset points", ha="center")
        axes.set(xlabel="Truncation level $K$", xticks=study.levels)
        axes.margins(x=0.12, y=0.15)
    fit.set_ylabel("$R^2$ of the fit, in sample")
    share.set_ylabel("Reward (% of the expert's)")
    share.axhline(100, color=BLACK, linestyle="--", linewidth=1, label="Expert", zorder=0)
    share.legend(loc="lower right")
    return figure
