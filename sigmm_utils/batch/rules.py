"""The checks on notebook parameters that have one of the library's names.

Wherever it can, a rule builds the library's own object, so that the two never disagree.
"""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from sigmm_utils._support import checks
from sigmm_utils.learning.training import MAX_BATCH_SIZE, MAX_ITERATIONS, METHODS, MIN_BATCH_SIZE
from sigmm_utils.market import Bachelier, Hawkes, HiddenTrend, Market, Poisson
from sigmm_utils.policy.base import check_requote_interval
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.words import MAX_LEVEL
from sigmm_utils.simulation.evaluation import MAX_EPISODES, MAX_FIT_EPISODES, MAX_SEEDS
from sigmm_utils.studies.settings import CHOICES

Rule = Callable[[str, Any], Any]  # returns the clean value, or raises a ValueError that names it

OPTIONAL = ("tick", "requote_interval")  # these may be None whatever their default is
BUDGETS = ("seeds", "episodes", "iterations", "batch_size", "seconds")  # how their names end
AUTOMATIC = "auto"  # stands for a whole list, as in memory="auto"


def check_together(values: Mapping[str, Any]) -> None:
    """Values that pass one by one may still give a market, or features, beyond the limits."""

    def build(model: Any, **parts: Any) -> Any:
        given = (name for name in _fields(model) if values.get(name) not in (None, AUTOMATIC))
        own = {name: values[name] for name in given}
        return model(**own, **parts)

    market = build(Market, flow=build(Hawkes if "baseline" in values else Poisson))
    check_requote_interval(values.get("requote_interval"), market.horizon)
    build(Features)


def _fields(model: Any) -> list[str]:
    # A notebook makes these objects itself, and may add letters of its own as it runs.
    objects = ("flow", "price", "fill_law", "utility", "scenario")
    unchecked = (*objects, "other_letters", "time_scale", "nested", "products")
    return [field.name for field in dataclasses.fields(model) if field.name not in unchecked]


def _field_of(model: Any, name: str, value: Any) -> Any:
    return getattr(model(**{name: value}), name)


def _count(lowest: int, highest: int) -> Rule:
    return partial(checks.whole, lowest=lowest, highest=highest)


def _each(rule: Rule) -> Rule:
    return lambda name, values: tuple(rule(f"each of {name}", value) for value in values)


def _all(rule: Rule, names: str) -> dict[str, Rule]:
    return dict.fromkeys(names.split(), rule)


RULES: dict[str, Rule] = {
    **{
        name: partial(_field_of, model)
        for model in (HiddenTrend, Bachelier, Hawkes, Poisson, Market, Features)
        for name in _fields(model)
    },
    "memory": lambda name, value: value if value == AUTOMATIC else _field_of(Features, name, value),
    "seed": lambda _, value: checks.seed(value),
    "episodes": _count(1, MAX_EPISODES),
    "fit_episodes": _count(1, MAX_FIT_EPISODES),
    "batch_size": _count(MIN_BATCH_SIZE, MAX_BATCH_SIZE),
    "max_level": _count(1, MAX_LEVEL),
    "folds": _count(1, 50),
    "method": partial(checks.one_of, allowed=METHODS),
    "queue": partial(checks.one_of, allowed=("back", "front", "track")),
    "fee_unit": partial(checks.one_of, allowed=("price", "bp")),
    "fit_share": partial(checks.between, lowest=0.01, highest=0.99),
    "day_first": checks.flag,
    "columns": lambda name, value: checks.instance(name, value, dict),
    "learners": _each(partial(checks.one_of, allowed=CHOICES)),
    "more_seeds": _count(0, MAX_SEEDS),
    "durations": _each(checks.positive),
    **_all(_count(1, MAX_SEEDS), "seeds side_seeds"),
    **_all(_count(1, MAX_ITERATIONS), "iterations network_iterations epochs"),
    **_all(checks.finite, "fee taker_fee"),
    **_all(checks.positive, "learning_rate requote_interval spell_duration"),
    **_all(checks.positive, "reinforce_learning_rate ppo_learning_rate natural_learning_rate"),
    **_all(checks.positive, "gradient_clip clip_range"),
    **_all(partial(checks.between, lowest=0, highest=1), "baseline_weight gae_lambda"),
    **_all(checks.positive, "max_gap quote_lot order_size tape_seconds"),
    **_all(checks.non_negative, "ridge tolerance informed_volatility informed_risk_aversion"),
    **_all(checks.non_negative, "merge_within min_depth inventory_penalty"),
    **_all(checks.non_negative, "latency clock_error signal_delay"),
    **_all(_each(checks.non_negative), "other_ridges raw_ridges volatilities"),
}
