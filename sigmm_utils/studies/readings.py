"""How we read each statement of the paper: the number that tests it, and the range that it needs.

Each function takes the results of one experiment and returns its claims, ready for `judge`.
"""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import Floats
from sigmm_utils.simulation import simulate
from sigmm_utils.studies.behaviour import MOMENTS, Behaviour, behaviour, valley_mass
from sigmm_utils.studies.claims import Claim
from sigmm_utils.studies.comparison import Comparison
from sigmm_utils.studies.intervals import percent
from sigmm_utils.studies.levels import LevelStudy
from sigmm_utils.studies.settings import EXPERT, PPO, REINFORCE

ROUNDING_ERROR = 1e-9  # a relative difference below this is rounding error
SUBSTANTIAL = 1  # percent of the expert's reward
REWARD_TOLERANCE = 2  # percent; the paper gives no error, and this covers a few hundred paths
SMALL_GAP = 10  # percent of the optimum; the paper's own rewards are 4.5% and 6.2% below it
SIMILAR = 5  # percent of the expert's fills
SAME_SHAPE = 2  # percent of the mean spread
TEST_PATHS, PRICE_STEPS = 1_000, 300
LAST_TENTH = round(0.9 * (MOMENTS - 1))  # where it starts; the expert narrows its quotes there
PAPER_LEARNERS = {"Sig-REINFORCE": REINFORCE, "Sig-PPO": PPO}
REPORTED = {"Sig-REINFORCE": 425.29, "Sig-PPO": 417.73}
UNTIMED = "The paper does not say how long its learners trained. Ours start from the offset 1/k."


def theory_claims(integrals: Mapping[str, float], objective: Mapping[str, float]) -> list[Claim]:
    """The paper's identities, from the relative difference between the two sides of each check."""

    def claim(says: str, gaps: Mapping[str, float], note: str) -> Claim:
        measure = f"The largest relative difference between the two sides of {len(gaps)} identities"
        largest = [np.max([*gaps.values()])]
        return Claim(says, measure, largest, below=ROUNDING_ERROR, unstated=note, exact=True)

    linear = "Integrals of signature-linear quotes are linear in the signature (§2.4)"
    paired = "The objective is pseudo-linear: a pairing with the expected signature (§3.1)"
    return [
        claim(linear, integrals, "We check examples numerically, and do not check the proof."),
        claim(paired, objective, "For quotes that move between fills, as in the paper's theory."),
    ]


def level_claims(study: LevelStudy) -> Iterator[Claim]:
    """The statements of §4.1, at each penalty of `study`."""
    note = (
        "The paper gives neither the penalty nor the features' scaling. We searched for those on "
        "raw features, as the nearest to its pattern. The line between a substantial gain and a "
        f"marginal one, {SUBSTANTIAL}%, is ours, so a verdict near it says little."
    )
    found = {"reward": study.shares, "gain": np.diff(study.shares, axis=1, prepend=np.nan)}
    for says, kind, level, (low, high) in (
        ("The gain from K = 2 to K = 3 is substantial", "gain", 3, (SUBSTANTIAL, np.inf)),
        ("K = 3 recovers essentially the full expert reward", "reward", 3, (99, np.inf)),
        ("K = 4 adds only marginal value", "gain", 4, (-np.inf, SUBSTANTIAL)),
    ):
        for row, label in enumerate(study.labels) if level in study.levels else ():
            setup = f"at a ridge penalty of {label}"
            measure = f"Level {level}'s {kind}, in % of the expert's value, {setup}"
            values = found[kind][row, level - 1]
            yield Claim(f"{says} (§4.1)", measure, values, low, high, note, setup=setup)
        note = ""


def cost_claims(relative_cost: Floats, critic: str) -> Iterator[Claim]:
    """The statements on computation, from Sig-PPO's time for an event over Sig-REINFORCE's."""
    setup = f"with a {critic} critic"
    measure = f"Sig-PPO's time for an event over Sig-REINFORCE's, {setup}"
    note = (
        "Times depend on the code and the machine, and the ratio grows with Sig-PPO's epochs and "
        "network, which the paper does not give. We time the Poisson market, while §1.3 speaks of "
        "the Hawkes market."
    )
    says = "At matched budgets, Sig-PPO costs {} than Sig-REINFORCE ({}§4.2)".format
    claim = partial(Claim, measure=measure, values=relative_cost, unstated=note, setup=setup)
    yield claim(says("more", "§1.3, "), above=1)
    yield claim(says("an order of magnitude more", ""), above=10 / 2, below=10 * 2)


def ranking_claim(found: Comparison, reinforce: str, setup: str) -> Claim:
    """That the learner named `reinforce`, trained as `setup` says, earns more than Sig-PPO."""
    says = "Poisson: Sig-REINFORCE earns more than Sig-PPO (§1.3, §4.3)"
    note = (
        "The paper's gap is 7.56, and we judge only its sign. It gives no error and no budgets. It "
        'does not say which "pathwise control variates" it uses (§4.2), so we try one: the '
        "expected penalty, which takes the price's noise out of Sig-REINFORCE's reward."
    )
    measure = f"Sig-REINFORCE's reward minus Sig-PPO's, {setup}"
    return Claim(says, measure, found.gaps(reinforce, PPO), 0, unstated=note, setup=setup)


def poisson_claims(found: Comparison) -> Iterator[Claim]:
    """The statements of §4.3. There are none unless both of the paper's learners have results."""
    if REINFORCE not in found or PPO not in found:
        return
    seen = {name: behaviour(found.scores[key]) for name, key in PAPER_LEARNERS.items()}
    (reinforce, ppo), expert = seen.values(), behaviour(found.scores[EXPERT])

    says = "Poisson: the expert earns the most, and both learners come close (§1.3, §4.3)"
    for name, key in PAPER_LEARNERS.items():
        measure = f"The expert's reward minus {name}'s, in % of the optimum"
        yield Claim(says, measure, _points(found, EXPERT, key), 0, SMALL_GAP)
    yield from _reported_rewards(found)
    yield ranking_claim(found, REINFORCE, "with each on its own budget")

    says = "Poisson: the two learners trade very similarly (§4.3)"
    measure = "Sig-REINFORCE's fills minus Sig-PPO's, in % of the expert's"
    gap = 100 * (reinforce.fills - ppo.fills)[:, -1] / expert.fills[:, -1].mean()
    yield Claim(says, measure, gap, -SIMILAR, SIMILAR)

    says = "Poisson: both learners quote wider spreads than the expert, and so trade less (§4.3)"
    for name, own in seen.items():
        wider, fewer = np.nanmean(own.spread - expert.spread, axis=1), expert.fills - own.fills
        yield Claim(says, f"{name}'s mean spread minus the expert's", wider, 0, unstated=UNTIMED)
        yield Claim(says, f"The expert's fills minus {name}'s", fewer[:, -1], 0, unstated=UNTIMED)
    yield from _variation(seen | {"the expert": expert})


def _reported_rewards(found: Comparison) -> Iterator[Claim]:
    score = found.scores[EXPERT][0]
    step, paths = score.market.horizon / PRICE_STEPS, min(TEST_PATHS, len(score.rewards))
    held = simulate(score.market, score.policy, paths, score.seed).at(step * np.arange(PRICE_STEPS))
    luck = frozen_price_std(held.inventory.astype(float), score.market.inventory_penalty * step)
    says = "Poisson: Sig-REINFORCE earns 425.29, and Sig-PPO 417.73 (§4.3)"
    note = (
        f"We allow {REWARD_TOLERANCE}% for sampling, or two standard deviations of the luck of one "
        f"frozen path (§4.1), which moves the expert's mean by {luck:.1f}."
    )
    for setup, tolerance in (
        ("if each of its test paths had its own price", REWARD_TOLERANCE / 100 * found.optimum),
        ("if its test paths shared one frozen price path", 2 * luck),
    ):
        limit = max(round(tolerance, 1), 0.1)
        for name, key in PAPER_LEARNERS.items():
            excess = [Estimate(mean - REPORTED[name], error) for mean, error in found.rewards(key)]
            measure = f"Our {name}'s reward minus the paper's, {setup}"
            yield Claim(says, measure, excess, -limit, limit, note, setup=setup)


def frozen_price_std(inventory: Floats, step_penalty: float) -> float:
    """How far the mean of ηI² moves from one price path to another, if all episodes share it.

    That mean is a quadratic form in the path's Gaussian steps, so its variance has a closed form.
    `inventory` is by episode and step, and `step_penalty` is ησ² times the length of a step.
    """
    moments = inventory.T @ inventory / len(inventory)
    return float(np.sqrt(2) * step_penalty * np.linalg.norm(moments))


def _variation(seen: Mapping[str, Behaviour]) -> Iterator[Claim]:
    more = "Poisson: both learners' quotes vary more than the expert's (§4.3)"
    less = "Poisson: Sig-REINFORCE's quotes vary slightly less than Sig-PPO's (§4.3)"
    note = "The sentence describes a figure of average quotes, so we judge those."
    for setup, end in ("over the whole horizon", None), ("before the last tenth", LAST_TENTH + 1):
        sides = {name: np.array([own.ask, own.bid])[..., :end] for name, own in seen.items()}
        std = {name: np.sqrt(np.nanvar(each, axis=2).mean(axis=0)) for name, each in sides.items()}
        for says, one, other in (
            (more, "Sig-REINFORCE", "the expert"),
            (more, "Sig-PPO", "the expert"),
            (less, "Sig-PPO", "Sig-REINFORCE"),
        ):
            measure = f"Standard deviation of the average offset {setup}: {one}'s minus {other}'s"
            yield Claim(says, measure, std[one] - std[other], 0, unstated=note, setup=setup)


def hawkes_claims(found: Comparison) -> Iterator[Claim]:
    """The statements of §4.4. There are none unless both of the paper's learners have results."""
    if REINFORCE not in found or PPO not in found:
        return
    both = reinforce, ppo = behaviour(found.scores[REINFORCE]), behaviour(found.scores[PPO])

    says = "Hawkes: the two learners' rewards are statistically indistinguishable (§4.4)"
    measure = "Sig-REINFORCE's reward minus Sig-PPO's, in % of the optimum"
    note = (
        "Enough paths tell any two rewards apart, so we ask for a gap that about 1,000 would not "
        "show. By default Sig-REINFORCE trains on three times Sig-PPO's episodes. We take σ, η and "
        "the cap from the Poisson market."
    )
    gap = _points(found, REINFORCE, PPO)
    yield Claim(says, measure, gap, -REWARD_TOLERANCE, REWARD_TOLERANCE, note)

    says = (
        "Hawkes: Sig-REINFORCE's spread varies slightly less than Sig-PPO's, especially near the "
        "horizon (§4.4)"
    )
    for span, start in ("the whole horizon", 0), ("its last tenth", LAST_TENTH):
        first, second = (np.sqrt(np.nanmean(own.spread_std[:, start:] ** 2, 1)) for own in both)
        measure = f"Standard deviation of the spread over {span}: Sig-REINFORCE's minus Sig-PPO's"
        yield Claim(says, measure, first - second, below=0)

    says = "Hawkes: Sig-PPO's spread seems a bit more bimodal than Sig-REINFORCE's (§4.4)"
    measure = "Mass in the valleys of the spread's density, in %: Sig-PPO's minus Sig-REINFORCE's"
    note = "The paper offers this as an impression, and the measure is ours."
    masses = np.array([[valley_mass(*curve) for curve in own.spread_densities] for own in both])
    yield Claim(says, measure, 100 * (masses[1] - masses[0]), 0, unstated=note)

    says = "Hawkes: Sig-REINFORCE's average spread is slightly wider than Sig-PPO's (§4.4)"
    measure, wider = "Sig-REINFORCE's mean spread minus Sig-PPO's", reinforce.spread - ppo.spread
    yield Claim(says, measure, np.nanmean(wider, axis=1), 0, unstated=UNTIMED)

    says = "Hawkes: the two learners' average quotes have consistent shapes in time (§4.4)"
    measure = "Standard deviation over time of the gap between their spreads, in % of the spread"
    note = (
        "The paper judges by eye. The measure and its limit are ours, and strict: they compare "
        "single trainings, whose noise counts as a difference of shape."
    )
    wobble = 100 * np.nanstd(wider, axis=1) / np.abs(np.nanmean(ppo.spread, axis=1))
    yield Claim(says, measure, wobble, below=SAME_SHAPE, unstated=note)


def _points(found: Comparison, name: str, other: str) -> list[Estimate]:
    return [percent(gap, found.optimum) for gap in found.gaps(name, other)]
