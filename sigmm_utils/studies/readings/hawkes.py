"""What the paper says of its Hawkes experiment, in §4.4."""

from collections.abc import Mapping

import numpy as np

from sigmm_utils.studies.claims import Claim
from sigmm_utils.studies.readings.poisson import REWARD_TOLERANCE
from sigmm_utils.studies.trials import Trials

SAME_SHAPE = 2  # percent of the mean spread


def hawkes_claims(results: Mapping[str, Trials], optimum: float) -> list[Claim]:
    """The statements of §4.4, measured under one recipe.

    Parameters
    ----------
    results
        The trials of "reinforce" and "ppo". If one is missing, the list is empty.
    optimum
        The value of the market, in price units.
    """
    if not {"reinforce", "ppo"} <= results.keys():
        return []
    reinforce, ppo = results["reinforce"], results["ppo"]
    curve_gap = np.nanmean(reinforce.spreads, axis=1) - np.nanmean(ppo.spreads, axis=1)
    steadier = [
        Claim(
            "Hawkes: Sig-REINFORCE's spread varies slightly less than Sig-PPO's, especially near "
            "the horizon (§4.4)",
            f"Standard deviation of the spread between episodes, over {span}: Sig-REINFORCE's "
            "minus Sig-PPO's",
            reinforce.spread_std_at_a_time(since) - ppo.spread_std_at_a_time(since),
            below=0,
        )
        for span, since in (("the whole horizon", 0.0), ("its last tenth", 0.9))
    ]
    return [
        Claim(
            "Hawkes: the two learners' rewards are statistically indistinguishable (§4.4)",
            "Sig-REINFORCE's reward minus Sig-PPO's, in % of the optimum",
            100 * (reinforce.reward - ppo.reward) / optimum,
            above=-REWARD_TOLERANCE,
            below=REWARD_TOLERANCE,
            unstated="Enough paths tell any two rewards apart, so we ask for a gap that about "
            "1,000 would not show. By default Sig-REINFORCE trains on three times Sig-PPO's "
            "episodes. We take σ, η and the cap from the Poisson market.",
        ),
        *steadier,
        Claim(
            "Hawkes: Sig-PPO's spread seems a bit more bimodal than Sig-REINFORCE's (§4.4)",
            "The mass that fills the valleys of the spread's density, in %: Sig-PPO's minus "
            "Sig-REINFORCE's",
            100 * (ppo.bimodality - reinforce.bimodality),
            above=0,
            unstated="The paper offers this as an impression, and the measure is ours.",
        ),
        Claim(
            "Hawkes: Sig-REINFORCE's average spread is slightly wider than Sig-PPO's (§4.4)",
            "Sig-REINFORCE's mean spread minus Sig-PPO's",
            reinforce.mean_spread - ppo.mean_spread,
            above=0,
            unstated="The paper does not say how long its learners trained.",
        ),
        Claim(
            "Hawkes: the two learners' average quotes have consistent shapes in time (§4.4)",
            "Standard deviation over time of the gap between their spreads, in % of the spread",
            100 * np.nanstd(curve_gap, axis=1) / np.abs(ppo.mean_spread),
            below=SAME_SHAPE,
            unstated="The paper judges by eye. The measure and its limit are ours, and strict: "
            "they compare single trainings, whose noise counts as a difference of shape.",
        ),
    ]
