"""What a policy with a memory does, where the volatility switches or the price has a trend."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from sigmm_utils.market import Floats
from sigmm_utils.plots.quotes import zero_line
from sigmm_utils.plots.style import GREEN, in_print, page_figure


@in_print()
def price_weights(ages: Floats, learned: Floats, exact: Floats) -> Figure:
    """How far the quotes lean after a price move of each age. `learned` has a row a seed."""
    figure = page_figure(2.6)
    axes = figure.subplots()
    axes.plot(ages, learned.T, color=GREEN)[0].set_label("Learned; each line is one training seed")
    axes.plot(ages, exact, color="black", linestyle="--", label="The optimum's Kalman filter")
    zero_line(axes)
    axes.set(xlabel="Age of the price move (s)", ylabel="Shift of the quotes per unit move")
    axes.legend()
    return figure


@in_print()
def episode(times: Floats, panels: Mapping[str, Floats]) -> Figure:
    """One episode, with a panel for each labelled series. Each value stands until the next time."""
    figure = page_figure(0.3 + len(panels))
    for axes, label in zip(figure.subplots(len(panels), sharex=True), panels, strict=True):
        axes.step(times, panels[label], where="post", color="black", linewidth=0.6)
        axes.set(ylabel=label, xmargin=0)
        zero_line(axes)
    axes.set_xlabel("Time (s)")
    figure.align_ylabels()
    return figure
