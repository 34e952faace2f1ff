"""The only way for a folder to reach one above it: by name, through this table.

An object's `.plot()` and the loading of a policy need code that itself imports them. It is loaded
at the first call, so `import sigmm_utils` brings in neither matplotlib nor the wing for ticks.
"""

from pkgutil import resolve_name
from typing import Any

ABOVE = {
    "plot of a policy": "plots.quotes:of_policy",
    "plot of a policy on ticks": "ticks.plots.training:on_tape",
    "plot of a run": "plots.quotes:training",
    "plot of a run on ticks": "ticks.plots.training:margins",
    "plot of a backtest": "ticks.plots.backtest:plot_backtest",
    "plot of a score": "plots.learners:score",
    "plot of a comparison": "plots.learners:comparison",
    "a figure of the paper": "plots.paper:draw",
    "a figure in pyplot": "plots.style:in_pyplot",
    "policy of the kind table": "policy.table:TablePolicy",
    "policy of the kind book": "ticks.policy.book:BookPolicy",
    "policy of the kind recorded": "ticks.policy.signature:RecordedPolicy",
}


def reach(name: str) -> Any:
    """The function or the class that `ABOVE` lists under `name`."""
    return resolve_name(f"sigmm_utils.{ABOVE[name]}")


def draw(name: str, *arguments: Any) -> Any:
    """Draw the plot that `ABOVE` lists under `name`, as a figure that `plt.show()` shows."""
    return reach("a figure in pyplot")(reach(name)(*arguments))
