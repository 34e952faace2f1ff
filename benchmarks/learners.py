"""How soon the natural gradient reaches what Stable-Baselines3's PPO does on `MarketEnv`."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

import sigmm_utils as sm
from benchmarks.informed import INFORMED, SEEN
from benchmarks.measuring import best_seconds, cores
from benchmarks.table import Row, show
from sigmm_utils.environment import MarketEnv
from sigmm_utils.market import Floats

MARKET = sm.Market()
TARGET = 0.99
SHARED_SETTINGS = {"n_steps": 256, "learning_rate": 1e-3}  # the peer's, in both markets


class Peer(NamedTuple):
    """The best settings that we found for one market, on another seed than the one reported."""

    patience: float  # seconds of training that it is allowed
    scored_every: int  # steps
    environments: int
    settings: dict[str, Any]


ON_POISSON = Peer(
    patience=80.0,
    scored_every=32_768,
    environments=16,
    settings={
        "batch_size": 512,
        "n_epochs": 5,
        "gamma": 1.0,
        "gae_lambda": 0.7,
        "policy_kwargs": {"log_std_init": -2.0},
    },
)
# The price's noise calls for larger batches and bolder exploration, or the peer only loses money.
ON_INFORMED_FLOW = Peer(
    patience=600.0,
    scored_every=524_288,
    environments=64,
    settings={
        "batch_size": 2048,
        "n_epochs": 3,
        "gamma": 0.995,
        "gae_lambda": 0.95,
        "policy_kwargs": {"log_std_init": -0.5},
    },
)

Act = Callable[[Floats], Floats]


def agent_reward(act: Act, episodes: int = 200) -> float:
    """The mean reward less (fills − their compensator)/k, which has mean zero and most noise."""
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


def peer_progress(new_env: Callable[[], Any], peer: Peer) -> Iterator[tuple[float, Act]]:
    """The seconds of training so far, and the agent's mean action, each time that it is scored."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    torch.set_num_threads(1)
    scaled = VecNormalize(DummyVecEnv([new_env] * peer.environments), gamma=peer.settings["gamma"])
    agent = PPO("MlpPolicy", scaled, seed=0, device="cpu", **SHARED_SETTINGS, **peer.settings)
    seconds = 0.0
    while seconds < peer.patience:
        start = time.perf_counter()
        agent.learn(peer.scored_every, reset_num_timesteps=False)
        seconds += time.perf_counter() - start
        yield seconds, lambda x: agent.predict(scaled.normalize_obs(x), deterministic=True)[0]


def poisson() -> Row:
    optimum, training = sm.solve(MARKET).value, partial(sm.train, MARKET, "natural")
    (own,), share = best_seconds(training), sm.evaluate(MARKET, training().policy).mean / optimum
    reached, seconds = -np.inf, 0.0
    for spent, act in peer_progress(partial(MarketEnv, MARKET), ON_POISSON):
        reached, seconds = max((reached, seconds), (agent_reward(act) / optimum, spent))
        if reached >= TARGET:
            break
    beside = f"Stable-Baselines3's PPO: {seconds:.0f} s, to {reached:.1%}"
    work = "`natural` to 99% of the Poisson optimum"
    return Row(work, f"{own:.2f} s, to {share:.1%}", beside, f"{seconds / own:.0f}×")


def plain_rewards(new_env: Callable[[], Any], act: Act, episodes: int) -> Floats:
    envs, totals = [new_env() for _ in range(episodes)], np.zeros(episodes)
    playing = {number: env.reset(seed=10**6 + number)[0] for number, env in enumerate(envs)}
    while playing:
        for number, action in zip(list(playing), act(np.array([*playing.values()])), strict=True):
            playing[number], reward, ended, *_ = envs[number].step(action)
            totals[number] += reward
            if ended:
                del playing[number]
    return totals


def informed() -> Row:
    """Both see the same terms. We must pass the peer's best by two of its standard errors."""
    seen, bound = SEEN | {"level": 1, "nested": True}, sm.solve(INFORMED).value
    new_env = partial(MarketEnv, INFORMED, **seen)
    reached, seconds = max(
        (sm.Estimate.of(100 * plain_rewards(new_env, act, 300) / bound), spent)
        for spent, act in peer_progress(new_env, ON_INFORMED_FLOW)
    )
    for iterations in (10, 15, 20, 30, 50, 100):
        training = partial(
            sm.train, INFORMED, "natural", **seen, iterations=iterations, batch_size=64
        )
        share = sm.Estimate.of(
            100 * sm.evaluate(INFORMED, training().policy, 3_000).rewards / bound
        )
        if share.mean >= reached.mean + 2 * reached.stderr:
            break
    (own,) = best_seconds(training, repeats=1)
    beside = f"Stable-Baselines3's PPO: {seconds:.0f} s, to {reached}%"
    work = "`natural` on informed flow, past what the peer earns of the bound"
    return Row(work, f"{own:.1f} s, to {share}%", beside, f"{seconds / own:.0f}×")


def measure() -> list[Row]:
    if not find_spec("stable_baselines3"):
        return []
    with cores(1), warnings.catch_warnings(action="ignore", category=sm.PoorPolicyWarning):
        return [poisson(), informed()]


if __name__ == "__main__":
    show(measure())
