import numpy as np
import pytest
from scipy import stats

import sigmm_utils as sm
from sigmm_utils.optimum import solve
from sigmm_utils.plots import experiments, learners
from sigmm_utils.studies.comparison import Study, density, overall, table, valley_mass

MARKET = sm.Market(horizon=60.0, max_inventory=2, tick=0.01)


@pytest.fixture(scope="module")
def results():
    study = Study(MARKET, level=1, seeds=2, episodes=500)
    learned = {method: study.learn(method, iterations=10) for method in ("reinforce", "ppo")}
    return learned | {"optimum": study.play(solve(MARKET).policy)}


def test_the_density_of_a_normal_sample_has_one_peak():
    sample = np.random.default_rng(0).normal(3, 2, 200_000)
    points, heights = density(np.append(sample, np.nan))
    assert heights == pytest.approx(stats.norm.pdf(points, 3, 2), abs=0.006)
    assert valley_mass(points, heights) < 1e-3


def test_neither_skew_nor_ticks_count_as_a_second_mode():
    sample = np.random.default_rng(0).gamma(2, 0.01, 200_000).round(2)
    assert valley_mass(*density(sample, grain=0.01)) < 1e-3
    assert valley_mass(*density(sample)) > 0.1
    assert valley_mass(*density(np.full(100, 12.5))) == 0


def test_a_valley_is_filled_to_its_lower_peak():
    assert valley_mass(np.arange(5.0), np.array([0, 3, 1, 2, 0.0])) == 1


def test_constant_quotes_give_the_known_flow():
    market = sm.Market(max_inventory=1000)
    policy = sm.SignaturePolicy.for_market(market, sm.Features(1), [[4, 0, 0, 0], [6, 0, 0, 0]])
    trials = Study(market, seeds=2, episodes=2000).play(policy)
    fills = 0.517 * 300 * (np.exp(-0.8) + np.exp(-1.2))
    assert trials.total_fills == pytest.approx(fills, rel=0.01)
    assert trials.mean_spread == pytest.approx(10)
    assert trials.spread_std() == pytest.approx(0)
    assert trials.payoffs[:, :, -1] == pytest.approx(trials.realised)


def test_a_side_that_is_off_is_left_out(results):
    expert = results["optimum"]
    assert np.isnan(expert.spreads).any()
    assert np.isfinite([expert.mean_spread, expert.offset_std, expert.bimodality]).all()


def test_methods_share_their_episodes_and_studies_do_not(results):
    def seeds(trials):
        return {score.seed for score in trials.scores}

    other = Study(MARKET, seed=1, seeds=2, episodes=500).play(solve(MARKET).policy)
    assert seeds(results["ppo"]) == seeds(results["optimum"])
    assert len(seeds(other) | seeds(results["ppo"])) == 4


def test_one_seed_takes_its_error_from_its_episodes():
    trials = Study(MARKET, seeds=1, episodes=500).play(solve(MARKET).policy)
    assert overall(trials) == pytest.approx((trials.scores[0].mean, trials.scores[0].stderr))
    assert "(one seed)" in table({"expert": trials}, {"reward": lambda each: each.reward})


@pytest.mark.parametrize("seeds", [0, 2.5, 101])
def test_a_bad_number_of_seeds_is_refused(seeds):
    with pytest.raises(ValueError, match="seeds"):
        Study(MARKET, seeds=seeds)


@pytest.mark.parametrize("draw", [experiments.payoff, experiments.reward_distribution])
def test_the_box_gives_the_means_of_the_rewards_on_its_axes(results, draw):
    (axes,) = (each for each in draw(results, 50.0).axes if "Density" in each.get_ylabel())
    for text, trials in zip(axes.get_legend().get_texts(), results.values(), strict=True):
        assert f"{trials.realised.mean():.1f} ±" in text.get_text()


def test_the_curves_are_the_measured_ones(results):
    ppo = results["ppo"]
    fills = experiments.flows(results).axes[0].lines[1].get_ydata()
    assert fills[-1] == pytest.approx(ppo.total_fills.mean())
    gaps = experiments.payoff(results, 50.0).axes[-1].lines[1].get_ydata()
    assert gaps[-1] == pytest.approx(np.mean(ppo.reward - results["optimum"].reward))
    spreads = experiments.spread(results).axes[0].lines[1].get_ydata()
    assert spreads.mean() == pytest.approx(ppo.mean_spread.mean(), rel=0.01)
    curve = learners.learning_curves({"ppo": ppo}, optimum=50.0).axes[0].lines[0]
    assert curve.get_ydata() == pytest.approx(2 * ppo.runs[0].history["reward"])


def recording_study(results, diverges=(), **settings):
    """A study whose trainings are only noted, and all give one ready-made run."""
    calls = []

    def train(market, method, **options):
        calls.append(options)
        if (method, options.get("recipe")) in diverges:
            raise sm.DivergenceError("training diverged")
        return results["ppo"].runs[0]

    return Study(MARKET, seeds=1, episodes=10, train=train, **settings), calls


@pytest.mark.parametrize(("method", "steps"), [("reinforce", 4), ("ppo", 5)])
def test_additions_come_one_at_a_time_between_the_two_recipes(results, method, steps):
    study, calls = recording_study(results, requote_interval=2.0)
    ladder = study.additions(method)
    first, *middle, last = (call["recipe"] for call in calls)
    assert (first, last) == ("paper", "tuned")  # spelt as in `learn_both`, so stored runs match
    assert [sum(recipe) for recipe in middle] == list(range(1, steps))
    assert list(ladder) == [*learners.ADDITIONS][: steps + 1]
    assert {call["requote_interval"] for call in calls} == {2.0}
    curve = learners.additions({method: ladder}, 50.0).axes[0].lines[0]
    assert curve.get_ydata() == pytest.approx([2 * each.reward[0] for each in ladder.values()])


@pytest.mark.parametrize("recipe", ["paper", "tuned"])
def test_a_learner_that_diverges_is_named_and_left_out(results, recipe):
    study, _ = recording_study(results, diverges=[("ppo", recipe)])
    with pytest.warns(RuntimeWarning, match=f"'ppo' with recipe='{recipe}' is left out"):
        assert list(study.learn_both(recipe)) == ["reinforce"]


def test_the_settings_of_a_study_reach_the_papers_learners_only(results):
    settings = {"learning_rate": 0.01, "batch_size": 32, "iterations": 7}
    study, calls = recording_study(results, quick=True, **settings)
    study.learn("ppo"), study.learn("reinforce", iterations=3), study.learn("natural")
    usual = {"level": 3, "seed": 0}
    assert calls == [usual | settings, usual | settings | {"iterations": 3}, usual]


@pytest.mark.parametrize("name", ["learning_rate", "batch_size", "iterations"])
def test_a_setting_of_zero_is_refused_and_not_taken_for_the_default(name):
    with pytest.raises(ValueError, match=name):
        Study(MARKET, **{name: 0}).learn("ppo")


def test_the_best_line_of_a_maker_without_risk_is_the_flat_offset_one_over_k():
    market = sm.Market(horizon=60.0, risk_aversion=0, max_inventory=1000)
    centre, _, skew, _ = Study(market).best_line().coefficients[0]
    assert (centre, skew) == pytest.approx((5, 0), abs=0.25)


def test_the_best_line_comes_near_the_poisson_optimum():
    market = sm.Market(horizon=60.0)
    study = Study(market, seeds=1)
    assert study.play(study.best_line()).reward[0] > 0.985 * solve(market).value


def test_the_figures_can_do_without_the_learners(results):
    alone = {"optimum": results["optimum"]}
    assert experiments.spread(alone, "As written").get_suptitle() == "As written"
    assert len(learners.learning_curves({}, 50.0).axes[0].lines) == 1


def test_the_deviations_of_a_quote_that_follows_a_known_line():
    market = sm.Market(horizon=60.0, max_inventory=1000)
    policy = sm.SignaturePolicy.for_market(market, sm.Features(1), [[4, 0.1, 0, 0]] * 2, 0.25)
    trials = Study(market, seeds=1, episodes=20).play(policy)
    line = 0.1 * np.arange(31.0)
    assert trials.average_offset_std(0.5) == pytest.approx(line.std())
    assert trials.spread_std(since=0.5) == pytest.approx(2 * line.std(), rel=0.01)
    assert trials.spread_std_at_a_time() == pytest.approx(0, abs=1e-9)
