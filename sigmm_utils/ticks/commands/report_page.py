"""A walk-forward study as one HTML page that needs no other file, and runs no script."""

import base64
from collections.abc import Mapping

from sigmm_utils._support.views import html_view
from sigmm_utils.ticks.study.backtest import Backtest
from sigmm_utils.ticks.tape import Ticks

_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Walk-forward study: {verdict}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em }}
body > div {{ margin: 2em 0; overflow-x: auto }}
p {{ overflow-wrap: anywhere }}
strong {{ font-size: 1.15em }}
table {{ border-collapse: collapse; font-size: 0.92em }}
th, td {{ padding: 0.25em 0.8em; border-bottom: 1px solid #ddd }}
td[style*="right"] {{ white-space: nowrap }}
img {{ width: 100%; margin: 1em 0 }}
</style>
</head>
<body>
<h1>Walk-forward study: {verdict}</h1>
{sections}
</body>
</html>
"""


def report_page(study: Backtest, ticks: Ticks, pictures: Mapping[str, bytes]) -> str:
    """`pictures` are PNG files by their descriptions. All other text goes through `html_view`."""
    images = [
        f'<img alt="{alt}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        for alt, png in pictures.items()
    ]
    *findings, verdict = (line for line in study.findings if not line.startswith("Doubt: "))
    every_policy = {"Every policy": study.summary.rename_axis("policy").reset_index()}
    sections = [
        html_view(verdict, notes=study.doubts),
        html_view(f"The learned policy on {ticks.name}", study.headlines),
        images[0],
        html_view("Findings", notes=findings, details=every_policy),
        *images[1:],
        html_view("How each fold was trained", notes=[fold.run.summary for fold in study.folds]),
        html_view("Settings", [(name, value, "") for name, value in study.settings.items()]),
        ticks._repr_html_(),
    ]
    page = _PAGE.format(verdict=study.verdict, sections="\n".join(sections))
    return page.replace("<details>", "<details open>")  # so that it prints whole
