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
SIMILAR = 5  # percent of the expert's fills
# The shares of the horizon over which quotes are compared. The expert narrows its own at the end.
SPANS = {"the whole horizon": 1.0, "all but the last tenth": 0.9}
TEST_PATHS, PRICE_STEPS = 1_000, 300


def poisson_claims(results: Mapping[str, Trials], optimum: float) -> list[Claim]:
    """The statements of §4.3, measured under one recipe.

    Parameters
    ----------
    results
        The trials of "reinforce", "ppo" and "optimum", which the paper calls the expert. If a
        learner is missing, there is nothing to judge and the list is empty.
    optimum
        The exact value of the market, in price units.
    """
    if not {"reinforce", "ppo"} <= results.keys():
        return []
    reinforce, ppo, expert = (results[name] for name in ("reinforce", "ppo", "optimum"))
    learners = {"Sig-REINFORCE": reinforce, "Sig-PPO": ppo}
    close = [
        Claim(
            "Poisson: the expert earns the most, and both learners come close (§1.3, §4.3)",
            f"The expert's reward minus {name}'s, in % of the optimum",
            100 * (expert.reward - trials.reward) / optimum,
            above=0,
            below=SMALL_GAP,
        )
        for name, trials in learners.items()
    ]
    similar = Claim(
        "Poisson: the two learners trade very similarly (§4.3)",
        "Sig-REINFORCE's fills minus Sig-PPO's, in % of the expert's",
        100 * (reinforce.total_fills - ppo.total_fills) / expert.total_fills.mean(),
        above=-SIMILAR,
        below=SIMILAR,
    )
    wider = [
        Claim(
            "Poisson: both learners quote wider spreads than the expert, and so trade less (§4.3)",
            measure,
            gap,
            above=0,
            unstated="The paper does not say how long its learners trained. Ours start from the "
            "narrow offset 1/k.",
        )
        for name, trials in learners.items()
        for measure, gap in (
            (f"{name}'s mean spread minus the expert's", trials.mean_spread - expert.mean_spread),
            (f"The expert's fills minus {name}'s", expert.total_fills - trials.total_fills),
        )
    ]
    ranking = ranking_claim(reinforce, ppo, "each on its own budget")
    rewards, variation = _reported_rewards(learners, expert), _variation(learners, expert)
    return [*close, *rewards, ranking, similar, *wider, *variation]


def ranking_claim(reinforce: Trials, ppo: Trials, budgets: str) -> Claim:
    """That Sig-REINFORCE earns more than Sig-PPO, after trainings that `budgets` describes."""
    return Claim(
        "Poisson: Sig-REINFORCE earns more than Sig-PPO (§1.3, §4.3)",
        f"Sig-REINFORCE's reward minus Sig-PPO's, {budgets}",
        reinforce.reward - ppo.reward,
        above=0,
        unstated="The paper's gap is 7.56, and we judge only its sign. It gives no error, no "
        "budgets, and none of Sig-PPO's settings.",
        setup=budgets,
    )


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


def _reported_rewards(learners: dict[str, Trials], expert: Trials) -> list[Claim]:
    market, score = expert.market, expert.scores[0]
    step, paths = market.horizon / PRICE_STEPS, min(TEST_PATHS, len(expert.payoffs[0]))
    held = simulate(market, score.policy, paths, score.seed).at(step * np.arange(PRICE_STEPS))
    frozen = frozen_price_std(held.inventory.astype(float), market.inventory_penalty * step)
    tolerances = {
        "if each of its test paths had its own price": REWARD_TOLERANCE / 100 * score.mean,
        "if they shared one frozen price path": 2 * frozen,
    }
    return [
        Claim(
            "Poisson: Sig-REINFORCE earns 425.29, and Sig-PPO 417.73 (§4.3)",
            f"Our {name}'s reward minus the paper's, {setup}",
            learners[name].reward - reward,
            above=-max(round(tolerance, 1), 0.1),
            below=max(round(tolerance, 1), 0.1),
            unstated=f"We allow {REWARD_TOLERANCE}% for sampling, or two standard deviations of "
            f"the luck of one frozen path (§4.1), which moves the expert's mean by {frozen:.1f}.",
            setup=setup,
        )
        for setup, tolerance in tolerances.items()
        for name, reward in REPORTED.items()
    ]


def _variation(learners: dict[str, Trials], expert: Trials) -> list[Claim]:
    more = "Poisson: both learners' quotes vary more than the expert's (§4.3)"
    less = "Poisson: Sig-REINFORCE's quotes vary slightly less than Sig-PPO's (§4.3)"
    methods = learners | {"the expert": expert}
    return [
        Claim(
            says,
            f"Standard deviation of the average offset over {span}: {first}'s minus {second}'s",
            methods[first].average_offset_std(share) - methods[second].average_offset_std(share),
            above=0,
            unstated="The sentence describes a figure of average quotes, so we judge those.",
            digits=3,
            setup=span,
        )
        for span, share in SPANS.items()
        for says, first, second in (
            (more, "Sig-REINFORCE", "the expert"),
            (more, "Sig-PPO", "the expert"),
            (less, "Sig-PPO", "Sig-REINFORCE"),
        )
    ]
