"""`train`: check the arguments, and hand them to one learner or to the choice among them."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sigmm_utils._support import checks
from sigmm_utils.learning.choosing import SEEN, check, choose
from sigmm_utils.learning.exact import UNITS, exact, refusal
from sigmm_utils.learning.hidden import hidden_units
from sigmm_utils.learning.natural import natural
from sigmm_utils.learning.ppo import ppo
from sigmm_utils.learning.reinforce import reinforce
from sigmm_utils.learning.run import DivergenceError, Run
from sigmm_utils.learning.source import OpenSource
from sigmm_utils.learning.task import TUNED, Rate, Recipe, Task, check_recipe, describe
from sigmm_utils.market import ExternalMarket, Market
from sigmm_utils.market.scenarios import KEYS, draw_rows
from sigmm_utils.policy.base import check_requote_interval
from sigmm_utils.policy.linear import MAX_HIDDEN, SignaturePolicy
from sigmm_utils.signature.features import Features, Memory
from sigmm_utils.simulation.scenarios import drawn_once
from sigmm_utils.simulation.simulator import Simulator
from sigmm_utils.simulation.unquoted import fine_clock

METHODS: dict[str, Callable[..., Run]] = {
    "reinforce": reinforce,
    "ppo": ppo,
    "natural": natural,
    "exact": exact,
}
_NAMES = {"reinforce": "Sig-REINFORCE", "ppo": "Sig-PPO", "natural": "Natural gradient"}
MAX_ITERATIONS = 100_000
MIN_BATCH_SIZE, MAX_BATCH_SIZE = 8, 100_000
# glibc hands freed memory back to the system beyond twice the largest array that it has freed, if
# that was under 32 MiB. Each batch would then fault its pages in again, for a tenth of its time.
_KEPT_BYTES = 31 * 2**20
_CHOOSABLE = {*SEEN, "hidden", "requote_interval", "iterations", "batch_size"}
# A policy is poor if a quick rival earns this share more: by our methods, by the paper's, and by
# the paper's without all our additions.
_OUR_LIMIT, _TUNED_LIMIT, _PAPER_LIMIT = 0.02, 0.04, 0.15


def train(
    market: Market | ExternalMarket,
    method: str | None = None,
    level: int | None = None,
    seed: int = 0,
    *,
    recipe: str | Recipe = "tuned",
    letters: Sequence[str] | None = None,
    memory: Memory | None = None,
    memory_level: int | None = None,
    inventory_products: bool | None = None,
    nested: bool | None = None,
    products: bool | None = None,
    hidden: int | None = None,
    requote_interval: float | None = None,
    words: Sequence[str] | None = None,
    start: SignaturePolicy | None = None,
    iterations: int | None = None,
    batch_size: int | None = None,
    learning_rate: Rate | None = None,
    progress: bool = False,
    audit: bool = True,
    source: OpenSource = Simulator,
    **options: Any,
) -> Run:
    """Learn a policy. With no `method`, choose what it sees and how it is fitted too.

    The choice starts from a line in inventory, and adds only what gains on held-out episodes. An
    argument that you give is not chosen. A named method fits just the policy that you describe.

    The signature is the list of a path's iterated integrals. Each coordinate of the path, such as
    time or the count of sales, is a letter, and each integral is named by a word of those letters.

    Parameters
    ----------
    market
        A `Market` to simulate, or a `RecordedMarket`. Without a `method` that uses a learner of its
        own, whose arguments `RecordedMarket.train` lists.
    method
        "reinforce" and "ppo" are the paper's learners, and "natural" is a natural gradient that is
        quicker and more accurate. Their offsets are linear in the signature. "exact" sums over the
        fills, where orders and prices ignore the maker. Only "reinforce" takes a `utility`, and it
        is the method if you give a `recipe`, `words`, `start`, `learning_rate`, `source` or option.
    level
        The length of the signature's longest word, from 1 to 6. It is 3 for the linear methods, and
        1 for "exact", which fits no word that has the maker's own fills.
    seed
        Fixes the training episodes, which `evaluate` never plays.
    recipe
        "tuned" adds our improvements to the paper's learners, and "paper" leaves them out and
        trains on Z − ηI². A `Recipe` chooses them one by one. Our own methods take only "tuned".
    letters
        The names of further letters of the path, such as "price" or "closing".
    memory
        Half-lives in seconds, each of which adds a signature that forgets the past at that pace.
        "auto" takes them from the market's time scales.
    memory_level
        The length of the longest word in those fading signatures.
    inventory_products
        Whether to add the inventory times each fading term. By default that is done with
        `memory="auto"` from level 2.
    nested, products
        Whether to add nested words, such as a running markout, or the products of fading sums that
        are their simple rival. `Features` defines both.
    hidden
        The number of tanh units of the terms to add to the offsets: 16 for "exact", and else 0.
        With units, "exact" takes over from any method where it can. Elsewhere the method finds a
        straight line, from which Adam starts. The three settings below are then Adam's.
    requote_interval
        Seconds between new quotes. Without it, quotes change only at fills and a scenario's rows,
        except that "exact" sets its own clock for Poisson flow.
    words
        The only terms to fit, by name, as in `["1", "a", "b", "t a"]`. The rest keep their start.
    start
        A linear `SignaturePolicy` to start from, which is Algorithm 1's α⁽⁰⁾. By default that is
        the constant offset 1/k. Its terms and its clock are used unless you describe others.
    iterations, batch_size, learning_rate
        The number of batches, the episodes in each, and the size of a step. Each method has its
        own defaults, which do not depend on a market's units. For a linear policy, `learning_rate`
        may be a function of the iteration m = 0, 1, …, which is Algorithm 1's ρₘ.
    progress
        Whether to show a progress bar.
    audit
        Whether a named method ends by meeting two quick rivals on held-out episodes. Without that
        there is no `PoorPolicyWarning` and no `choices`, and a short training takes half as long.
    source
        What plays the episodes, in place of the simulator: see `learning.source.Source`. The
        `market` is then only what the learner is told, which may be wrong.
    **options
        Further settings of the method, which docs/interface.md lists.

    Returns
    -------
    Run
        The policy, how training went, and what else was tried. If training diverges,
        `DivergenceError` is raised. If a rival is clearly better, a `PoorPolicyWarning` names it.

    Examples
    --------
    >>> import sigmm_utils as sm
    >>> run = sm.train(sm.Market(horizon=60), "natural", level=1)
    >>> run.policy.features.names
    ['1', 't', 'a', 'b']
    """
    seen = level, letters, memory, memory_level, inventory_products, nested, products
    given: dict[str, Any] = dict(zip(SEEN, seen, strict=True))
    given |= {"hidden": hidden, "requote_interval": requote_interval, "words": words}
    given |= {"start": start, "iterations": iterations, "batch_size": batch_size}
    given |= {"learning_rate": learning_rate, "source": None if source is Simulator else source}
    given |= {"recipe": None if check_recipe(recipe) == TUNED else recipe}
    given = {name: value for name, value in given.items() if value is not None} | options
    seed, audit = checks.seed(seed), checks.flag("audit", audit)
    if isinstance(market, ExternalMarket):
        if given.pop("source", None):
            raise ValueError(f"source needs a Market, and a {type(market).__name__} has its own")
        return market.train(method, given.pop("level", None), seed, progress=progress, **given)

    checks.instance("market", market, Market).require_fresh_episodes()
    fit = partial(_fit, market, seed, progress)
    np.empty(_KEPT_BYTES, np.uint8)  # freed at once, and never touched
    # Threads share out whole blocks. BLAS's own would make sums depend on how many there are.
    # An overflow is reported by the learner, as divergence.
    with (
        threadpool_limits(1, "blas"),
        np.errstate(over="ignore", invalid="ignore"),
        drawn_once(market),
    ):
        if method is None and given.keys() <= _CHOOSABLE:
            # Bad input is refused before any training. Pairs must wait for letters to be chosen.
            plain = {"level": 1} | given | {"nested": False, "products": False}
            _task(market, seed, progress, "reinforce", plain)
            _options(plain)
            return _with_unread_keys(choose(market, seed, fit, given), market)
        given = {"method": "reinforce" if method is None else method, **given}
        run = _with_unread_keys(fit(**given), market)
        # A source's market is not the one on which rivals would be scored.
        if not audit or "source" in given or not given.get("explicit_term", True):
            return run
        limit = _OUR_LIMIT if method in ("natural", "exact") else _TUNED_LIMIT
        limit = _PAPER_LIMIT if "recipe" in given else limit
        plain = {name: value for name, value in given.items() if not callable(value)}  # to pickle
        return check(run, seed, fit, plain, limit, _label(given["method"], recipe, seed))


def _with_unread_keys(run: Run, market: Market) -> Run:
    """`run`, with a summary that names any keys of a scenario that its policy does not read."""
    if market.scenario is None:
        return run
    rows = draw_rows(market.scenario, market.horizon, np.random.default_rng(0))
    if not (unread := [key for key in rows if key not in (*KEYS, *run.policy.signals)]):
        return run
    note = f"the keys {unread} are not read: with no method, train tries the scenario's signals"
    return replace(run, summary=f"{run.summary}; {note}")


def _fit(market: Market, seed: int, progress: bool, method: str, **given: Any) -> Run:
    """Fit just the policy that is described."""
    learner = METHODS[checks.one_of("method", method, METHODS)]
    task = _task(market, seed, progress, method, given)
    options = _options(given)
    if task.hidden and method != "exact":
        has_steps = task.requote_interval or market.scenario
        is_plain = task.source is Simulator and "gae_lambda" not in options
        can_sum = has_steps and is_plain and not refusal(market, task.features)
        learner = exact if can_sum else partial(hidden_units, line_by=learner)
    known = sorted(inspect.signature(learner).parameters.keys() - {"task", "line_by"})
    for name in options:
        checks.one_of(
            f"an option of {'hidden units' if task.hidden else repr(method)}", name, known
        )
    try:
        return replace(learner(task, **options), market=market)
    except DivergenceError as error:
        error.args = (f"{task.label}: {error}",)
        raise


def _task(market: Market, seed: int, progress: bool, method: str, given: dict[str, Any]) -> Task:
    """Take from `given` all that is not a learner's own option."""
    is_exact, recipe = method == "exact", check_recipe(given.pop("recipe", TUNED))
    level: Any = 1 if is_exact else 3
    seen = {name: given.pop(name) for name in SEEN if name in given}
    features = Features.for_market(market, **{"level": level, **seen})
    hidden = checks.whole("hidden", given.pop("hidden", UNITS * is_exact), 0, MAX_HIDDEN)
    clock = check_requote_interval(given.pop("requote_interval", None), market.horizon)
    source = given.pop("source", Simulator)
    if (start := given.pop("start", None)) is not None:
        checks.instance("start", start, SignaturePolicy)
        features = features if seen else start.features
        clock = clock or start.requote_interval
    if (words := given.pop("words", None)) is not None:
        words = [words] if isinstance(words, str) else words
        words = tuple(checks.one_of("each of words", word, features.names) for word in words)
        checks.whole("the number of words", len(words), 1, len(features))

    if method not in ("reinforce", "ppo") and recipe != TUNED:
        raise ValueError(
            f"recipe must be 'tuned' for the method {method!r}, which is not in the paper; the "
            "paper's methods are 'reinforce' and 'ppo'"
        )
    if is_exact and (reason := refusal(market, features)):
        other = "natural" if market.utility is None else "reinforce"
        raise ValueError(f"method 'exact' cannot sum over these fills: {reason}; use {other!r}")
    if market.utility is not None and method in ("ppo", "natural"):
        raise ValueError(
            f"method {method!r} needs a reward for each step, and a utility values only a whole "
            "episode: use 'reinforce', or leave utility out and set risk_aversion"
        )
    if (is_exact or hidden) and (start or callable(given.get("learning_rate"))):
        raise ValueError("start, and a function as learning_rate, are for linear policies only")
    if is_exact and source is not Simulator:
        raise ValueError("source must be left out for the method 'exact', which plays no quotes")
    if start and not (start.is_linear and {*start.features.names} <= {*features.names}):
        raise ValueError("start must be a linear policy whose terms are among those described")
    if is_exact and not (clock or market.scenario):
        clock = fine_clock(market)
    label = _label(method, recipe, seed)
    return Task(
        market, features, clock, seed, recipe, source, hidden, words, start, progress, label
    )


def _label(method: str, recipe: str | Recipe, seed: int) -> str:
    return f"{_NAMES.get(method, 'Exact sum')} ({describe(check_recipe(recipe))}, seed {seed})"


def _options(given: dict[str, Any]) -> dict[str, Any]:
    """A learner's own options, with those that all learners have checked."""
    limits = {"iterations": (1, MAX_ITERATIONS), "batch_size": (MIN_BATCH_SIZE, MAX_BATCH_SIZE)}
    for name in limits.keys() & given.keys():
        given[name] = checks.whole(name, given[name], *limits[name])
    if "learning_rate" in given and not callable(given["learning_rate"]):
        given["learning_rate"] = checks.positive("learning_rate", given["learning_rate"])
    return given
