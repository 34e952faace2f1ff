"""The tidy tables from which the paper's figures are drawn. docs/your-paper.md describes them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sigmm_utils._support import checks
from sigmm_utils._support.estimates import Estimate
from sigmm_utils.simulation.evaluation import Score, compare
from sigmm_utils.studies.behaviour import MOMENTS, PERCENTILES, behaviour, density
from sigmm_utils.studies.intervals import pooled

TABLE_COLUMNS = ["series", "quantity", "seed", "x", "value", "stderr", "low", "high"]
BANDS = [f"realised_percentile_{each}" for each in PERCENTILES]
QUANTITIES = {
    1: ["r_squared", "share"],
    2: ["fills", "fills_gap", "ask", "bid"],
    3: ["realised", *BANDS, "reward_density", "reward", "reward_gap"],
    4: ["reward_density", "reward", "final_gap", "final_gap_of_seed"],
    5: ["spread", "spread_std", "spread_density"],
}

Row = tuple[Any, ...]


def figure_table(scores: Mapping[str, Sequence[Score]], figure: int) -> pd.DataFrame:
    """The table of Figure 2, 3, 4 or 5 for these learners. Gaps are from the last of them."""
    wanted = QUANTITIES[checks.whole("figure", figure, 2, 5)]
    if not scores:
        raise ValueError("there is nothing to draw, since no learner has a result")
    *_, reference = scores.values()
    rows = [(name, *row) for name, own in scores.items() for row in _rows(own, reference, wanted)]
    return tidy(rows).query("quantity in @wanted").reset_index(drop=True)


def tidy(rows: Iterable[Row]) -> pd.DataFrame:
    """Rows as a table, in which a short row ends in empty cells. So does one that has no bound."""
    cells = [dict(zip(TABLE_COLUMNS, row, strict=False)) for row in rows]
    table = pd.DataFrame(cells, columns=TABLE_COLUMNS)
    return table.astype(dict.fromkeys(TABLE_COLUMNS[2:], float)).replace([np.inf, -np.inf], np.nan)


def over_seeds(quantity: str, x: float | None, by_seed: Iterable[Any]) -> Row:
    """A row for the mean over seeds at one point, with its error and its 95% interval."""
    found = pooled(by_seed)
    return quantity, None, x, *found, *found.interval


def _rows(scores: Sequence[Score], reference: Sequence[Score], wanted: list[str]) -> Iterator[Row]:
    own, other = behaviour(scores), behaviour(reference)
    curves = own._asdict() | dict(zip(BANDS, own.percentiles.swapaxes(0, 1), strict=True))
    curves |= {"fills_gap": own.fills - other.fills, "reward_gap": own.earned - other.earned}
    times = np.linspace(0, scores[0].market.horizon, MOMENTS)
    for quantity in filter(curves.__contains__, wanted):
        for time, by_seed in zip(times, curves[quantity].T, strict=True):
            yield over_seeds(quantity, time, by_seed)
    yield over_seeds("reward", None, [Estimate.of(score.rewards) for score in scores])
    yield from (("reward_density", None, *point) for point in density(own.final).T)
    gaps = list(map(compare, scores, reference))
    yield over_seeds("final_gap", None, gaps)
    for seed, gap in enumerate(gaps):
        yield "final_gap_of_seed", seed, None, *gap, *gap.interval
        yield from (("spread_density", seed, *point) for point in own.spread_densities[seed].T)
