"""The walk-forward study: train on the past, replay on the next stretch, and move on."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, cast

import numpy as np
import pandas as pd

from sigmm_utils._support import checks
from sigmm_utils._support.threads import Bar
from sigmm_utils.learning import train
from sigmm_utils.optimum import solve
from sigmm_utils.policy import Policy
from sigmm_utils.signature.letters import SIGNAL
from sigmm_utils.ticks import RecordedMarket, Ticks, calibrate, replay
from sigmm_utils.ticks.learn.report import RecordedRun
from sigmm_utils.ticks.learn.training import MIN_EPISODES, check_rows
from sigmm_utils.ticks.policy.book import always_join
from sigmm_utils.ticks.replay.accounts import per_fill, rewards
from sigmm_utils.ticks.replay.feed import episode_starts
from sigmm_utils.ticks.replay.rules import RULE_NAMES, Rules
from sigmm_utils.ticks.study.backtest import POLICY_LABELS, Backtest, Fold
from sigmm_utils.ticks.study.stress_tests import failures, rare_loss, stresses

MAX_FOLDS = 50
SETTINGS = ("max_inventory", "inventory_penalty", *RULE_NAMES)
LATENCIES = (0.0, 0.001, 0.01, 0.1, 1.0)  # seconds


def walk_forward(
    ticks: Ticks,
    *,
    folds: int = 2,
    horizon: float = 300.0,
    clock_error: float | None = None,
    progress: bool = False,
    **settings: Any,
) -> Backtest:
    """Find out whether a policy that learns from recorded ticks has an edge on later ones.

    The episodes of the tape are cut into `folds` + 1 equal stretches. Each stretch but the first
    is replayed with a policy that was trained on all the ticks before it, beside three baselines:
    doing nothing, always joining the best quotes, and the closed-form rule where k can be fitted.

    Parameters
    ----------
    ticks : Ticks
        What `read_ticks` returns.
    folds : int
        How many stretches are replayed, from 1 to 50. Each needs at least 9 episodes. With one
        less than the number of equally long days, each is a day.
    horizon : float
        The length of an episode, in seconds.
    clock_error : float, optional
        Your word on how many seconds a trade's stamp may be late, or another instrument's early.
        An edge must hold with either moved by up to this much. If you do not say, that is 0.5 s,
        or as much as the other instrument's moves are seen to lead by.
    progress : bool
        Whether to show a progress bar.
    **settings
        The other arguments of `RecordedMarket`: `max_inventory`, `inventory_penalty`, `latency`,
        `queue`, `tick`, `order_size`, `fee`, `taker_fee` and `fee_unit`. Those that it takes from
        the tape come from the first stretch.

    Returns
    -------
    Backtest
        Every replayed episode, the comparisons and a verdict. Print it for a report.

    Examples
    --------
    >>> import sigmm_utils as sm
    >>> ticks = sm.read_ticks(*sm.simulate_ticks(sm.Market(), 6_000))
    >>> sm.walk_forward(ticks, folds=1, horizon=100, queue="back").verdict
    'edge shown'
    """
    checks.instance("ticks", ticks, Ticks)
    check_rows(ticks.name, len(ticks.quotes) + len(ticks.prints))
    horizon = checks.positive("horizon", horizon)
    if clock_error is not None:
        clock_error = checks.between("clock_error", clock_error, 0, horizon)
    folds = checks.whole("folds", folds, 1, MAX_FOLDS)
    for name in settings:
        checks.one_of("a setting of walk_forward", name, SETTINGS)
    stretches, quiet = _stretches(ticks, folds, horizon), not checks.flag("progress", progress)
    bar = Bar(stretches, "walk forward", folds, unit="fold", leave=False, disable=quiet)
    return _with_doubts(_replayed(_trained(bar, horizon, settings), clock_error), ticks)


def _stretches(ticks: Ticks, folds: int, horizon: float) -> Iterator[tuple[Ticks, Ticks]]:
    """The past, and the stretch that follows it, for each fold."""
    starts = episode_starts(ticks, horizon)
    if len(starts) < (needed := MIN_EPISODES * (folds + 1)):
        raise ValueError(
            f"{ticks.name}: too little data for {folds} fold(s): it has {len(starts)} whole "
            f"episodes of {horizon:g} s, and {needed} are needed; give more ticks, fewer folds or "
            "a shorter horizon"
        )
    cuts = starts[np.arange(1, folds + 1) * len(starts) // (folds + 1)]
    return (
        (ticks.between(-np.inf, start), ticks.between(start, end))
        for start, end in pairwise([*cuts, np.inf])
    )


def _trained(stretches: Iterable[Any], horizon: float, settings: dict[str, Any]) -> Iterator[Fold]:
    """Later folds keep the first one's tick and penalty, or their rewards could not be pooled."""
    for past, ahead in stretches:
        known = RecordedMarket(past, horizon, **settings)
        settings = {name: getattr(known, name) for name in SETTINGS}
        yield Fold(known, ahead, cast(RecordedRun, train(known)))


def _policies(fold: Fold, notes: list[str]) -> dict[str, Policy]:
    """Those that show what an input is worth are trained only where they could differ."""
    known, chosen, learned = fold.market, fold.run.choices["level"], fold.policy
    policies: dict[str, Policy] = {"learned": learned}
    policies["always_join"] = always_join(known.horizon, known.max_inventory)
    policies["no_signals"] = train(known, letters=()).policy if chosen else learned
    if known.ticks.signals:
        public = [name for name in known.letters if not name.startswith(SIGNAL)]
        policies["market_signals"] = train(known, letters=public).policy
    # With very many letters, training finds level 2 too large to try, and then so do we.
    for level in range(1, fold.run.forecasts["level"].max() + 1):
        same = chosen in (0, level)
        policies[f"level_{level}"] = learned if same else train(known, level=level).policy
    try:
        policies["closed_form"] = _closed_form(known)
    except ValueError as error:
        notes.append(f"The closed-form rule is left out: {error}.")
    return policies


def _closed_form(known: RecordedMarket) -> Policy:
    fit = calibrate(known.ticks)
    if fit.fill_decay is None or not fit.volatility:
        raise ValueError("the fill decay k or the volatility cannot be fitted to these ticks")
    fitted = replace(
        fit.market,
        horizon=known.horizon,
        max_inventory=known.max_inventory,
        risk_aversion=known.inventory_penalty / known.rules.size / fit.volatility**2,
        fill_cost=fit.market.fill_cost + known.rules.fee_at(known.ticks.orders["price"].mean()),
    )
    return solve(fitted).policy


def _replayed(trained: Iterable[Fold], clock_error: float | None) -> Backtest:
    """A `Replay` holds every event, so only its tables are kept from one fold to the next."""
    tables: dict[str, list[pd.DataFrame]] = defaultdict(list)
    folds, trades, moves, messages = [], [], defaultdict(list), 0
    notes: list[str] = []
    for fold in trained:
        ticks, rules = fold.replayed, vars(fold.market.rules)
        learned = replay(ticks, fold.policy, **rules)
        episode = learned.trades["episode"] + sum(map(len, tables["learned"]))
        folds.append(fold)
        trades.append(learned.trades.assign(episode=episode, fold=len(folds)))
        notes, messages = [*notes, *learned.notes], messages + learned.messages
        for name, policy in _policies(fold, notes).items():
            result = learned if policy is fold.policy else replay(ticks, policy, **rules)
            tables[name].append(result.episodes)
            moves[name].append(result.markout_totals)

    market = folds[0].market
    in_all = (name for name, parts in tables.items() if len(parts) == len(folds))
    episodes = {name: _pooled(tables[name], market) for name in in_all}
    money = episodes["learned"].columns.drop(["start", "fold"])
    episodes["do_nothing"] = episodes["learned"].assign(**dict.fromkeys(money, 0.0))
    by_latency = {market.latency: episodes["learned"]}
    for latency in {each for each in LATENCIES if each <= market.horizon} - {market.latency}:
        changed = ((fold.replayed, replace(market.rules, latency=latency)) for fold in folds)
        idle = all(fold.policy.stands_aside for fold in folds)
        by_latency[latency] = episodes["learned"] if idle else _learned_under(folds, changed)
    return Backtest(
        folds=tuple(folds),
        episodes={name: episodes[name] for name in POLICY_LABELS if name in episodes},
        markouts={
            name: per_fill(np.hstack(moves[name]), table["fills"])
            for name, table in episodes.items()
            if np.count_nonzero(table["fills"]) > 1
        },
        by_latency=dict(sorted(by_latency.items())),
        notes=tuple(dict.fromkeys(notes)),
        trades=pd.concat(trades, ignore_index=True),
        messages=messages,
        clock_error=clock_error,
    )


def _learned_under(folds: Sequence[Fold], changed: Iterable[tuple[Ticks, Rules]]) -> pd.DataFrame:
    """The episodes of each fold's policy, on the ticks and under the rules given for that fold."""
    pairs = zip((fold.policy for fold in folds), changed, strict=True)
    parts = [replay(ticks, policy, **vars(rules)).episodes for policy, (ticks, rules) in pairs]
    return _pooled(parts, folds[0].market)


def _pooled(parts: Sequence[pd.DataFrame], market: RecordedMarket) -> pd.DataFrame:
    table = pd.concat(parts, ignore_index=True)
    fold = np.repeat(np.arange(len(parts)) + 1, [len(each) for each in parts])
    return table.assign(reward=rewards(table, market.inventory_penalty), fold=fold)


def _with_doubts(study: Backtest, ticks: Ticks) -> Backtest:
    """Put a profit to the stress tests. With no profit there is nothing to doubt."""
    if study.mean().sign < 1:
        return study
    folds, rules = study.folds, study.market.rules
    stressed = {
        stress: _learned_under(folds, (stress.applied_to(fold.replayed, rules) for fold in folds))
        for stress in stresses(ticks, rules, study.market.horizon, study.clock_error)
    }
    doubts = [f"The reader warns: {each.rstrip('.')}." for each in ticks.doubts]
    worst = [fold.run.episodes["profit"].min() for fold in folds]
    doubts += failures(stressed) + rare_loss(study.episodes["learned"]["profit"].to_numpy(), worst)
    notes = tuple(note for note in study.notes if note not in doubts)
    by_name = {stress.name: episodes for stress, episodes in stressed.items()}
    return replace(study, notes=notes, doubts=tuple(doubts), stressed=by_name)
