"""A walk-forward study as one HTML page that needs no other file, and runs no script."""

import base64

from sigmm_utils._support import views
from sigmm_utils.plots.style import render
from sigmm_utils.ticks.plots.backtest import single_panels
from sigmm_utils.ticks.plots.panels import INTERVALS
from sigmm_utils.ticks.study.backtest import Backtest
from sigmm_utils.ticks.tape import Ticks

_DPI = 90  # which `render` makes 810 pixels: sharp on a phone, and small enough to mail


def report_page(study: Backtest, ticks: Ticks) -> str:
    pictures = {
        figure.axes[0].get_title(): base64.b64encode(render(figure, "png", _DPI)).decode()
        for figure in single_panels(study)
    }
    shown = {"study": study, "ticks": ticks, "pictures": pictures, "intervals": INTERVALS}
    page = views.render("ticks/commands/report.html", **shown)
    return page.replace(" ± ", "\N{NBSP}±\N{NBSP}")  # so that no estimate breaks across lines
