"""What the paper says of its method: the identities, the truncation level, and the cost."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.studies.claims import Claim
from sigmm_utils.studies.levels import LevelStudy
from sigmm_utils.studies.readings.poisson import SMALL_GAP
from sigmm_utils.studies.trials import Trials
from sigmm_utils.studies.verdicts import NOT_COMPARABLE, OUR_READING

ROUNDING = 1e-9  # a relative difference below this is rounding error
SUBSTANTIAL = 1  # percentage point, of the reward or of R²


def theory_claims(integrals: Mapping[str, float], objective: Mapping[str, float]) -> list[Claim]:
    """The paper's identities, from the relative difference between the two sides of each check.

    Parameters
    ----------
    integrals
        The checks of stochastic integrals as pairings, by name.
    objective
        The checks of the reward and its gradient as pairings, by name.
    """
    return [
        Claim(
            says,
            f"The largest relative difference between the two sides of {len(gaps)} identities",
            [np.max([*gaps.values()])],
            below=ROUNDING,
            unstated=note,
            exact=True,
        )
        for says, gaps, note in (
            (
                "Integrals of signature-linear quotes are linear in the signature (§2.4)",
                integrals,
                "We check examples numerically, and do not check the proof.",
            ),
            (
                "The objective is pseudo-linear: a pairing with the expected signature (§3.1)",
                objective,
                "For quotes that move between fills, as in the paper's theory.",
            ),
        )
    ]


def level_claims(study: LevelStudy) -> list[Claim]:
    """The statements of §4.1, as far as the levels of `study` reach.

    What a level can represent is judged at the study's first penalty. The gain from level 2 to
    level 3 can come from the penalty itself, so it is also judged at each penalty on raw features.
    """
    if len(study.levels) < 3:
        return []
    says = "The gain from level K = 2 to K = 3 is substantial (§4.1)"
    note = (
        "Unstated: the penalty, the features' scaling and the times at which quotes are sampled. "
        "Our features are standardised unless called raw. The inventory is a difference of two "
        "level-1 terms, and the expert's quotes are nearly linear in it."
    )
    claims = _gains(study, 0, 3, says, note, above=SUBSTANTIAL)
    note = (
        "We looked through several scalings and penalties for one that gives the paper's pattern. "
        "Under a heavy penalty, longer words can make up for what it takes from the short ones."
    )
    raw = range(len(study.penalties) - study.raw, len(study.penalties))
    for row in raw:
        claims += _gains(study, row, 3, says, note, above=SUBSTANTIAL)

    def at_raw(values: Floats) -> str:
        return " ".join(
            f"At a penalty of {study.labels[row]} it is {values[row].mean():.1f}." for row in raw
        )

    claims.append(
        Claim(
            "K = 3 recovers essentially the full expert reward (§4.1)",
            f"Its reward, in % of the expert's, at a ridge penalty of {study.labels[0]}",
            study.shares[0, 2],
            above=100 - SUBSTANTIAL,
            unstated=at_raw(study.shares[:, 2]),
        )
    )
    if len(study.levels) >= 4:
        says, note = (
            "K = 4 adds only marginal value (§4.1)",
            at_raw(np.diff(study.shares, 1, 1)[:, 2]),
        )
        claims += _gains(study, 0, 4, says, note, below=SUBSTANTIAL)
    return claims


def _gains(
    study: LevelStudy, row: int, level: int, says: str, note: str = "", **bound: Any
) -> list[Claim]:
    """What `level` adds to the one below at the penalty in `row`, by the paper's two measures."""
    earned = ", ".join(f"{share:.1f}%" for share in study.shares[row].mean(axis=1))
    note = note and f"Levels 1 to {len(study.levels)} earn {earned}. {note}"
    return [
        Claim(
            says,
            f"The gain in {measure}, at a ridge penalty of {study.labels[row]}",
            values[level - 1] - values[level - 2],
            unstated=text,
            digits=3,
            setup=study.labels[row],
            **bound,
        )
        for measure, values, text in (
            ("reward, in % of the expert's", study.shares[row], note),
            ("R², in percentage points", 100 * study.r_squared[row], ""),
        )
    ]


def cost_claims(relative_cost: Floats | None) -> list[Claim]:
    """The statements on computation, from `Study.relative_cost` under one recipe."""
    if relative_cost is None:
        return []
    measure = "Sig-PPO's training time for an event over Sig-REINFORCE's, at equal batch sizes"
    return [
        Claim(
            "At matched budgets, Sig-REINFORCE costs less than Sig-PPO (§4.2)",
            measure,
            relative_cost,
            above=1,
            unstated="Matched budgets mean equal numbers of events. By default our Sig-REINFORCE "
            "takes more events than our Sig-PPO, which can cancel the saving; notebook 04 gives "
            "the cost of whole trainings. A costlier critic than ours would widen the gap.",
            digits=1,
        ),
        Claim(
            "Sig-PPO costs an order of magnitude more, at matched budgets (§4.2)",
            measure,
            relative_cost,
            above=5,
            below=20,
            unstated="Our critic is one least-squares solve. The paper calls Sig-PPO a deep-RL "
            "baseline, so its critic is probably a neural network, which would cost more.",
            digits=1,
            withheld=NOT_COMPARABLE,
        ),
    ]


def surrogate_reading(without_term: Trials, optimum: float) -> Claim:
    """Why both recipes add the explicit term to Sig-PPO. This is no statement of the paper.

    Parameters
    ----------
    without_term
        Sig-PPO trained with `explicit_term=False`.
    optimum
        The exact value of the market, in price units.
    """
    return Claim(
        "Our reading, not the paper's words: if the quotes are deterministic, the surrogate of "
        "§4.2 needs Algorithm 1's explicit term to come close to the optimum",
        "The reward of Sig-PPO as written but without that term, in % of the optimum",
        100 * without_term.reward / optimum,
        below=100 - SMALL_GAP,
        unstated="The paper says that Sig-PPO treats the policy as a black-box density. If its "
        "offsets are random actions, its ratio sees what a wider quote earns, and it needs no such "
        "term. So this row says nothing against the paper's result.",
        withheld=OUR_READING,
    )
