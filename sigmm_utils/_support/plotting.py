"""How an object's `.plot()` calls a function of `plots/`, which it may not import."""

from pkgutil import resolve_name
from typing import Any


def plot_with(function: str, *arguments: Any) -> Any:
    """Call the function at the path "module:name", and hand its figure to pyplot.

    The module is loaded only now, so `import sigmm_utils` does not bring in matplotlib.
    """
    in_pyplot = resolve_name("sigmm_utils.plots.style:in_pyplot")
    return in_pyplot(resolve_name(function)(*arguments))
