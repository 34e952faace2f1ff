"""The theory at work: the reward as a pairing, the grid form of the score, and Algorithm 1."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from sigmm_utils.market import Floats
from sigmm_utils.plots.style import BLUE, GREY, in_print, page_figure


@in_print()
def linearisation(
    times: Floats,
    booked: Floats,
    paired: Floats,
    grid_errors: Mapping[float, float],
    learning_curves: Sequence[Floats],
    optimum: float,
) -> Figure:
    """Draw one episode's reward, the error of the score on a grid, and Algorithm 1's progress.

    Parameters
    ----------
    times
        The times of one episode's events, in seconds.
    booked, paired
        Its reward so far at those times: summed from the fills, and read off the signature.
    grid_errors
        The relative error of the score, by the grid's step in seconds.
    learning_curves
        For each seed, the mean reward of each training batch.
    optimum
        The exact value of the market, in price units.
    """
    figure = page_figure(2.7)
    episode, grid, learning = panels = figure.subplots(1, 3)
    episode.plot(times, booked, color=GREY, label="From the fills")
    episode.plot(times, paired, "o", color=BLUE, markersize=2.5, label="From the signature")
    episode.set(title="One episode's reward", xlabel="Time (s)", ylabel="Reward so far (\\$)")

    steps, sizes = np.array(sorted(grid_errors.items())).T
    grid.loglog(steps, sizes[0] * steps / steps[0], "--", color=GREY, label="Proportional to $dt$")
    grid.loglog(steps, sizes, "o", color=BLUE, label="Measured")
    grid.set(title="The score on a grid", xlabel="Grid step $dt$ (s)", ylabel="Relative error")

    lines = [learning.plot(curve, color=BLUE, alpha=0.6)[0] for curve in learning_curves]
    lines[0].set_label("One seed")
    learning.axhline(optimum, color="black", linestyle="--", label="Exact optimum")
    learning.set(title="Algorithm 1", xlabel="Iteration", ylabel="Mean reward of a batch (\\$)")
    for axes in panels:
        axes.legend(loc="upper center", bbox_to_anchor=(0.4, -0.25), handlelength=1.6)
    return figure
