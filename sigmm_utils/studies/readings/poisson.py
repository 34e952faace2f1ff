"""What the paper says of its Poisson experiment, in §4.3."""

from collections.abc import Mapping

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.simulation import simulate
from sigmm_utils.studies.claims import Claim
from sigmm_utils.studies.trials import Trials

REPORTED = {"Sig-REINFORCE": 425.29, "Sig-PPO": 417.73}
REWARD_TOLERANCE = 2  # percent; the paper gives no error, and this covers a few hundred paths
SMALL_GAP = 10  # percent of the optimum; the paper's own rewards are 4.5% and 6.2% below it
SIMILAR = 5  # percent of the expert's figure
STEADY_SHARE = 0.9  # of the horizon; after that the expert narrows its quotes on purpose
TEST_PATHS, PRICE_STEPS = 1_000, 300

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


def frozen_price_std(inventory: Floats, step_penalty: float) -> float:
    """How far the mean of ηI² moves from one price path to another, if all episodes share it.

    That mean is a quadratic form in the path's Gaussian steps, so its variance has a closed form.

    Parameters
    ----------
    inventory
        What is held through each step, by episode and step.
    step_penalty
        ησ² times the length of a step.
    """
    moments = inventory.T @ inventory / len(inventory)
    return float(np.sqrt(2) * step_penalty * np.linalg.norm(moments))


def _sampling_note(expert: Trials) -> str:
    market, score = expert.market, expert.scores[0]
    step, paths = market.horizon / PRICE_STEPS, min(TEST_PATHS, len(expert.payoffs[0]))
    held = simulate(market, score.policy, paths, score.seed).at(step * np.arange(PRICE_STEPS))
    frozen = frozen_price_std(held.inventory.astype(float), market.inventory_penalty * step)
    error = expert.payoffs[:, :, -1].std() / np.sqrt(TEST_PATHS)
    return (
        f"Unstated: the number of test paths, so we allow {REWARD_TOLERANCE}% either way. Over "
        f"{TEST_PATHS:,} paths, each with its own price, the mean realised reward has a standard "
        f"error of {error:.1f}. But §4.1 freezes one price path for a batch. If the test paths "
        f"share one, the mean moves by about {frozen:.0f} (one standard deviation) from one such "
        "path to another, and part or all of our lead may be the luck of that path."
    )


def _rewards(learners: dict[str, Trials], expert: Trials, optimum: float) -> list[Claim]:
    reinforce, ppo = learners.values()
    sampling = _sampling_note(expert)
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
        "learner's budget, and Sig-PPO's critic, clip range and epochs. Our Sig-REINFORCE trains "
        "on more events than our Sig-PPO, and notebook 04 also compares them at equal budgets. "
        "Only Sig-PPO gets the tailored critic, so the tuned verdict may be our doing: see the "
        "figure additions.png.",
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
            "the optimum that we compute for its market. A frozen price path may explain some of "
            "that.",
        )
        for name, trials in learners.items()
    ]
    return [*reported, ranking, *highest, *small_gaps]


def _trading(learners: dict[str, Trials], expert: Trials) -> list[Claim]:
    reinforce, ppo = learners.values()
    similar = [
        Claim(
            "Poisson: the learners' patterns are very similar, relative to the expert (§4.3)",
            f"{name}: Sig-REINFORCE's minus Sig-PPO's, in % of the expert's",
            100 * (getattr(reinforce, field) - getattr(ppo, field)) / getattr(expert, field).mean(),
            above=-SIMILAR,
            below=SIMILAR,
            unstated="We test only that they are close to each other. The next rows show on which "
            "side of the expert each one lies.",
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
    varied = {name: trials.average_offset_std(STEADY_SHARE) for name, trials in learners.items()}
    reinforce, ppo = varied.values()
    measure = "Standard deviation over time of the average offset"
    against_expert = [
        Claim(
            "Poisson: both learners' quotes vary more than the expert's (§4.3)",
            f"{measure}: {name}'s minus the expert's",
            varied[name] - expert.average_offset_std(STEADY_SHARE),
            above=0,
            unstated="The sentence describes a figure of average quotes, so we judge those. We "
            "leave out the last tenth of the horizon, where the expert narrows its quotes on "
            "purpose; with it, the expert's can vary most. Notebook 02 also gives how single "
            "quotes vary.",
            digits=3,
        )
        for name in learners
    ]
    between_learners = Claim(
        "Poisson: Sig-REINFORCE's quotes vary slightly less than Sig-PPO's (§4.3)",
        f"{measure}: Sig-REINFORCE's minus Sig-PPO's",
        reinforce - ppo,
        below=0,
        unstated=TRAINING,
        digits=3,
    )
    return [*against_expert, between_learners]
