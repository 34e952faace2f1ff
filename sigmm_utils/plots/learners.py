"""The learners against one another: how fast each learns, and where each ends."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigmm_utils.plots.style import COLOURS, LABELS, new_figure, styled, titled_figure
from sigmm_utils.studies.intervals import interval
from sigmm_utils.studies.trials import Trials

SHARE = "Share of the optimum (%)"
ADDITIONS = {
    "paper": "Reconstructed",
    "expected_penalty": "+ expected penalty",
    "pacing": "+ slower higher levels",
    "averaging": "+ averaged iterates",
    "band": "+ band on the offsets",
    "tailored_critic": "+ tailored critic",
}


@styled
def learning_curves(results: Mapping[str, Trials], optimum: float, title: str = "") -> Figure:
    """Draw the reward of each training batch, and the reward of the trained policies.

    Parameters
    ----------
    results
        The trials of each learner, by the name of its method.
    optimum
        The exact value of the market, in price units.
    title
        A heading for the whole figure.
    """
    figure = titled_figure(title)
    curves, ends = figure.subplots(1, 2, width_ratios=(3, 2))
    for place, (method, trials) in enumerate(results.items()):
        colour = COLOURS[method]
        for index, run in enumerate(trials.runs):
            share = 100 * run.history["reward"] / optimum
            label = "" if index else LABELS[method]
            curves.plot(run.history["events"], share, color=colour, lw=0.7, alpha=0.7, label=label)
        seeds_and_interval(ends, place, 100 * trials.reward / optimum, colour)
    for axes in curves, ends:
        axes.axhline(100, color=COLOURS["optimum"], linestyle="--", label=LABELS["optimum"])
    runs = [run for trials in results.values() for run in trials.runs]
    lowest = min((run.history["reward"].min() for run in runs), default=0.0)
    bottom = np.clip(100 * lowest / optimum, 0, 90)  # the first batches may lose many times over
    curves.set(xscale="log", xlabel="Simulated events", ylabel=SHARE, ylim=(bottom, 105))
    curves.set_title("Training batches. Each line is one seed.")
    curves.legend(loc="lower right")
    ends.set_xticks(range(len(results)), [LABELS[method] for method in results])
    ends.set(ylabel=SHARE, title="Test episodes: seeds and 95% interval")
    ends.margins(x=0.15)
    return figure


@styled
def additions(ladders: Mapping[str, Mapping[str, Trials]], optimum: float) -> Figure:
    """Draw what each of our additions is worth, on the way from the paper's recipe to ours.

    Parameters
    ----------
    ladders
        What `Study.additions` returns for each learner, by the name of its method.
    optimum
        The exact value of the market, in price units.
    """
    figure = new_figure(height=4.4)
    means, tails = figure.subplots(1, 2, sharex=True)
    for index, (method, ladder) in enumerate(ladders.items()):
        colour, shift = COLOURS[method], 0.3 * (index - (len(ladders) - 1) / 2)
        places = [[*ADDITIONS].index(name) + shift for name in ladder]
        for axes, field in (means, "reward"), (tails, "expected_shortfall"):
            shares = [100 * getattr(trials, field) / optimum for trials in ladder.values()]
            centres = [by_seed.mean() for by_seed in shares]
            axes.plot(places, centres, color=colour, linewidth=1, label=LABELS[method])
            for place, by_seed in zip(places, shares, strict=True):
                seeds_and_interval(axes, place - 0.06, by_seed, colour, gap=0.06)
    means.axhline(100, color=COLOURS["optimum"], linestyle="--", label=LABELS["optimum"])
    means.set(title="Mean reward", ylabel=SHARE)
    tails.set(title="Worst 1% of episodes, without the gain on inventory", ylabel=SHARE)
    for axes in means, tails:
        axes.set_xticks(range(len(ADDITIONS)), ADDITIONS.values(), rotation=25, ha="right")
    figure.legend(
        *means.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3,
        title="Each step keeps the earlier additions. Dots are seeds, and bars are 95% intervals.",
    )
    return figure


def seeds_and_interval(
    axes: Axes, place: float, shares: np.ndarray, colour: str, gap: float = 0.1
) -> None:
    """Draw a dot for each seed's value, and beside them the mean with its 95% interval."""
    axes.plot(np.full(len(shares), place - gap), shares, ".", color=colour, alpha=0.6)
    margin = interval(shares)[1] - shares.mean() if len(shares) > 1 else None
    axes.errorbar(place + gap, shares.mean(), margin, fmt="o", color=colour, capsize=3)
