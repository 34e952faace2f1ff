"""A statement of the paper, put as a number that is measured over seeds and judged by one rule."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sigmm_utils._support import checks
from sigmm_utils.market import Hawkes, Market
from sigmm_utils.studies import verdicts
from sigmm_utils.studies.intervals import interval, markdown_table, with_interval
from sigmm_utils.studies.verdicts import COLUMNS, RULE, claims_table

__all__ = [
    "COLUMNS",
    "RULE",
    "Claim",
    "claims_table",
    "interval",
    "judge",
    "markdown_table",
    "with_interval",
]

PAPER_MARKETS = (Market(), Market(flow=Hawkes()))
PAPER_TICKS = (0.01, None)  # its experiments have a tick of 0.01, and its equations have none
PAPER_LEVEL = 3


@dataclass(frozen=True)
class Claim:
    """A statement of the paper, read as: a measured number lies within a range.

    Parameters
    ----------
    says
        The statement. Claims with the same words are rows of one statement.
    measure
        The number that tests it, in words and with its unit.
    values
        That number, measured once for each seed.
    above, below
        The ends of the range in which the statement is true. At least one must be given.
    unstated
        A note, such as what the paper leaves open that could explain a difference.
    digits
        The decimals to show.
    more_is_better
        Whether a result above the range is to be called "exceeded", and not a failure.
    exact
        Whether `values` is one number without sampling error, such as a rounding error.
    withheld
        "not comparable" or "our reading", to show the number and pass no verdict on the paper.
    setup
        A name for a choice that the paper leaves open, if the statement is measured under several.

    Examples
    --------
    >>> Claim("A beats B", "A minus B", [0.9, 1.0, 1.1], above=0).verdict
    'holds'
    """

    says: str
    measure: str
    values: ArrayLike
    above: float = -math.inf
    below: float = math.inf
    unstated: str = ""
    digits: int = 2
    more_is_better: bool = False
    exact: bool = False
    withheld: str = ""
    setup: str = ""

    def __post_init__(self) -> None:
        values = np.asarray(self.values, dtype=float)
        if values.ndim != 1 or not values.size or not np.isfinite(values).all():
            raise ValueError(
                f"values must be one finite number for each seed, got {self.values!r:.80}"
            )
        if self.exact and values.size > 1:
            raise ValueError(f"values must be one number in an exact claim, got {values.size}")
        if not self.above < self.below or (math.isinf(self.above) and math.isinf(self.below)):
            raise ValueError(
                f"above and below must bound a range, got {self.above} and {self.below}"
            )
        if self.withheld:
            reasons = (verdicts.NOT_COMPARABLE, verdicts.OUR_READING)
            checks.one_of("withheld", self.withheld, reasons)

    @property
    def verdict(self) -> str:
        """Where the 95% interval of the values lies, relative to the range. See `RULE`."""
        if self.withheld:
            return self.withheld
        low, high = (self._mean, self._mean) if self.exact else interval(self.values)
        if self.above < low and high < self.below:
            return verdicts.HOLDS
        if self.below <= low:
            return verdicts.EXCEEDED if self.more_is_better else verdicts.FAILS
        return verdicts.FAILS if high <= self.above else verdicts.UNDECIDED

    @property
    def true_if(self) -> str:
        """The range, in words."""
        if math.isinf(self.below):
            return f"above {self.above:g}"
        if math.isinf(self.above):
            return f"below {self.below:g}"
        return f"{self.above:g} to {self.below:g}"

    @property
    def measured(self) -> str:
        """The mean of the values, with its interval if it has one."""
        return f"{self._mean:.1e}" if self.exact else with_interval(self.values, self.digits)

    @property
    def _mean(self) -> float:
        return float(np.mean(np.asarray(self.values)))


def judge(
    claims: Iterable[Claim],
    market: Market | None,
    *,
    quick: bool,
    level: int = PAPER_LEVEL,
    requote_interval: float | None = None,
    recipe: str | None = None,
) -> list[dict[str, str]]:
    """Give each claim its verdict, if it was measured in the paper's own setting.

    Parameters
    ----------
    claims
        The measured claims.
    market
        Where they were measured, or None for statements that are made for every market.
    quick
        Whether the run was a quick one, whose verdicts are marked as such.
    level
        The truncation level of the policies.
    requote_interval
        The seconds between requotes on a clock. The paper requotes only at fills.
    recipe
        "paper" or "tuned", if the claims are about learners.

    Returns
    -------
    list of dict
        One row of text for each claim, for `claims_table` and `report.attach("claims", rows)`.

    Examples
    --------
    >>> claim = Claim("A beats B", "A minus B", [0.9, 1.0, 1.1], above=0)
    >>> judge([claim], sm.Market(tick=5), quick=False)[0]["verdict"]
    "another tick: the paper's numbers do not apply"
    """
    labels = verdicts.RECIPE_LABELS
    under = {} if recipe is None else {"recipe": checks.one_of("recipe", recipe, labels)}
    departure = "" if market is None else _departure(market, level, requote_interval)

    def verdict(claim: Claim) -> str:
        if departure and claim.withheld != verdicts.OUR_READING:
            return f"another {departure}{verdicts.DO_NOT_APPLY}"
        return claim.verdict

    return [
        {
            "says": claim.says,
            "measure": claim.measure + ("" if claim.exact else f" (n = {np.size(claim.values)})"),
            "measured": claim.measured,
            "true_if": claim.true_if,
            "verdict": verdict(claim) + (verdicts.QUICK if quick else ""),
            "unstated": claim.unstated,
            **under,
            **({"setup": claim.setup} if claim.setup else {}),
        }
        for claim in claims
    ]


def _departure(market: Market, level: int, requote_interval: float | None) -> str:
    """The first respect in which a run differs from the paper's experiments, if there is one."""
    differs = {
        "market": replace(market, tick=None) not in PAPER_MARKETS,
        "tick": market.tick not in PAPER_TICKS,
        "level": level != PAPER_LEVEL,
        "way of quoting": requote_interval is not None and requote_interval < market.horizon,
    }
    return next((respect for respect, found in differs.items() if found), "")
