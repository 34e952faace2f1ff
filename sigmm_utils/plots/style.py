"""One look for every figure: one colour a method, safe for colour-blind readers."""

import io
from collections.abc import Callable
from typing import Any, ParamSpec

import seaborn as sns
from matplotlib import pyplot, rc_context
from matplotlib.figure import Figure

Arguments = ParamSpec("Arguments")

# Okabe and Ito's palette.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
BLACK, GREY = "#000000", "#7F7F7F"

COLOURS = {"reinforce": BLUE, "ppo": VERMILION, "natural": GREEN, "optimum": BLACK}
LABELS = {
    "reinforce": "Sig-REINFORCE",
    "ppo": "Sig-PPO",
    "natural": "Natural gradient",
    "optimum": "Exact optimum",
}
RECIPE_TITLES = {
    "paper": "The paper's learners, reconstructed",
    "tuned": "The learners with our additions (tuned)",
}


_SETTINGS: Any = {
    **sns.axes_style("ticks"),
    **sns.plotting_context("paper", font_scale=1.1),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # TrueType, since publishers refuse the default Type 3
}


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Draw under the house style, and leave the user's own settings alone."""
    return rc_context(_SETTINGS)(draw)


def render(figure: Figure, kind: str, dpi: int = 180) -> bytes:
    """The bytes of a PNG or PDF file. They hold no date, so equal figures give equal files."""
    content, undated = io.BytesIO(), {"CreationDate": None} if kind == "pdf" else None
    with rc_context(_SETTINGS):  # matplotlib makes some ticks only when it draws
        figure.savefig(content, format=kind, dpi=dpi, metadata=undated)
    if figure.canvas.manager:  # or a notebook would show it again at the end of the cell
        pyplot.close(figure)
    return content.getvalue()


def as_png(figure: Figure, dpi: int = 100) -> bytes:
    return render(figure, "png", dpi)


def in_pyplot(figure: Figure) -> Figure:
    """Hand `figure` to pyplot, so that `plt.show()` shows it, as it does after pandas' `plot`."""
    return pyplot.figure(FigureClass=lambda **_: figure)  # type: ignore[arg-type]


class _NotebookFigure(Figure):
    """Shows as the last line of a cell. A plain Figure does so only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return as_png(self)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, bytes]:
        """IPython asks for this even where pyplot's printer takes the place of `_repr_png_`."""
        return {"image/png": as_png(self)}


def new_figure(width: float = 9.0, height: float = 3.6) -> Figure:
    """A figure that pyplot does not hold, so it is shown once and freed."""
    return _NotebookFigure(figsize=(width, height), layout="constrained")


def titled_figure(title: str, width: float = 9.0, height: float = 3.6) -> Figure:
    """A `new_figure` with `title` above it, unless that is empty."""
    figure = new_figure(width, height + 0.3 * bool(title))
    if title:
        figure.suptitle(title, fontweight="bold", fontsize="medium")
    return figure
