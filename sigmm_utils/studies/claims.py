"""A statement of the paper, put as a number that is measured over seeds and judged by one rule."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sigmm_utils.market import Hawkes, Market
from sigmm_utils.studies.intervals import pooled, with_interval
from sigmm_utils.studies.verdicts import DO_NOT_APPLY, FAILS, HOLDS, QUICK, UNDECIDED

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
        That number, or an `Estimate` of it, for each seed.
    above, below
        The ends of the range in which the statement is true.
    unstated
        A note, such as what the paper leaves open that could explain a difference.
    exact
        Whether `values` is one number without sampling error, such as a rounding error.
    setup
        A phrase for a choice that the paper leaves open, if we measure the statement under several.

    Examples
    --------
    >>> Claim("A beats B", "A minus B", [0.9, 1.0, 1.1], above=0).verdict
    'holds'
    """

    says: str
    measure: str
    values: Any
    above: float = -math.inf
    below: float = math.inf
    unstated: str = ""
    exact: bool = False
    setup: str = ""

    def __post_init__(self) -> None:
        if not len(self.values) or not np.isfinite(pooled(self.values).mean):
            raise ValueError(f"values must be finite, one for each seed, got {self.values!r:.80}")

    @property
    def verdict(self) -> str:
        """Where the 95% interval of the values lies, relative to the range. See `RULE`."""
        if len(self.values) == 1 and not self.exact:  # one training says nothing of the next
            return UNDECIDED
        low, high = (self.values[0],) * 2 if self.exact else pooled(self.values).interval
        if self.above < low and high < self.below:
            return HOLDS
        return FAILS if self.below <= low or high <= self.above else UNDECIDED

    @property
    def reason(self) -> str:
        """What a reader who sees the interval may want to know of the verdict, or nothing."""
        found, seeds = pooled(self.values), len(self.values)
        if self.verdict == HOLDS and -math.inf < self.above < 0 < self.below and found.sign:
            return "the gap is real, but small enough to lie within the range"
        if self.verdict != UNDECIDED or seeds == 1:
            return ""
        distance = min(abs(found.mean - self.above), abs(found.mean - self.below))
        needed = max(seeds * (2 * found.stderr / (distance or 1e-9)) ** 2, seeds) + 2
        return f"at this mean, about {float(f'{needed:.2g}'):,.0f} seeds would decide it"

    @property
    def true_if(self) -> str:
        """The range, in words."""
        if math.isinf(self.below):
            return f"above {self.above:g}"
        if math.isinf(self.above):
            return f"below {self.below:g}"
        return f"{self.above:g} to {self.below:g}"


def judge(
    claims: Iterable[Claim], market: Market | None, **parameters: Any
) -> list[dict[str, str]]:
    """Give each claim its verdict, if it was measured in the paper's own setting.

    Parameters
    ----------
    claims
        The measured claims.
    market
        Where they were measured, or None for statements that are made for every market.
    **parameters
        The notebook's. `departure` reads some, and under `quick` the verdicts are marked as such.

    Returns
    -------
    list of dict
        One row of text for each claim, for `claims_table` and `report.attach("claims", rows)`.

    Examples
    --------
    >>> claim = Claim("A beats B", "A minus B", [0.9, 1.0, 1.1], above=0)
    >>> judge([claim], sm.Market(tick=5))[0]["verdict"]
    "another tick: the paper's numbers do not apply"
    """
    respect = "" if market is None else departure(market, parameters)
    withheld = respect and f"another {respect}{DO_NOT_APPLY}"
    return [
        {
            "says": claim.says,
            "measure": claim.measure + ("" if claim.exact else f" (n = {len(claim.values)})"),
            "measured": f"{claim.values[0]:.2g}" if claim.exact else with_interval(claim.values),
            "true_if": claim.true_if,
            "verdict": (withheld or claim.verdict) + QUICK * bool(parameters.get("quick")),
            "reason": "" if withheld else claim.reason,
            "unstated": claim.unstated,
            "setup": claim.setup,
        }
        for claim in claims
    ]


def departure(market: Market, parameters: Mapping[str, Any]) -> str:
    """The first respect in which a run differs from the paper's experiments, if there is one."""
    differs = {
        "market": replace(market, tick=None) not in PAPER_MARKETS,
        "tick": market.tick not in PAPER_TICKS,
        "level": parameters.get("level", PAPER_LEVEL) != PAPER_LEVEL,
        "signature": parameters.get("letters") or parameters.get("memory"),
        "way of quoting": (parameters.get("requote_interval") or math.inf) < market.horizon,
    }
    return next((respect for respect, found in differs.items() if found), "")
