"""The tidy tables from which the paper's figures are drawn. docs/your-paper.md describes them.

It imports no simulator, so that drawing a figure again need not wait for one.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sigmm_utils.studies.intervals import pooled

TABLE_COLUMNS = ["series", "quantity", "seed", "x", "value", "stderr", "low", "high"]
PERCENTILES = (5, 25, 75, 95)
BANDS = [f"realised_percentile_{each}" for each in PERCENTILES]
QUANTITIES = {
    1: ["r_squared", "share"],
    2: ["fills", "fills_gap", "ask", "bid"],
    3: ["realised", *BANDS, "reward_density", "reward", "reward_gap"],
    4: ["reward_density", "reward", "final_gap", "final_gap_of_seed"],
    5: ["spread", "spread_std", "spread_density"],
}

Row = tuple[Any, ...]


def tidy(rows: Iterable[Row]) -> pd.DataFrame:
    """Rows as a table, in which a short row ends in empty cells. So does one that has no bound."""
    cells = [dict(zip(TABLE_COLUMNS, row, strict=False)) for row in rows]
    table = pd.DataFrame(cells, columns=TABLE_COLUMNS)
    return table.astype(dict.fromkeys(TABLE_COLUMNS[2:], float)).replace([np.inf, -np.inf], np.nan)


def over_seeds(quantity: str, x: float | None, by_seed: Iterable[Any]) -> Row:
    """A row for the mean over seeds at one point, with its error and its 95% interval."""
    found = pooled(by_seed)
    return quantity, None, x, *found, *found.interval
