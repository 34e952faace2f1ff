"""What the paper says of its method: the identities, the truncation level, and the cost."""

from collections.abc import Mapping

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.studies.claims import Claim
from sigmm_utils.studies.levels import LevelStudy
from sigmm_utils.studies.readings.poisson import SMALL_GAP
from sigmm_utils.studies.trials import Trials
from sigmm_utils.studies.verdicts import NOT_COMPARABLE, OUR_READING

ROUNDING = 1e-9  # a relative difference below this is rounding error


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
                "We check examples numerically; the proof is the paper's.",
            ),
            (
                "The objective is a linear functional of the expected signature (§3.1)",
                objective,
                "For quotes that move between fills, as in the paper's theory.",
            ),
        )
    ]


def level_claims(study: LevelStudy) -> list[Claim]:
    """The statements of §4.1 that the levels of `study` reach, judged at its first penalty."""
    if len(study.levels) < 3:
        return []
    shares, fits = study.shares[0], 100 * study.r_squared[0]
    penalty = f"at a ridge penalty of {study.penalties[0]:g}"

    def gains(says: str, level: int, note: str, **bound: float) -> list[Claim]:
        return [
            Claim(
                says,
                f"The gain in {measure}, {penalty}",
                values[level - 1] - values[level - 2],
                above=bound.get("above", -np.inf),
                below=bound.get("below", np.inf),
                unstated=text,
                digits=3,
            )
            for measure, values, text in (
                ("reward, in % of the expert's", shares, note),
                ("R², in percentage points", fits, ""),
            )
        ]

    best_gain = (study.shares[:, 2] - study.shares[:, 1]).mean(axis=1).max()
    note = (
        f"K = 1 already earns {shares[0].mean():.1f}% here, and K = 2 earns "
        f"{shares[1].mean():.1f}%. The largest gain under any of the {len(study.penalties)} "
        f"penalties that we tried is {best_gain:.2f} points. Unstated: the penalty, the features' "
        "scaling and the times at which quotes are sampled."
    )
    claims = gains("The gain from level K = 2 to K = 3 is substantial (§4.1)", 3, note, above=1)
    says = "K = 3 recovers essentially the full expert reward (§4.1)"
    claims.append(Claim(says, f"Its reward, in % of the expert's, {penalty}", shares[2], above=99))
    if len(study.levels) >= 4:
        claims += gains("K = 4 adds only marginal value (§4.1)", 4, "", below=1)
    return claims


def cost_claims(relative_cost: Floats | None) -> list[Claim]:
    """The statements on computation, from `Study.relative_cost` under one recipe."""
    if relative_cost is None:
        return []
    measure = "Sig-PPO's training time for an event over Sig-REINFORCE's, at equal batch sizes"
    return [
        Claim(
            "Sig-REINFORCE needs less computation than Sig-PPO (§1.3, §4.2)",
            measure,
            relative_cost,
            above=1,
            unstated="We time the Poisson market; §1.3 says this of the Hawkes market. A costlier "
            "critic than ours would only widen the gap.",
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
