"""How we read each statement of the paper: the number that tests it, and the range that it needs.

Each function takes the results of one experiment and returns its claims, ready for `judge`.
"""

from sigmm_utils.studies.readings.hawkes import hawkes_claims
from sigmm_utils.studies.readings.method import (
    cost_claims,
    level_claims,
    surrogate_reading,
    theory_claims,
)
from sigmm_utils.studies.readings.poisson import poisson_claims, ranking_claim

__all__ = [
    "cost_claims",
    "hawkes_claims",
    "level_claims",
    "poisson_claims",
    "ranking_claim",
    "surrogate_reading",
    "theory_claims",
]
