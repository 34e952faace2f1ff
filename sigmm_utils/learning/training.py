"""`train`: one door to every learner."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sigmm_utils._support import checks
from sigmm_utils.learning.natural import natural
from sigmm_utils.learning.ppo import ppo
from sigmm_utils.learning.recipe import Recipe, check_recipe
from sigmm_utils.learning.reinforce import reinforce
from sigmm_utils.learning.run import Run
from sigmm_utils.learning.trainer import Trainer
from sigmm_utils.market import Market
from sigmm_utils.signature.features import Features

METHODS: dict[str, Callable[..., Run]] = {"reinforce": reinforce, "ppo": ppo, "natural": natural}
MAX_ITERATIONS = 100_000
MIN_BATCH_SIZE, MAX_BATCH_SIZE = 8, 100_000


def train(
    market: Market,
    method: str = "reinforce",
    level: int = 3,
    seed: int = 0,
    *,
    recipe: str | Recipe = "tuned",
    price_letter: bool = False,
    quadratic_variation: bool = False,
    memory: Sequence[float] = (),
    memory_level: int = 1,
    requote_interval: float | None = None,
    iterations: int | None = None,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    progress: bool = False,
    **options: Any,
) -> Run:
    """Learn a signature policy for `market` from simulated episodes.

    `level` to `memory_level` choose the `Features`. `requote_interval` adds clock events.
    `iterations`, `batch_size` and `learning_rate` default to the method's own, which need no
    tuning to a market's units. `options` go to the function of the method's name in this package.
    Raises `DivergenceError` rather than return a policy from training that went wrong.
    """
    checks.instance("market", market, Market)
    learner = METHODS[checks.one_of("method", method, METHODS)]
    recipe = check_recipe(recipe, method)
    features = Features(level, price_letter, quadratic_variation, memory, memory_level)
    if iterations is not None:
        options["iterations"] = checks.whole("iterations", iterations, 1, MAX_ITERATIONS)
    if batch_size is not None:
        options["batch_size"] = checks.whole(
            "batch_size", batch_size, MIN_BATCH_SIZE, MAX_BATCH_SIZE
        )
    if learning_rate is not None:
        options["learning_rate"] = checks.positive("learning_rate", learning_rate)
    known = list(inspect.signature(learner).parameters)[1:]
    for name in options:
        checks.one_of(f"an option of {method!r}", name, known)

    trainer = Trainer(market, features, requote_interval, checks.seed(seed), progress, recipe)
    # Threads share out whole blocks. BLAS's own would make sums depend on how many there are.
    # An overflow is reported by the trainer, as divergence.
    with threadpool_limits(1, "blas"), np.errstate(over="ignore", invalid="ignore"):
        return learner(trainer, **options)
