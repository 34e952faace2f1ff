"""A walk-forward study as one HTML page that needs no other file, and runs no script."""

import base64
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from sigmm_utils._support.views import as_text
from sigmm_utils.plots.style import render
from sigmm_utils.ticks.plots.backtest import single_panels
from sigmm_utils.ticks.plots.panels import INTERVALS
from sigmm_utils.ticks.study.backtest import Backtest
from sigmm_utils.ticks.tape import Ticks

_DPI = 200  # sharp on a phone, and the page stays small enough to mail


def report_page(study: Backtest, ticks: Ticks) -> bytes:
    files = (Path(each).name for each in ticks.name.split(" and "))
    pictures = {
        figure.axes[0].get_title(): base64.b64encode(render(figure, "png", _DPI)).decode()
        for figure in single_panels(study)
    }
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        finalize=as_text,
        undefined=StrictUndefined,
    )
    templates.filters["unbroken"] = lambda text: text.replace(" ± ", "\N{NBSP}±\N{NBSP}")
    page = templates.get_template("report.html").render(
        study=study,
        ticks=ticks,
        name=" and ".join(files),  # a page to send names no folder
        pictures=pictures,
        intervals=INTERVALS,
    )
    return page.encode(errors="replace")  # a file's name may hold bytes that are not UTF-8
