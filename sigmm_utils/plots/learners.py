"""The learners against one another: how fast each learns, and where each ends."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigmm_utils.plots.style import COLOURS, LABELS, new_figure, styled
from sigmm_utils.studies.claims import interval
from sigmm_utils.studies.comparison import Trials

SHARE = "Share of the optimum (%)"


@styled
def learning_curves(results: Mapping[str, Trials], optimum: float) -> Figure:
    """The reward of each training batch against the events simulated, and that of the result."""
    figure = new_figure()
    curves, ends = figure.subplots(1, 2, width_ratios=(3, 2))
    for place, (method, trials) in enumerate(results.items()):
        colour = COLOURS[method]
        for index, run in enumerate(trials.runs):
            share = 100 * run.history["reward"] / optimum
            label = "" if index else LABELS[method]
            curves.plot(run.history["events"], share, color=colour, lw=0.7, alpha=0.7, label=label)
        _seeds_and_interval(ends, place, 100 * trials.reward / optimum, colour)
    for axes in curves, ends:
        axes.axhline(100, color=COLOURS["optimum"], linestyle="--", label=LABELS["optimum"])
    lowest = min(run.history["reward"].min() for each in results.values() for run in each.runs)
    bottom = np.clip(100 * lowest / optimum, 0, 90)  # the first batches may lose many times over
    curves.set(xscale="log", xlabel="Simulated events", ylabel=SHARE, ylim=(bottom, 105))
    curves.set_title("Training batches, a line a seed")
    curves.legend(loc="lower right")
    ends.set_xticks(range(len(results)), [LABELS[method] for method in results])
    ends.set(ylabel=SHARE, title="Fresh episodes, with the 95% interval")
    ends.margins(x=0.15)
    return figure


def _seeds_and_interval(axes: Axes, place: int, shares: np.ndarray, colour: str) -> None:
    axes.plot(np.full(len(shares), place - 0.1), shares, ".", color=colour, alpha=0.6)
    margin = interval(shares)[1] - shares.mean() if len(shares) > 1 else None
    axes.errorbar(place + 0.1, shares.mean(), margin, fmt="o", color=colour, capsize=3)
