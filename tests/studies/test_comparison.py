from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sigmm_utils as sm
from sigmm_utils.plots.style import render
from sigmm_utils.studies.behaviour import behaviour, density, valley_mass
from sigmm_utils.studies.intervals import with_interval

MARKET = sm.Market(horizon=30.0, max_inventory=2)
MINE = "My $learner$, 50%"


def line(centre, skew=0.0, drift=0.0, market=MARKET, clock=None):
    rows = [[centre, drift, skew, -skew], [centre, drift, -skew, skew]]
    return sm.SignaturePolicy.for_market(market, sm.Features(1), rows, clock)


def fragile(market, seed):
    if seed == 1:
        raise sm.DivergenceError("it overflowed")
    return line(6, 2)


@pytest.fixture(scope="module")
def found():
    learners = {
        "ours": {"method": "natural", "level": 1, "audit": False},
        "fragile": fragile,
        MINE: lambda market, seed: line(3 + seed),
        "best": sm.solve(MARKET).policy,
    }
    with pytest.warns(RuntimeWarning, match="fragile is left out: it overflowed"):
        return sm.compare_learners(MARKET, learners, seeds=3, episodes=400)


def test_each_row_is_what_its_own_seed_trains_and_earns(found):
    assert list(found.runs) == ["learner", "seed", "reward", "stderr", "seconds"]
    runs = found.runs.set_index(["learner", "seed"])
    trained = sm.train(MARKET, "natural", 1, 2, audit=False).policy
    for name, policy in ("ours", trained), (MINE, line(5)):
        score = sm.evaluate(MARKET, policy, 400, found.scores["best"][2].seed)
        assert tuple(runs.loc[name, 2][:2]) == pytest.approx((score.mean, score.stderr))


def test_the_summary_has_students_intervals_over_seeds(found):
    rewards = found.runs.pivot(index="seed", columns="learner", values="reward")
    best, row = rewards.mean().idxmax(), found.summary.loc[MINE]
    assert (row.low, row.high) == pytest.approx(
        stats.ttest_1samp(rewards[MINE], 0).confidence_interval()
    )
    assert (row.gap_low, row.gap_high) == pytest.approx(
        stats.ttest_rel(rewards[MINE], rewards[best]).confidence_interval()
    )
    assert row.share == pytest.approx(100 * rewards[MINE].mean() / sm.solve(MARKET).value)
    assert found.summary.gap[best] == 0


def test_seeds_that_agree_by_chance_keep_the_error_of_their_episodes():
    def same_episodes(market, policy, episodes, seed):
        return sm.evaluate(market, policy, episodes, 1)

    found = sm.compare_learners(MARKET, {"a": line(6)}, 4, 100, evaluate=same_episodes)
    assert found.summary.stderr["a"] == pytest.approx(found.runs.stderr[0] / 2)


def test_a_learner_that_diverges_on_one_seed_is_named_and_has_no_result(found):
    assert found.diverged == {"fragile": "on seed 1, it overflowed"}
    assert "fragile" not in found and "fragile" not in set(found.runs.learner)
    assert found.summary.loc["fragile"].isna().all()
    assert "fragile (diverged)" in repr(found) and "fragile (diverged)" in found._repr_html_()
    assert found.plot().axes[0].get_yticklabels()[-1].get_text() == "fragile (diverged)"


def test_no_test_plays_a_seed_that_a_learner_is_given(found):
    other = sm.compare_learners(MARKET, {"a": line(6)}, 3, 10, seed=1)
    tested = [score.seed for score in (*found.scores["best"], *other.scores["a"])]
    assert len({*tested, *found.seeds, *other.seeds}) == 12
    with pytest.raises(ValueError, match="same seeds"):
        found | other


@pytest.mark.parametrize("figure", [None, 2, 3, 4, 5])
def test_any_names_are_drawn_in_every_figure(found, figure):
    assert render(found.plot(figure), "png", 20).startswith(b"\x89PNG")


def test_a_market_without_an_optimum_and_a_single_seed_are_served():
    market = replace(MARKET, utility=lambda revenue, gain, inventory: revenue - gain**4)
    found = sm.compare_learners(market, {"a": line(6), "b": line(7, 1)}, 1, 50)
    assert found.summary.share.isna().all() and found.summary.stderr.gt(0).all()
    assert render(found.plot(), "png", 20) and render(found.plot(4), "png", 20)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"seeds": 0}, "seeds"),
        ({"seeds": 2.5}, "seeds"),
        ({"learners": [line(6)]}, "learners"),
        ({"learners": {"a": "natural"}}, "the learner 'a' must be"),
        ({"learners": {"a": {"seed": 1}}}, "without a seed"),
        ({"learners": {"a": lambda market, seed: None}}, "the learner 'a' returns"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        sm.compare_learners(MARKET, **{"learners": {"a": line(6)}} | arguments)


@settings(derandomize=True, deadline=None)
@given(st.floats(-100, 100), st.floats(0.01, 100), st.integers(-8, 8))
def test_an_interval_keeps_its_digits_in_any_unit(mean, error, power):
    found = sm.Estimate(mean * 10.0**power, error * 10.0**power)
    written = [float(text.strip("[],")) for text in with_interval(found).split()]
    assert written == pytest.approx([found.mean, *found.interval], abs=0.051 * found.margin)


def test_the_table_of_constant_quotes_has_the_known_flow():
    market = sm.Market(max_inventory=1000)
    rivals = {"near": line(4, market=market), "far": line(6, market=market)}
    table = sm.compare_learners(market, rivals, 2, 1000, optimum=1.0).table(2)
    last = table[table.x == 300].set_index(["series", "quantity"]).value
    near, far = 2 * 0.517 * 300 * np.exp([-0.8, -1.2])
    assert last["near", "fills"] == pytest.approx(near, rel=0.01)
    assert last["near", "fills_gap"] == pytest.approx(near - far, rel=0.03)
    assert (last["far", "ask"], last["far", "bid"], last["far", "fills_gap"]) == (6, 6, 0)


def test_the_tables_give_the_rewards_of_the_summary(found):
    rows = found.table(4).set_index(["quantity", "series"]).sort_index()
    columns = ["stderr", "low", "high"]
    assert (
        rows.loc["reward"].loc[MINE, columns].tolist() == found.summary.loc[MINE, columns].tolist()
    )
    gaps = found.table(3).query("quantity == 'reward_gap' and x == 30").set_index("series").value
    assert gaps[MINE] == pytest.approx(found.gap(MINE, "best").mean)


def test_a_quote_that_follows_a_known_line_in_time():
    market = sm.Market(horizon=60.0, max_inventory=1000)
    seen = behaviour([sm.evaluate(market, line(4, 0, 0.1, market, 0.25), 20)])
    assert seen.spread[0, :-1] == pytest.approx(8 + 0.2 * np.arange(60))
    assert seen.spread_std[0, :-1] == pytest.approx(0, abs=1e-9)


def test_a_side_that_is_off_is_left_out(found):
    assert all(np.isfinite(part).all() for part in behaviour(found.scores[MINE]))


def test_the_density_of_a_normal_sample_has_one_peak():
    points, heights = density(np.random.default_rng(0).normal(3, 2, 200_000))
    assert heights == pytest.approx(stats.norm.pdf(points, 3, 2), abs=0.006)
    assert valley_mass(points, heights) < 1e-3


def test_neither_skew_nor_ticks_count_as_a_second_mode():
    sample = np.random.default_rng(0).gamma(2, 0.01, 200_000).round(2)
    assert valley_mass(*density(sample, grain=0.01)) < 1e-3
    assert valley_mass(*density(sample)) > 0.1
    assert valley_mass(*density(np.full(100, 12.5))) == 0


def test_a_valley_is_filled_to_its_lower_peak():
    assert valley_mass(np.arange(5.0), np.array([0, 3, 1, 2, 0.0])) == 1


def test_a_score_plots_all_its_episodes(found):
    score = found.scores["best"][0]
    assert score.plot().axes[0].lines[-1].get_xdata()[0] == score.mean
