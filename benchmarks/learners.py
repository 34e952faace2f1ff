"""The time to 99% of the Poisson optimum, beside Stable-Baselines3's PPO on `MarketEnv`."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from statistics import median
from typing import Any

import numpy as np

import sigmm_utils as sm
from benchmarks.measuring import best_seconds, cores
from benchmarks.table import Row, show
from sigmm_utils.market import Floats

MARKET = sm.Market()
TARGET = 0.99
SEEDS = range(3)
PATIENCE = 120.0  # seconds of training that the peer is allowed
ENVIRONMENTS = 16
PEER_SETTINGS: dict[str, Any] = {
    "n_steps": 256,
    "batch_size": 512,
    "n_epochs": 5,
    "learning_rate": 1e-3,
    "gamma": 1.0,
    "gae_lambda": 0.7,
    "policy_kwargs": {"log_std_init": -2.0},
}


def agent_reward(act: Callable[[Floats], Floats], episodes: int = 200) -> float:
    """The mean reward less (fills − their compensator)/k, which has mean zero and most noise."""
    from sigmm_utils.environment import MarketEnv

    envs = [MarketEnv(MARKET) for _ in range(episodes)]
    playing = {env: env.reset(seed=10**6 + number) for number, env in enumerate(envs)}
    total = 0.0
    while playing:
        actions = act(np.array([observation for observation, _ in playing.values()]))
        for (env, (_, before)), action in zip(list(playing.items()), actions, strict=True):
            observation, reward, ended, _, after = env.step(action)
            depths = 1 + env.reach * action
            is_open = np.array([-1, 1]) * before["inventory"] < MARKET.max_inventory
            depths -= min(depths.sum(), 0) / 2 * is_open.all()
            rate = MARKET.flow.rate * np.exp(-depths) @ is_open
            luck = abs(after["inventory"] - before["inventory"]) - rate * (
                after["time"] - before["time"]
            )
            total += reward - luck / MARKET.fill_decay
            playing[env] = observation, after
            if ended:
                del playing[env]
    return total / episodes


def peer_progress(seed: int, **settings: Any) -> Iterator[tuple[float, float]]:
    """Seconds of training so far, and the reward of the mean action, every few updates."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    from sigmm_utils.environment import MarketEnv

    torch.set_num_threads(1)
    envs = DummyVecEnv([partial(MarketEnv, MARKET)] * ENVIRONMENTS)
    scaled = VecNormalize(envs, gamma=settings["gamma"])
    agent, seconds = PPO("MlpPolicy", scaled, seed=seed, device="cpu", **settings), 0.0
    while True:
        start = time.perf_counter()
        agent.learn(32_768, reset_num_timesteps=False)
        seconds += time.perf_counter() - start
        yield (
            seconds,
            agent_reward(lambda x: agent.predict(scaled.normalize_obs(x), deterministic=True)[0]),
        )


def peer_result(seed: int, optimum: float) -> tuple[float, float]:
    """When the peer first reached the target or else its own best, and its share then."""
    best = (0.0, -np.inf)
    for seconds, reward in peer_progress(seed, **PEER_SETTINGS):
        best = max(best, (seconds, reward / optimum), key=lambda result: result[1])
        if best[1] >= TARGET or seconds > PATIENCE:
            break
    return best


def measure() -> list[Row]:
    optimum = sm.solve(MARKET).value
    with cores(1):
        trainings = [partial(sm.train, MARKET, "natural", seed=seed) for seed in SEEDS]
        own = median(best_seconds(*trainings, repeats=3))
        share = min(sm.evaluate(MARKET, train().policy).mean for train in trainings) / optimum
        work = f"`natural` to 99% of the Poisson optimum, median of {len(SEEDS)} seeds"
        row = Row(work, f"{own:.2f} s, to {share:.1%}")
        if not find_spec("stable_baselines3"):
            return [row._replace(peer="Stable-Baselines3 is not installed")]
        seconds, reached = sorted(peer_result(seed, optimum) for seed in SEEDS)[len(SEEDS) // 2]
    beside = f"Stable-Baselines3's PPO: {seconds:.0f} s, to {reached:.1%}"
    return [row._replace(peer=beside, ratio=f"{seconds / own:.0f}×")]


if __name__ == "__main__":
    show(measure())
