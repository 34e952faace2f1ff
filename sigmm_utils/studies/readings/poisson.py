"""What the paper says of its Poisson experiment, in §4.3."""

from collections.abc import Mapping

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.studies.claims import Claim
from sigmm_utils.studies.trials import Trials

REPORTED = {"Sig-REINFORCE": 425.29, "Sig-PPO": 417.73}
REWARD_TOLERANCE = 2  # percent; the paper gives no error, and this covers a few hundred paths
SMALL_GAP = 10  # percent of the optimum; the paper's own rewards are 4.5% and 6.2% below it
SIMILAR = 5  # percent of the expert's figure
STEADY_SHARE = 0.9  # of the horizon; after that the expert narrows its quotes on purpose

TRAINING = "Unstated: step sizes, batch sizes, the length of training and the features' scaling."


def poisson_claims(results: Mapping[str, Trials], optimum: float) -> list[Claim]:
    """The statements of §4.3, measured under one recipe.

    Parameters
    ----------
    results
        The trials of "reinforce", "ppo" and "optimum", which the paper calls the expert.
    optimum
        The exact value of the market, in price units.

    Returns
    -------
    list of Claim
        Each learner is judged by itself. The list is empty if a learner is missing.
    """
    if not {"reinforce", "ppo"} <= results.keys():
        return []
    learners = {"Sig-REINFORCE": results["reinforce"], "Sig-PPO": results["ppo"]}
    expert = results["optimum"]
    return [
        *_rewards(learners, expert, optimum),
        *_trading(learners, expert),
        *_steadiness(learners, expert),
    ]


def _rewards(learners: dict[str, Trials], expert: Trials, optimum: float) -> list[Claim]:
    reinforce, ppo = learners.values()
    error = expert.payoffs[:, :, -1].std() / np.sqrt(1_000)
    sampling = (
        f"Unstated: the number of test paths, so we allow {REWARD_TOLERANCE}% either way. Over "
        f"1,000 paths, the mean realised reward has a standard error of {error:.1f}."
    )
    reported = [
        Claim(
            f"Poisson: {name} earns {reward} (§4.3)",
            "Its mean reward",
            learners[name].reward,
            above=round(reward * (1 - REWARD_TOLERANCE / 100), 1),
            below=round(reward * (1 + REWARD_TOLERANCE / 100), 1),
            unstated=sampling,
            more_is_better=True,
        )
        for name, reward in REPORTED.items()
    ]
    ranking = Claim(
        "Poisson: Sig-REINFORCE earns more than Sig-PPO (§1.3, §4.3)",
        "Sig-REINFORCE's reward minus Sig-PPO's",
        reinforce.reward - ppo.reward,
        above=0,
        unstated="The paper's gap is 7.56; we judge only its sign. Unstated: its error, each "
        "learner's budget, and Sig-PPO's critic, clip range and epochs. Each of ours has its own "
        "default budget; notebook 04 also compares them at equal budgets.",
    )
    highest = [
        Claim(
            "Poisson: the expert earns the most (§4.3)",
            f"The expert's reward minus {name}'s",
            expert.reward - trials.reward,
            above=0,
        )
        for name, trials in learners.items()
    ]
    small_gaps = [
        Claim(
            "Poisson: both learners come close to the expert's reward (§1.3, §4.3)",
            f"{name}'s shortfall, in % of the optimum",
            100 * (1 - trials.reward / optimum),
            below=SMALL_GAP,
            unstated="The paper calls the gap small, and its own rewards are 4.5% and 6.2% below "
            "the optimum that we compute for its market.",
        )
        for name, trials in learners.items()
    ]
    return [*reported, ranking, *highest, *small_gaps]


def _trading(learners: dict[str, Trials], expert: Trials) -> list[Claim]:
    reinforce, ppo = learners.values()
    similar = [
        Claim(
            "Poisson: the two learners trade in a very similar way (§4.3)",
            f"{name}: Sig-REINFORCE's minus Sig-PPO's, in % of the expert's",
            100 * (getattr(reinforce, field) - getattr(ppo, field)) / getattr(expert, field).mean(),
            above=-SIMILAR,
            below=SIMILAR,
        )
        for name, field in (("Fills", "total_fills"), ("Mean spread", "mean_spread"))
    ]
    unfinished = (
        "The nearer a learner comes to the optimum, the smaller this difference must be. "
        "Unstated: how long the paper's learners trained."
    )
    wider = [
        Claim(
            "Poisson: both learners quote wider spreads than the expert (§4.3)",
            f"{name}'s mean spread minus the expert's",
            trials.mean_spread - expert.mean_spread,
            above=0,
            unstated=unfinished,
            digits=3,
        )
        for name, trials in learners.items()
    ]
    fewer = [
        Claim(
            "Poisson: both learners trade less than the expert (§4.3)",
            f"{name}'s fills in an episode minus the expert's",
            trials.total_fills - expert.total_fills,
            below=0,
            unstated=unfinished,
        )
        for name, trials in learners.items()
    ]
    return [*similar, *wider, *fewer]


def _steadiness(learners: dict[str, Trials], expert: Trials) -> list[Claim]:
    varied = {name: _deviations(trials) for name, trials in learners.items()}
    reinforce, ppo = varied.values()
    readings = (
        "Unstated: which variance is meant, so we judge three. The average offset is what the "
        "paper's figure plots. We leave out the last tenth of the horizon, where the expert "
        "narrows its quotes on purpose."
    )
    against_expert = [
        Claim(
            "Poisson: both learners' quotes vary more than the expert's (§4.3)",
            f"Standard deviation of {quote}: {name}'s minus the expert's",
            varied[name][quote] - steady,
            above=0,
            unstated=readings,
            digits=3,
        )
        for quote, steady in _deviations(expert).items()
        for name in learners
    ]
    between_learners = [
        Claim(
            "Poisson: Sig-REINFORCE's quotes vary slightly less than Sig-PPO's (§4.3)",
            f"Standard deviation of {quote}: Sig-REINFORCE's minus Sig-PPO's",
            reinforce[quote] - ppo[quote],
            below=0,
            unstated=f"The same three readings. {TRAINING}",
            digits=3,
        )
        for quote in reinforce
    ]
    return [*against_expert, *between_learners]


def _deviations(trials: Trials) -> dict[str, Floats]:
    return {
        "the average offset over time": trials.average_offset_std(STEADY_SHARE),
        "an offset over episodes and time": trials.offset_std_until(STEADY_SHARE),
        "the spread over episodes and time": trials.spread_std(until=STEADY_SHARE),
    }
