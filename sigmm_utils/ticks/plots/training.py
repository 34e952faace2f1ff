"""What `run.plot` draws on recorded ticks."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import Floats
from sigmm_utils.plots.style import BLACK, GREEN, new_figure, styled
from sigmm_utils.ticks.plots.panels import band


@styled
def margins(history: Mapping[str, Floats], optimum: float | None = None) -> Figure:
    """The held-out reward at each margin of safety that a training on ticks tried."""
    figure = new_figure(6.0, 3.3)
    axes, rewards = figure.subplots(), map(Estimate, history["reward"], history["stderr"])
    band(axes, dict(zip(history["margin"], rewards, strict=True)), GREEN)
    if optimum is not None:
        axes.axhline(optimum, color=BLACK, linestyle="--")
    axes.set_title("Reward on the held-out stretch, with its 95% interval")
    axes.set(xlabel="Margin of safety asked of a fill (price units)", ylabel="Reward of an episode")
    return figure
