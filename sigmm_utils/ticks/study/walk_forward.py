"""The walk-forward study: train on the past, replay on the next stretch, and move on."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from sigmm_utils._support import checks
from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.threads import Bar
from sigmm_utils.learning import train
from sigmm_utils.market import Floats
from sigmm_utils.optimum import solve
from sigmm_utils.policy import Policy
from sigmm_utils.signature.letters import SIGNAL
from sigmm_utils.ticks import RecordedMarket, Ticks, calibrate, replay
from sigmm_utils.ticks.learn.report import RecordedRun
from sigmm_utils.ticks.learn.training import MIN_EPISODES, check_rows
from sigmm_utils.ticks.policy.book import always_join
from sigmm_utils.ticks.replay.accounts import (
    MARKOUT_DELAYS,
    Fills,
    accounts,
    markouts,
    per_fill,
    rewards,
)
from sigmm_utils.ticks.replay.feed import episode_starts
from sigmm_utils.ticks.replay.rules import RULE_NAMES, Rules
from sigmm_utils.ticks.study import doubts
from sigmm_utils.ticks.study.backtest import (
    BLIND,
    CLOSED_FORM,
    JOIN,
    LEARNED,
    LEVELS,
    MARKET_ONLY,
    NOTHING,
    POLICY_LABELS,
    Backtest,
    Fold,
)
from sigmm_utils.ticks.study.fees import break_even_fee, fees_to_compare

MAX_FOLDS = 50
_SETTINGS = ("max_inventory", "inventory_penalty", *RULE_NAMES)
LATENCIES = (0.0, 0.001, 0.01, 0.1, 1.0)  # seconds


class _FoldReplays(NamedTuple):
    """The replays of one stretch. A `Replay` holds every event, so we keep only this much."""

    episodes: dict[str, pd.DataFrame]  # by policy
    moves: dict[str, Floats]  # likewise, [episode, delay]: the markouts of its fills, summed
    # The rest is of the learned policy alone.
    by_latency: dict[float, pd.DataFrame]
    notes: tuple[str, ...]
    fills: Fills
    trades: pd.DataFrame
    messages: int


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
        checks.one_of("a setting of walk_forward", name, _SETTINGS)
    stretches = _stretches(ticks, folds, horizon)
    done: list[Fold] = []
    played: list[_FoldReplays] = []
    notes: list[str] = []
    quiet = not checks.flag("progress", progress)
    with Bar(total=3 * folds, desc="walk forward", unit="step", leave=False, disable=quiet) as bar:
        for past, ahead in stretches:
            if done:  # with the first fold's penalty, or the rewards could not be pooled
                known = replace(done[0].market, ticks=past)
            else:
                known = RecordedMarket(past, horizon, **settings)
            done.append(fold := Fold(known, ahead, cast(RecordedRun, train(known))))
            bar.update()
            policies = {LEARNED: fold.policy, JOIN: always_join(horizon, known.max_inventory)}
            policies |= _restricted(fold)
            bar.update()
            try:
                policies[CLOSED_FORM] = _closed_form(known)
            except ValueError as error:
                notes.append(f"The closed-form rule is left out: {error}.")
            played.append(_replay_all(fold, policies))
            bar.update()
    return _with_doubts(_pooled(done, played, notes, clock_error), ticks)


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


def _restricted(fold: Fold) -> dict[str, Policy]:
    """The policies that show what each input is worth, trained only where they could differ."""
    known, chosen = fold.market, fold.run.choices["level"]
    policies = {BLIND: train(known, letters=()).policy if chosen else fold.policy}
    if known.ticks.signals:
        public = [name for name in known.letters if not name.startswith(SIGNAL)]
        policies[MARKET_ONLY] = train(known, letters=public).policy
    # With very many letters, training finds level 2 too large to try, and then so do we.
    for level, name in enumerate(LEVELS[: fold.run.forecasts["level"].max()], start=1):
        policies[name] = fold.policy if chosen in (0, level) else train(known, level=level).policy
    return policies


def _closed_form(known: RecordedMarket) -> Policy:
    fit = calibrate(known.ticks)
    if fit.fill_decay is None or not fit.volatility:
        raise ValueError("the fill decay k or the volatility cannot be fitted to these ticks")
    price = known.ticks.orders["price"].mean()
    fitted = replace(
        fit.market,
        horizon=known.horizon,
        max_inventory=known.max_inventory,
        risk_aversion=known.inventory_penalty / known.rules.size / fit.volatility**2,
        fill_cost=fit.market.fill_cost + known.fee * float(known.rules.fee_base(price)),
    )
    return solve(fitted).policy


def _replay_all(fold: Fold, policies: dict[str, Policy]) -> _FoldReplays:
    market, ticks = fold.market, fold.replayed
    learned, episodes, moves = replay(ticks, fold.policy, **vars(market.rules)), {}, {}
    for name, policy in policies.items():
        result = learned if policy is fold.policy else replay(ticks, policy, **vars(market.rules))
        fills, episodes[name] = result.fill_arrays, _with_reward(result.episodes, market)
        moves[name] = np.column_stack([fills.total(each) for each in markouts(ticks, fills)])
    latencies = {market.latency, *(each for each in LATENCIES if each <= market.horizon)}
    by_latency = {}
    for latency in sorted(latencies):
        same = latency == market.latency or fold.run.policy.stands_aside
        rules = replace(market.rules, latency=latency)
        by_latency[latency] = episodes[LEARNED] if same else _episodes_under(fold, ticks, rules)
    told = (learned.notes, learned.fill_arrays, learned.trades, learned.messages)
    return _FoldReplays(episodes, moves, by_latency, *told)


def _episodes_under(fold: Fold, ticks: Ticks, rules: Rules) -> pd.DataFrame:
    """Those of the fold's policy."""
    return _with_reward(replay(ticks, fold.policy, **vars(rules)).episodes, fold.market)


def _with_reward(episodes: pd.DataFrame, market: RecordedMarket) -> pd.DataFrame:
    return episodes.assign(reward=rewards(episodes, market.inventory_penalty))


def _joined(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([each.assign(fold=n) for n, each in enumerate(parts, 1)], ignore_index=True)


def _pooled(
    folds: list[Fold], played: list[_FoldReplays], notes: list[str], clock_error: float | None
) -> Backtest:
    market, episodes, after_fills = folds[0].market, {}, {}
    for name in (name for name in POLICY_LABELS if all(name in each.episodes for each in played)):
        episodes[name] = _joined(each.episodes[name] for each in played)
        moves = np.concatenate([each.moves[name] for each in played])
        after_fills[name] = _markouts(moves, episodes[name]["fills"].to_numpy())
    money = episodes[LEARNED].columns.drop(["start", "fold"])
    episodes[NOTHING] = episodes[LEARNED].assign(**dict.fromkeys(money, 0.0))

    break_even, by_fee = break_even_fee([each.fills for each in played], market.rules), {}
    for fee in fees_to_compare(market.rules, break_even):
        tables = (accounts(each.fills, replace(market.rules, fee=fee)) for each in played)
        by_fee[fee] = _joined(_with_reward(pd.DataFrame(each), market) for each in tables)
    trades = _joined(each.trades for each in played)
    trades["episode"] += np.searchsorted(episodes[LEARNED]["fold"], trades["fold"])
    return Backtest(
        folds=tuple(folds),
        episodes={name: episodes[name] for name in POLICY_LABELS if name in episodes},
        markouts={name: each for name, each in after_fills.items() if each},
        by_latency={
            latency: _joined(each.by_latency[latency] for each in played)
            for latency in played[0].by_latency
        },
        by_fee=by_fee,
        notes=tuple(dict.fromkeys([*(note for each in played for note in each.notes), *notes])),
        trades=trades,
        messages=sum(each.messages for each in played),
        break_even_fee=break_even,
        clock_error=clock_error,
    )


def _with_doubts(study: Backtest, ticks: Ticks) -> Backtest:
    """Put a profit to the tests of `doubts.py`. With no profit there is nothing to doubt."""
    if study.mean().sign < 1:
        return study
    rules, horizon, stressed = study.market.rules, study.market.horizon, {}
    for stress in doubts.stresses(ticks, rules, horizon, study.clock_error):
        stressed[stress] = _joined(
            _episodes_under(fold, *stress.applied_to(fold.replayed, rules)) for fold in study.folds
        )
    found = [
        *(f"The reader warns: {each.rstrip('.')}." for each in ticks.doubts),
        *doubts.failures(
            {key: Estimate.of_series(each["profit"]) for key, each in stressed.items()}
        ),
        *doubts.rare_loss(
            study.episodes[LEARNED]["profit"].to_numpy(),
            [fold.run.episodes["profit"].min() for fold in study.folds],
        ),
    ]
    notes = tuple(note for note in study.notes if note not in found)
    by_name = {stress.name: episodes for stress, episodes in stressed.items()}
    return replace(study, notes=notes, doubts=tuple(found), stressed=by_name)


def _markouts(moves: Floats, fills: Floats) -> dict[float, Estimate]:
    if np.count_nonzero(fills) < 2:
        return {}
    return {
        delay: per_fill(each, fills) for delay, each in zip(MARKOUT_DELAYS, moves.T, strict=True)
    }
