"""One look for every figure: one colour a method, safe for colour-blind readers and in grey."""

import io
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

import matplotlib.style
from matplotlib import font_manager, rc_context, rcParams
from matplotlib.figure import Figure

from sigmm_utils._support import checks

Look = dict[str, Any]  # how matplotlib draws one line

# Okabe and Ito's palette.
BLUE, VERMILION, GREEN = "#0072B2", "#D55E00", "#009E73"
ORANGE, PURPLE, SKY = "#E69F00", "#CC79A7", "#56B4E9"
GREY = "#7F7F7F"

COLOURS = {"reinforce": BLUE, "ppo": VERMILION, "natural": GREEN, "optimum": "black"}
METHODS = ("Sig-REINFORCE", "Sig-PPO", "Natural gradient")  # these take the first three looks
MARKERS, DASHES = "os^DvPX", ("-", "-.", ":")
SEED: Look = {"linestyle": "", "markerfacecolor": "none", "markeredgewidth": 0.7}
MEAN: Look = {"linestyle": "", "capsize": 2.5, "markersize": 4.5}  # of several seeds

# Every size of text is relative to font.size, so a journal's style needs to set only that.
TRUE_TYPE: Any = {"pdf.fonttype": 42}  # since publishers refuse the default Type 3
_HOUSE_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": "medium",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": f"cycler(color={[BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY]})",
    "figure.figsize": (5.5, 3),
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 2.6,
}


@contextmanager
def in_print(style: Any = (), width: float | None = None) -> Iterator[None]:
    """The house style for a journal's page, under the user's `style` and `width` in inches."""
    with matplotlib.style.context(["default", _HOUSE_STYLE]):
        logger = logging.getLogger("matplotlib")
        logger.addFilter(_refuse)
        try:
            matplotlib.style.use(style)
            if not rcParams["text.usetex"]:
                font_manager.findfont(font_manager.FontProperties(), fallback_to_default=False)
        except (OSError, ValueError, KeyError, TypeError) as error:
            reason = str(error).strip().splitlines()[0]
            raise ValueError(f"the style cannot be used: {reason}") from None
        finally:
            logger.removeFilter(_refuse)
        if width is not None:
            rcParams["figure.figsize"] = checks.between("width", width, 2, 30), 3
        yield


# Decorates a function that draws a wide figure for a screen, whatever the user's own settings.
styled = in_print({"font.size": 9.6, "lines.markersize": 4.8, "legend.handlelength": 2})


def _refuse(record: logging.LogRecord) -> bool:
    """matplotlib only logs a bad line of a style file, and would draw without it."""
    if record.levelno >= logging.WARNING:
        raise ValueError(record.getMessage())
    return True


def render(figure: Figure, kind: str, dpi: float = 180) -> bytes:
    """The bytes of a PNG or PDF file. They hold no date, so equal figures give equal files.

    A figure for print is narrow, so its `dpi` is raised, or it would look small on a screen.
    """
    content, undated = io.BytesIO(), {"CreationDate": None} if kind == "pdf" else None
    dpi *= max(6.6 / figure.get_figwidth(), 1)
    with rc_context(TRUE_TYPE):
        figure.savefig(content, format=kind, dpi=dpi, metadata=undated)
    if figure.canvas.manager:  # or a notebook would show it again at the end of the cell
        from matplotlib import pyplot

        pyplot.close(figure)
    return content.getvalue()


def render_files(figure: Figure, warning: str = "") -> dict[str, bytes]:
    """The PNG and the PDF of a finished figure, under a line of `warning` if there is one."""
    if warning:
        title = f"{warning}\n{figure.get_suptitle()}".strip()
        figure.suptitle(title, fontsize=8, fontweight="bold", color=VERMILION)
    picture = render(figure, "png")
    with rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)  # finding the layout takes longer than drawing
    return {"png": picture, "pdf": render(figure, "pdf")}


def in_pyplot(figure: Figure) -> Figure:
    """Hand `figure` to pyplot, so that `plt.show()` shows it, as it does after pandas' `plot`."""
    from matplotlib import pyplot

    return pyplot.figure(FigureClass=lambda **_: figure)  # type: ignore[arg-type]


class _StyledFigure(Figure):
    """Keeps the style that it was made under, since matplotlib finds fonts only when it draws."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        left = ("backend", "interactive", "savefig.bbox")
        self._style: Any = {key: rcParams[key] for key in rcParams if key not in left} | TRUE_TYPE

    def savefig(self, *place: Any, **options: Any) -> None:
        with rc_context(self._style):
            super().savefig(*place, **options)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, bytes]:
        """A plain Figure shows as the last line of a cell only once pyplot has been used."""
        return {"image/png": render(self, "png", 100)}


def new_figure(width: float, height: float, title: str = "") -> Figure:
    """A figure that pyplot does not hold, so it is shown once and freed."""
    figure = _StyledFigure(figsize=(width, height + 0.3 * bool(title)), layout="constrained")
    if title:
        figure.suptitle(title, fontweight="bold", fontsize="medium")
    return figure


def page_figure(height: float) -> Figure:
    """A figure of the style's width. Its `height` grows with the text, which the axes must hold."""
    return new_figure(rcParams["figure.figsize"][0], height * rcParams["font.size"] / 8)


def looks(names: Iterable[str]) -> dict[str, Look]:
    """A colour of the style, a dash and a marker for each name. Our methods keep their own."""
    colours = rcParams["axes.prop_cycle"].by_key().get("color", ["black"])
    ours, spare = {name: place for place, name in enumerate(METHODS)}, count(len(METHODS))

    def look(name: str) -> Look:
        if name == "Exact optimum":
            return {"color": rcParams["text.color"], "linestyle": "--", "marker": ""}
        method = name.partition(",")[0]
        place = ours.pop(method) if method in ours else next(spare)
        options = {"color": colours, "linestyle": DASHES, "marker": MARKERS}
        return {key: each[place % len(each)] for key, each in options.items()}

    return {name: look(name) for name in names}


def legend_below(figure: Figure, entries: Any = None, title: str | None = None) -> None:
    """One legend under the figure, in as many columns as its width allows.

    `entries` maps each label to what it stands for. By default they are all that have a label.
    """
    labelled = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    entries = entries or {label: key for pairs in labelled for key, label in pairs}
    ems = [4.6 + 0.56 * max(map(len, label.split("\n"))) for label in entries]
    room = 72 * figure.get_figwidth() / rcParams["font.size"]
    columns = len(ems) if sum(ems) < room else int(room / max(ems)) or 1
    labels = map(plain_text, entries)
    figure.legend(entries.values(), labels, loc="outside lower center", ncols=columns, title=title)


def plain_text(text: str) -> str:
    """`text` escaped, so that neither matplotlib nor LaTeX reads it as markup."""
    return re.sub("[$%&#]" if rcParams["text.usetex"] else "[$]", r"\\\g<0>", text)
