"""The Gymnasium environment."""

import numpy as np
import pytest

import sigmm_utils as sm

gymnasium = pytest.importorskip("gymnasium")

from gymnasium.utils.env_checker import check_env  # noqa: E402

from sigmm_utils.environment import MarketEnv  # noqa: E402


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("changes", [{}, {"flow": sm.Hawkes(), "price": sm.HiddenTrend()}])
def test_it_passes_gymnasiums_checker(changes):
    market = sm.Market(horizon=20, max_inventory=3, **changes)
    check_env(MarketEnv(market), skip_render_check=True)
    watching = MarketEnv(market, letters=["price"], memory=(1, 4), requote_interval=0.5)
    check_env(watching, skip_render_check=True)


def test_a_bad_action_is_refused():
    env = MarketEnv()
    env.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step([np.nan, 0.0])


def test_the_registered_id_takes_a_render_mode():
    import gymnasium

    env = gymnasium.make("sigmm/Market-v0", market=sm.Market(horizon=20), render_mode="ansi")
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.zeros(2, np.float32))
    assert f"inventory {info['inventory']:+d}, reward so far {reward:.6g}" in env.render()


def test_any_price_and_letters_will_do():
    class Rising(sm.PriceModel):
        def paths(self, times, episodes, rng):
            return np.tile(times, (episodes, 1))

    market = sm.Market(price=Rising(), horizon=20)
    env = MarketEnv(market, 2, letters=("price", "closing"), memory=(4,), products=True)
    assert "s @4 * closing @4" in env.features.names
    assert MarketEnv(market, 2, memory="auto").features.inventory_products
    env.reset(seed=0)
    observation, *_ = env.step([0.0, 0.0])
    assert observation[env.features.names.index("s")] > 0
    check_env(env, skip_render_check=True)


@pytest.mark.parametrize(
    "changes", [{}, {"price": sm.HiddenTrend()}, {"scenario": sm.InformedFlow()}]
)
def test_it_plays_the_very_episodes_of_evaluate(linear_rule, changes):
    market = sm.Market(horizon=20, **changes)
    env, score = MarketEnv(market), sm.evaluate(market, linear_rule(market, 6, 2), 300, seed=5)
    for episode in (0, 299):
        _, info = env.reset(options={"episode": episode, "evaluation_seed": 5})
        earned, ended = 0.0, False
        while not ended:
            offsets = 6.0 + 2.0 * info["inventory"] * np.array([-1, 1])
            observation, reward, ended, _, info = env.step((0.2 * offsets - 1) / env.reach)
            earned += reward
            assert observation[3] * market.max_inventory == pytest.approx(info["inventory"])
        assert earned == pytest.approx(score.rewards[episode])
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0.0, 0.0])


def test_it_draws_a_picture_once_it_has_been_reset():
    env = MarketEnv(render_mode="rgb_array")
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.render()
    with pytest.raises(ValueError, match="start_with"):
        env.reset(options={"start_with": 3})
    env.reset(seed=0)
    blank = env.render()
    env.step([0.0, 0.0])
    assert (blank.shape, blank.dtype) == ((230, 550, 3), np.uint8)
    assert (env.render() != blank).any()


def test_an_episode_starts_from_the_position_that_is_asked_for():
    env = MarketEnv(sm.Market(order_sizes={4: 1}, initial_inventory=-2), level=1)
    assert env.reset(seed=0, options={"inventory": 3})[1]["inventory"] == 3
    assert env.step([0.0, 0.0])[-1]["inventory"] in (-1, 7)
    assert env.reset()[1]["inventory"] == -2
    with pytest.raises(ValueError, match="inventory"):
        env.reset(options={"inventory": 11})
