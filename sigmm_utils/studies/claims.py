"""The paper's claims, each put as a number, measured over seeds and judged by one rule."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from sigmm_utils.market import Hawkes, Market

PAPER_MARKETS = (Market(), Market(flow=Hawkes()))
PAPER_LEVEL = 3

RULE = (
    "Each claim is put as a number and a range in which the claim is true. We measure the number "
    "once for each seed and take the 95% Student interval of its mean. The claim **holds** if the "
    "whole interval lies in the range, **does not hold** if none of it does, and is **undecided** "
    "otherwise."
)
COLUMNS = {
    "says": "The paper says",
    "measure": "We measure",
    "measured": "Mean [95% interval]",
    "true_if": "True if",
    "verdict": "Verdict",
    "unstated": "What the paper leaves unstated",
}


def interval(values: ArrayLike) -> tuple[float, float]:
    """The 95% Student interval of the mean of independent `values`; unbounded for a single one."""
    sample = np.asarray(values, dtype=float)
    if sample.size < 2:
        return -math.inf, math.inf
    margin = stdtrit(sample.size - 1, 0.975) * sample.std(ddof=1) / math.sqrt(sample.size)
    return float(sample.mean() - margin), float(sample.mean() + margin)


def with_interval(values: ArrayLike, digits: int = 2) -> str:
    """The mean of one value a seed, as in "444.10 [443.82, 444.38]"."""
    mean, (low, high) = np.mean(np.asarray(values)), interval(values)
    bounds = "(one seed)" if math.isinf(low) else f"[{low:z.{digits}f}, {high:z.{digits}f}]"
    return f"{mean:z.{digits}f} {bounds}"


@dataclass(frozen=True)
class Claim:
    """What the paper `says`, read as: the `measure` lies `above` one bound and `below` another.

    `values` has that measure once for each seed. `unstated` is what the paper leaves open that
    could explain a difference.
    """

    says: str
    measure: str
    values: ArrayLike
    above: float = -math.inf
    below: float = math.inf
    unstated: str = ""
    digits: int = 2

    def __post_init__(self) -> None:
        values = np.asarray(self.values, dtype=float)
        if values.ndim != 1 or not values.size or not np.isfinite(values).all():
            raise ValueError(f"values must be one finite number a seed, got {self.values!r:.80}")
        if not self.above < self.below or (math.isinf(self.above) and math.isinf(self.below)):
            raise ValueError(
                f"above and below must bound a range, got {self.above} and {self.below}"
            )

    @property
    def verdict(self) -> str:
        """By `RULE`."""
        low, high = interval(self.values)
        if self.above < low and high < self.below:
            return "holds"
        return "does not hold" if high <= self.above or self.below <= low else "undecided"

    @property
    def true_if(self) -> str:
        if math.isinf(self.below):
            return f"above {self.above:g}"
        if math.isinf(self.above):
            return f"below {self.below:g}"
        return f"{self.above:g} to {self.below:g}"


def judge(
    claims: Iterable[Claim], market: Market, *, quick: bool, level: int = PAPER_LEVEL
) -> list[dict[str, str]]:
    """The ledger's rows, for `report.attach("claims", rows)` and `claims_table`.

    Only the paper's own market and level get a verdict, and a `quick` run's is marked.
    """

    def verdict(claim: Claim) -> str:
        if replace(market, tick=None) not in PAPER_MARKETS:
            return "another market: the paper's numbers do not apply"
        if level != PAPER_LEVEL:
            return "another level: the paper's numbers do not apply"
        return claim.verdict

    return [
        {
            "says": claim.says,
            "measure": f"{claim.measure} (n = {np.size(claim.values)})",
            "measured": with_interval(claim.values, claim.digits),
            "true_if": claim.true_if,
            "verdict": verdict(claim) + (" (quick run)" if quick else ""),
            "unstated": claim.unstated,
        }
        for claim in claims
    ]


def claims_table(rows: Iterable[Mapping[str, str]]) -> str:
    """The rows that `judge` gives, in Markdown."""
    return markdown_table([*COLUMNS.values()], ([row[key] for key in COLUMNS] for row in rows))


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        escaped = (" ".join(cell.replace("|", r"\|").split()) for cell in cells)
        return f"| {' | '.join(escaped)} |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])
