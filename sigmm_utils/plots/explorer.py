"""Sliders for a market's parameters, with the quotes learned there beside the exact optimum."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from IPython.display import display
from ipywidgets import SelectionSlider, interactive

from sigmm_utils._support import checks
from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.showing import current_kernel, is_watched
from sigmm_utils.learning import DivergenceError, train
from sigmm_utils.market import Bachelier, Market, Poisson
from sigmm_utils.optimum import solve
from sigmm_utils.plots.quotes import in_market
from sigmm_utils.simulation.evaluation import evaluate

SLIDERS = {
    "rate": "Orders a second, A",
    "fill_decay": "Fill decay, k",
    "volatility": "Volatility, σ",
    "risk_aversion": "Risk aversion, η",
    "horizon": "Horizon in seconds, T",
}
MULTIPLES = (0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5)  # of the starting value
LOOK = {"style": {"description_width": "11em"}, "layout": {"width": "28em"}}
WITHOUT_READER = "Run this cell in JupyterLab to see the sliders."


class Explorer:
    """Sliders that retrain a policy and draw it beside the optimum. Put it last in a cell.

    In a batch run, such as papermill's, it prints one line, trains nothing and makes no widget.

    Parameters
    ----------
    market : Market, optional
        Where the sliders start: a market with a Poisson flow, a Bachelier price and equal
        sides. The default is the paper's.
    level : int
        The level of the signature at the start.
    seed : int
        The seed of each training.

    Examples
    --------
    >>> explorer = Explorer(sm.Market(horizon=60))
    >>> explorer.sliders["horizon"].value
    60.0
    """

    def __init__(self, market: Market | None = None, level: int = 2, seed: int = 0) -> None:
        self._market = Market() if market is None else checks.instance("market", market, Market)
        _slider_values(self._market)  # which refuses a market that the sliders cannot describe
        self._level = checks.whole("level", level, 1, 6)
        self._seed = checks.seed(seed)

    def _ipython_display_(self) -> None:
        if current_kernel() and is_watched():
            display(interactive(self.show, **self.sliders))
        else:
            print(WITHOUT_READER)

    @cached_property
    def sliders(self) -> dict[str, Any]:
        """The slider of each parameter, and that of the level, by name."""

        def slider(label: str, start: float, stops: set[float]) -> Any:
            options = [(f"{stop:.4g}", stop) for stop in sorted({start, *stops})]
            own = {"description": label, "continuous_update": False}  # so a drag trains only once
            return SelectionSlider(options=options, value=start, **own, **LOOK)

        paper, sliders = _slider_values(Market()), {}
        for name, start in _slider_values(self._market).items():
            scale = start or paper[name]  # multiples of zero would lead nowhere
            sliders[name] = slider(SLIDERS[name], start, {scale * each for each in MULTIPLES})
        return sliders | {"level": slider("Signature level", self._level, {1, 2, 3})}

    def show(self, level: int, rate: float, volatility: float, **others: Any) -> None:
        """Train in the market of these sliders' values, and show the figure and its numbers."""
        try:
            others |= {"flow": Poisson(rate), "price": Bachelier(volatility)}
            market = replace(self._market, **others)
            optimum, policy = solve(market), train(market, "natural", level, self._seed).policy
        except (ValueError, DivergenceError) as error:
            print(f"No result for this market: {error}")
            return
        display(in_market(market, policy, optimum.policy, f"Learned at level {level}"))
        reward = Estimate.of(evaluate(market, policy).rewards)
        print(f"On fresh episodes it earns {reward}, and the optimum earns {optimum.value:.5g}.")


def _slider_values(market: Market) -> dict[str, float]:
    if market.scenario is not None or market.utility is not None:
        raise ValueError("an explorer's market must have no scenario and no utility")
    flow = checks.instance("the flow of an explorer's market", market.flow, Poisson)
    price = checks.instance("the price of an explorer's market", market.price, Bachelier)
    values = (flow.rate, market.fill_decay, price.volatility, market.risk_aversion, market.horizon)
    return {name: checks.finite(name, value) for name, value in zip(SLIDERS, values, strict=True)}
