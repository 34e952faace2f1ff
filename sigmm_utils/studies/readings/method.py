"""What the paper says of its method: the identities, the truncation level, and the cost."""

from collections.abc import Mapping

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.studies.claims import Claim
from sigmm_utils.studies.levels import LevelStudy
from sigmm_utils.studies.readings.poisson import SMALL_GAP
from sigmm_utils.studies.trials import Trials
from sigmm_utils.studies.verdicts import OUR_READING

ROUNDING = 1e-9  # a relative difference below this is rounding error
SUBSTANTIAL = 1  # percent of the expert's reward
ORDER_OF_MAGNITUDE = 5, 20  # a ratio within a factor of two of ten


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

    The paper gives no ridge penalty, so each is judged at the first penalty of `study`, and again
    at each penalty on raw features.
    """
    note = (
        "The paper gives neither the penalty nor the features' scaling. We searched for the one on "
        "raw features, as the nearest to its pattern. The line between a substantial gain and a "
        f"marginal one, {SUBSTANTIAL}%, is ours, so a verdict near it says little."
    )
    gains = np.diff(study.shares, axis=1, prepend=np.nan)
    readings: list[tuple[str, str, Floats, int, float, float]] = [
        ("The gain from K = 2 to K = 3 is substantial", "gain", gains, 3, SUBSTANTIAL, np.inf),
        (
            "K = 3 recovers essentially the full expert reward",
            "reward",
            study.shares,
            3,
            99,
            np.inf,
        ),
        ("K = 4 adds only marginal value", "gain", gains, 4, -np.inf, SUBSTANTIAL),
    ]
    rows = sorted({0, *range(len(study.penalties) - study.raw, len(study.penalties))})
    return [
        Claim(
            f"{says} (§4.1)",
            f"Level {level}'s {kind}, in % of the expert's value, at a ridge penalty of "
            f"{study.labels[row]}",
            values[row, level - 1],
            above,
            below,
            unstated=note * (says == readings[0][0]),
            setup=study.labels[row],
        )
        for says, kind, values, level, above, below in readings
        for row in rows
        if level in study.levels
    ]


def cost_claims(relative_cost: Floats | None, critic: str = "linear") -> list[Claim]:
    """The statements on computation, from `Study.relative_cost` with this `critic` for Sig-PPO."""
    if relative_cost is None:
        return []
    return [
        Claim(
            f"At matched budgets, Sig-PPO costs {how_much} than Sig-REINFORCE ({where})",
            f"Sig-PPO's time for an event over Sig-REINFORCE's, with a {critic} critic",
            relative_cost,
            above,
            below,
            unstated="Times depend on the code and the machine, and the ratio grows with Sig-PPO's "
            "epochs and network, which the paper does not give. We time the Poisson market, while "
            "§1.3 speaks of the Hawkes market.",
            digits=1,
            setup=critic,
        )
        for how_much, where, (above, below) in (
            ("more", "§1.3, §4.2", (1, np.inf)),
            ("an order of magnitude more", "§4.2", ORDER_OF_MAGNITUDE),
        )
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
        "The reward of the reconstructed Sig-PPO without that term, in % of the optimum",
        100 * without_term.reward / optimum,
        below=100 - SMALL_GAP,
        unstated="The paper says that Sig-PPO treats the policy as a black-box density. If its "
        "offsets are random actions, its ratio sees what a wider quote earns, and it needs no such "
        "term. So this row says nothing against the paper's result.",
        withheld=OUR_READING,
    )
