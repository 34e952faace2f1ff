"""What the paper says of its Hawkes experiment, in §4.4."""

from collections.abc import Mapping

import numpy as np

from sigmm_utils.studies.claims import Claim
from sigmm_utils.studies.readings.poisson import REWARD_TOLERANCE, TRAINING
from sigmm_utils.studies.trials import Trials

SAME_SHAPE = 2  # percent of the mean spread


def hawkes_claims(results: Mapping[str, Trials], optimum: float) -> list[Claim]:
    """The statements of §4.4, measured under one recipe.

    Parameters
    ----------
    results
        The trials of "reinforce", "ppo" and "optimum".
    optimum
        The value of the market, in price units.

    Returns
    -------
    list of Claim
        The list is empty if a learner is missing.
    """
    if not {"reinforce", "ppo"} <= results.keys():
        return []
    reinforce, ppo = results["reinforce"], results["ppo"]
    error = 100 * results["optimum"].payoffs[:, :, -1].std() / np.sqrt(1_000) / optimum
    curve_gap = np.nanmean(reinforce.spreads, axis=1) - np.nanmean(ppo.spreads, axis=1)
    return [
        Claim(
            "Hawkes: the two learners' rewards are statistically indistinguishable (§4.4)",
            "Sig-REINFORCE's reward minus Sig-PPO's, in % of the optimum",
            100 * (reinforce.reward - ppo.reward) / optimum,
            above=-REWARD_TOLERANCE,
            below=REWARD_TOLERANCE,
            unstated="Enough paths tell any two rewards apart, so we ask for a gap that 1,000 "
            f"paths would not show: their mean has a standard error of {error:.1f}%. Unstated: "
            "the number of paths, and σ, η and the cap, which we take from the Poisson market.",
        ),
        Claim(
            "Hawkes: Sig-REINFORCE's spread varies slightly less than Sig-PPO's (§4.4)",
            "Standard deviation of the spread between episodes, at one time: Sig-REINFORCE's minus "
            "Sig-PPO's",
            reinforce.spread_std_at_a_time() - ppo.spread_std_at_a_time(),
            below=0,
            unstated=f"{TRAINING} Sig-PPO's critic is unstated too.",
            digits=3,
        ),
        Claim(
            "Hawkes: Sig-REINFORCE's spread varies less especially near the horizon (§4.4)",
            "The same difference, over the last tenth of the horizon",
            reinforce.spread_std_at_a_time(since=0.9) - ppo.spread_std_at_a_time(since=0.9),
            below=0,
            unstated="We ask only that it varies less there, and not that the gap widens.",
            digits=3,
        ),
        Claim(
            "Hawkes: Sig-PPO's spread seems a bit more bimodal than Sig-REINFORCE's (§4.4)",
            "The mass that fills the valleys of the spread's density, in %: Sig-PPO's minus "
            "Sig-REINFORCE's",
            100 * (ppo.bimodality - reinforce.bimodality),
            above=0,
            unstated="The paper offers this as an impression of its figure, and the measure is "
            "ours. Unstated: the times at which the spread is sampled.",
        ),
        Claim(
            "Hawkes: Sig-REINFORCE's average spread is slightly wider than Sig-PPO's (§4.4)",
            "Sig-REINFORCE's mean spread minus Sig-PPO's",
            reinforce.mean_spread - ppo.mean_spread,
            above=0,
            unstated=f"Sig-PPO's mean spread is {ppo.mean_spread.mean():.1f}. Our two learners "
            "have different budgets. Unstated: how long the paper's trained, and from which "
            "quotes.",
            digits=3,
        ),
        Claim(
            "Hawkes: the two learners' average quotes have consistent shapes in time (§4.4)",
            "Standard deviation over time of the gap between their average spreads, in % of "
            "Sig-PPO's mean spread",
            100 * np.nanstd(curve_gap, axis=1) / np.abs(ppo.mean_spread),
            below=SAME_SHAPE,
            unstated="A constant gap does not count.",
        ),
    ]
