"""Train a signature policy with any of the learners."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sigmm_utils._support import checks
from sigmm_utils.learning.hidden import hidden_units
from sigmm_utils.learning.hidden_start import starting_features
from sigmm_utils.learning.natural import natural
from sigmm_utils.learning.ppo import ppo
from sigmm_utils.learning.recipe import Recipe, check_recipe
from sigmm_utils.learning.reinforce import reinforce
from sigmm_utils.learning.review import reviewed
from sigmm_utils.learning.run import DivergenceError, Run
from sigmm_utils.learning.source import OpenSource
from sigmm_utils.learning.trainer import Trainer
from sigmm_utils.market import ExternalMarket, Market
from sigmm_utils.policy.linear import MAX_HIDDEN
from sigmm_utils.signature.features import Features, Memory
from sigmm_utils.simulation.simulator import Simulator

METHODS: dict[str, Callable[..., Run]] = {"reinforce": reinforce, "ppo": ppo, "natural": natural}
MAX_ITERATIONS = 100_000
MIN_BATCH_SIZE, MAX_BATCH_SIZE = 8, 100_000
# glibc hands freed memory back to the system beyond twice the largest array that it has freed, if
# that was under 32 MiB. Each batch would then fault its pages in again, for a tenth of its time.
_KEPT_BYTES = 31 * 2**20
_ROUGH_START = {"natural": {"tolerance": 0.01}}  # hidden units will bend it anyway


def train(
    market: Market | ExternalMarket,
    method: str | None = None,
    level: int | None = None,
    seed: int = 0,
    *,
    recipe: str | Recipe = "tuned",
    letters: Sequence[str] | None = None,
    memory: Memory | None = None,
    memory_level: int = 1,
    inventory_products: bool | None = None,
    nested: bool = False,
    products: bool = False,
    hidden: int = 0,
    requote_interval: float | None = None,
    iterations: int | None = None,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    progress: bool = False,
    audit: bool = True,
    source: OpenSource = Simulator,
    **options: Any,
) -> Run:
    """Learn a policy whose quotes are linear in the signature of the episode so far.

    The signature is the list of a path's iterated integrals. Each coordinate of the path, such as
    time or the count of sales, is a letter, and each integral is named by a word of those letters.

    Parameters
    ----------
    market
        A `Market` to simulate, or a `RecordedMarket`. Without a `method` that uses a learner of its
        own, whose arguments `RecordedMarket.train` lists.
    method
        "reinforce" (the default) or "ppo", which are the paper's learners, or "natural", a natural
        gradient that is quicker and more accurate. Only "reinforce" takes a market's `utility`.
    level
        The length of the signature's longest word, from 1 to 6. The default is 3.
    seed
        Fixes the training episodes, which `evaluate` never plays.
    recipe
        "tuned" adds our improvements to the paper's learners, and "paper" leaves them out and
        trains on Z − ηI². A `Recipe` chooses them one by one. "natural" takes only "tuned".
    letters
        The names of further letters of the path, such as "price" or "closing".
    memory
        Half-lives in seconds, each of which adds a signature that forgets the past at that pace.
        "auto" takes them from the market's time scales. By default there are none.
    memory_level
        The length of the longest word in those fading signatures.
    inventory_products
        Whether to add the inventory times each fading term. By default that is done with
        `memory="auto"` from level 2.
    nested, products
        Whether to add nested words, such as a running markout, or the products of fading sums that
        are their simple rival. `Features` defines both.
    hidden
        The number of tanh units of the terms to add to the linear offsets. The default, 0, is the
        paper's policy. With units, `method` only finds the linear policy from which Adam starts,
        and `iterations`, `batch_size` and `learning_rate` are Adam's.
    requote_interval
        Seconds between new quotes. Without it, quotes change only at fills and a scenario's rows.
    iterations, batch_size, learning_rate
        The number of batches, the episodes in each, and the size of a step. Each method has its
        own defaults, which do not depend on a market's units.
    progress
        Whether to show a progress bar.
    audit
        Whether to look for a shortfall in a simulated market, on further episodes. Without that
        there is no `PoorPolicyWarning`, and a short training may take half the time.
    source
        What plays the episodes, in place of the simulator: see `learning.source.Source`. The
        `market` is then only what the learner is told, which may be wrong.
    **options
        Further settings of the method, which docs/interface.md lists.

    Returns
    -------
    Run
        The policy, and how training went. If training diverges, `DivergenceError` is raised. If
        the policy's own episodes show it to be poor, a `PoorPolicyWarning` says what to try.

    Examples
    --------
    >>> import sigmm_utils as sm
    >>> run = sm.train(sm.Market(horizon=60), "natural", level=1)
    >>> run.policy.features.names
    ['1', 't', 'a', 'b']
    """
    seen: dict[str, Any] = {
        "letters": letters,
        "memory": memory,
        "memory_level": memory_level,
        "inventory_products": inventory_products,
    }
    seen |= {name: on for name, on in (("nested", nested), ("products", products)) if on}
    hidden = checks.whole("hidden", hidden, 0, MAX_HIDDEN)
    if isinstance(market, ExternalMarket):
        if source is not Simulator:
            raise ValueError(f"source needs a Market, and a {type(market).__name__} has its own")
        options |= {"iterations": iterations, "batch_size": batch_size, "recipe": recipe}
        options |= {"learning_rate": learning_rate, "requote_interval": requote_interval}
        options |= {"hidden": hidden} if hidden else {}
        return market.train(method, level, seed, progress=progress, **seen, **options)

    checks.instance("market", market, Market).require_fresh_episodes()
    method = checks.one_of("method", "reinforce" if method is None else method, METHODS)
    learner, recipe = METHODS[method], check_recipe(recipe, method)
    if market.utility is not None and method in ("ppo", "natural"):
        raise ValueError(
            f"method {method!r} needs a reward for each step, and a utility values only a whole "
            "episode: use 'reinforce', or leave utility out and set risk_aversion"
        )
    features = Features.for_market(market, 3 if level is None else level, **seen)
    if iterations is not None:
        options["iterations"] = checks.whole("iterations", iterations, 1, MAX_ITERATIONS)
    if batch_size is not None:
        options["batch_size"] = checks.whole(
            "batch_size", batch_size, MIN_BATCH_SIZE, MAX_BATCH_SIZE
        )
    if learning_rate is not None:
        options["learning_rate"] = checks.positive("learning_rate", learning_rate)
    known = list(inspect.signature(learner).parameters)[1:]
    if hidden:
        known = list(inspect.signature(hidden_units).parameters)[3:]
    for name in options:
        checks.one_of(f"an option of {'hidden units' if hidden else repr(method)}", name, known)

    seed, audit = checks.seed(seed), checks.flag("audit", audit)
    settings = (requote_interval, seed, progress, recipe, source)
    linear_in = starting_features(market, features) if hidden else features
    trainer = Trainer(market, linear_in, *settings)
    np.empty(_KEPT_BYTES, np.uint8)  # freed at once, and never touched
    # Threads share out whole blocks. BLAS's own would make sums depend on how many there are.
    # An overflow is reported by the trainer, as divergence.
    with threadpool_limits(1, "blas"), np.errstate(over="ignore", invalid="ignore"):
        try:
            run = learner(trainer, **(_ROUGH_START.get(method, {}) if hidden else options))
            if hidden:
                trainer = Trainer(market, features, *settings)
                run = hidden_units(trainer, run.policy, hidden, **options)
            return reviewed(run, trainer, method) if audit else run
        except DivergenceError as error:
            error.args = (f"{trainer.label}: {error}",)
            raise
