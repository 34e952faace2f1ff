"""The study never looks ahead, agrees with plain replays, and gives each of its three verdicts."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import sigmm_utils as sm
from sigmm_utils.batch.cli import main
from sigmm_utils.batch.numbers import read_numbers
from sigmm_utils.ticks.known_tapes import known_tapes
from sigmm_utils.ticks.plots.backtest import plot_known_tapes
from sigmm_utils.ticks.study.known_optima import learn_tape

MARKET = sm.Market(horizon=100.0)
SECONDS = 9_050
PEGGED = {"horizon": 100, "queue": "back", "latency": 0.0}


def frames(seed=0, **options):
    return sm.simulate_ticks(MARKET, SECONDS, seed, spread_ticks=2, quote_interval=1.0, **options)


def spliced(first, second, moment):
    """The first tape until `moment`, and the second from then on, with no jump in the price."""
    bids = (np.interp(moment, quotes["time"], quotes["bid"]) for _, quotes in (first, second))
    shift = round(np.subtract(*bids), 2)
    parts = []
    for before, after in zip(first, second, strict=True):
        after = after[after["time"] > moment].copy()
        after[after.columns.intersection(["price", "bid", "ask"])] += shift
        parts.append(pd.concat([before[before["time"] <= moment], after]))
    return sm.read_ticks(*parts)


@pytest.fixture(scope="module")
def ticks():
    return sm.read_ticks(*frames(signal_std=1.6))


@pytest.fixture(scope="module")
def study(ticks):
    return sm.walk_forward(ticks, fee=0.01, **PEGGED)


def test_each_later_episode_is_replayed_once_by_a_policy_from_its_past(ticks, study):
    episodes = study.episodes["learned"]
    assert episodes["start"].to_numpy() == pytest.approx(100 * np.arange(30, 90))
    assert episodes["fold"].tolist() == [1] * 30 + [2] * 30
    past = ticks.between(-np.inf, 6_000)
    penalty = sm.RecordedMarket(ticks.between(-np.inf, 3_000), 100).inventory_penalty
    policy = sm.train(sm.RecordedMarket(past, inventory_penalty=penalty, fee=0.01, **PEGGED)).policy
    direct = sm.replay(ticks.between(6_000, np.inf), policy, fee=0.01).episodes
    assert episodes["profit"][30:].to_numpy() == pytest.approx(direct["profit"])
    rewards = direct["profit"] - penalty * direct["exposure"]
    assert episodes["reward"][30:].to_numpy() == pytest.approx(rewards)


def test_changing_the_last_stretch_changes_nothing_before_it(study):
    other = frames(seed=1, signal_std=1.6, impact=9.0)
    changed = sm.walk_forward(spliced(frames(signal_std=1.6), other, 6_001), fee=0.01, **PEGGED)
    for name, episodes in study.episodes.items():
        pd.testing.assert_frame_equal(episodes[:30], changed.episodes[name][:30])
    assert np.array_equal(study.policy.coefficients, changed.policy.coefficients)
    assert changed.mean().mean < study.mean().mean


def test_a_signal_is_found_and_the_baselines_are_beaten(study):
    assert study.verdict == "edge shown" and study.added["signals"].sign == 1
    assert study.added["level_2"].sign < 1
    assert (
        study.gain("learned", "closed_form").sign == study.gain("learned", "always_join").sign == 1
    )
    assert not study.episodes["do_nothing"][["profit", "fills", "reward"]].to_numpy().any()
    assert "Signals added to the reward" in str(study) and "edge shown" in study._repr_html_()


def test_markouts_are_those_of_the_replays_weighted_by_their_fills(study):
    replays = [sm.replay(fold.replayed, fold.run.policy) for fold in study.folds]
    fills = [len(each.fills) for each in replays]
    pooled = np.average([each.markouts["mean"] for each in replays], axis=0, weights=fills)
    markouts = study.markouts["learned"]
    assert [each.mean for each in markouts.values()] == pytest.approx(pooled)
    independent = np.hypot(*(each.markouts["stderr"][10.0] for each in replays)) / 2
    assert 0.9 < markouts[10.0].stderr / independent < 1.6


def test_other_fees_and_latencies_replay_the_same_policies(study):
    fees = sorted(study.by_fee)
    assert fees[2] == 0.01 and study.break_even_fee <= fees[-1] < 2 * study.break_even_fee
    direct = [
        sm.replay(fold.replayed, fold.run.policy, fee=fees[0]).episodes for fold in study.folds
    ]
    assert study.by_fee[fees[0]]["profit"].to_numpy() == pytest.approx(pd.concat(direct)["profit"])
    even = [
        sm.replay(fold.replayed, fold.run.policy, fee=study.break_even_fee) for fold in study.folds
    ]
    assert sum(each.episodes["profit"].sum() for each in even) == pytest.approx(0, abs=1e-6)
    fold = study.folds[0]
    late = sm.replay(fold.replayed, fold.run.policy, fee=0.01, latency=1.0).episodes
    assert study.by_latency[1.0]["profit"][:30].to_numpy() == pytest.approx(late["profit"])


def test_the_running_profit_ends_each_episode_at_its_accounts(study):
    running, totals = study.running, study.episodes["learned"]["profit"].cumsum()
    ends = running.groupby(study.trades["episode"]).last()
    assert ends["profit"].to_numpy() == pytest.approx(totals) and not ends["inventory"].any()
    profit = np.r_[0, running["profit"]]
    assert study.drawdown == pytest.approx(
        max(each - profit[n:].min() for n, each in enumerate(profit))
    )


def test_a_toxic_tape_shows_no_edge_and_no_fills():
    study = sm.walk_forward(sm.read_ticks(*frames(depth_impact=1.5)), folds=1, **PEGGED)
    assert study.verdict == "never traded" and study.mean("fills").mean == 0
    assert study.findings[-1].startswith("Verdict: never traded")
    assert "had no fill" in str(study) and "chose not to quote" in str(study)
    assert study.mean("profit", "always_join").sign == -1
    assert study.mean("fills", "closed_form").mean < 0.1  # it knows the cost of a fill too


def test_a_market_that_turns_toxic_shows_a_loss():
    ticks = spliced(frames(), frames(seed=1, depth_impact=1.5), 4_500)
    assert sm.walk_forward(ticks, folds=1, **PEGGED).verdict == "loss shown"


def test_a_column_of_ones_own_gets_its_own_comparison():
    trades, quotes = frames(signal_std=1.6)
    quotes = quotes.assign(lead=quotes.pop("bid_size") - quotes.pop("ask_size"))
    study = sm.walk_forward(sm.read_ticks(trades, quotes, signals=["lead"]), folds=1, **PEGGED)
    assert study.added["own_signals"].sign == 1 and "Your own columns added" in str(study)


def test_a_tape_without_k_or_sizes_says_what_is_left_out():
    market = sm.Market(sm.Poisson(1.0), sm.Bachelier(0.003), fill_decay=5_000.0, tick=0.01)
    study = sm.walk_forward(sm.read_ticks(*sm.simulate_ticks(market, 6_000)), horizon=100)
    assert "closed_form" not in study.episodes
    assert str(study).count("closed-form rule is left out") == str(study).count("no sizes") == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 0}, "folds"),
        ({"horizon": 1_000}, "too little data for 2 fold"),
        ({"horizon": -1}, "horizon"),
        ({"horizon": 100, "latency": -1}, "latency"),
        ({"horizon": 100, "level": 2}, "a setting of walk_forward"),
    ],
)
def test_bad_input_is_refused_by_name(ticks, options, message):
    with pytest.raises(ValueError, match=message):
        sm.walk_forward(ticks, **options)


def test_the_command_writes_figures_numbers_and_the_policy(tmp_path, capsys, monkeypatch, study):
    paths = [str(tmp_path / name) for name in ("<img src=x>{0}.csv", "quotes.csv")]
    for path, frame in zip(paths, frames(signal_std=1.6), strict=True):
        frame.to_csv(path, index=False)
    out = tmp_path / "out"
    options = f"--horizon 100 --queue back --latency 0 --fee 0.01 --out {out}".split()
    assert main(["backtest", *paths, *options]) == 0
    assert capsys.readouterr().out.rstrip().endswith(study.findings[-1])
    assert f"inventory_penalty = {study.market.inventory_penalty:.5g}" in str(study)

    numbers = read_numbers(out / "numbers.json")
    assert numbers["results"]["learned_profit"] == pytest.approx(study.mean()._asdict())
    assert numbers["attachments"]["verdict"] == "edge shown"
    assert str(tmp_path) not in json.dumps(numbers)
    saved = sm.load_policy(out / "policy.json")
    assert saved.coefficients == pytest.approx(study.policy.coefficients)
    episodes = pd.read_csv(out / "episodes.csv").groupby("policy")["profit"].mean()
    assert episodes["always_join"] == pytest.approx(study.mean("profit", "always_join").mean)
    for name in ("profit", "sensitivity"):
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")

    page = (out / "report.html").read_text("utf-8")
    assert "&lt;img src=x&gt;{0}" in page and page.count("<img") == page.count('src="data:') == 10
    assert all(word in page for word in ("edge shown", "drawdown", "Messages", "Break-even fee"))

    drawn = {"report.html": "another page", "profit.pdf": "", "numbers.json": "{}"}
    monkeypatch.setattr("sigmm_utils.ticks.commands.backtest._files", lambda *_: drawn)
    (out / "profit.pdf").unlink()
    (out / "profit.pdf").mkdir()
    assert main(["backtest", *paths, *options, "--folds", "1"]) == 2
    printed = capsys.readouterr()
    assert "Verdict" in printed.out and "profit.pdf" in printed.err
    assert (out / "report.html").read_text("utf-8") == page

    assert main(["backtest", *paths, *options, "--latency", "-1"]) == 2
    assert "latency" in capsys.readouterr().err


def test_the_page_and_the_numbers_state_every_setting(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("sigmm_utils.ticks.commands.backtest.render", lambda *_: b"")
    paths = [str(tmp_path / name) for name in ("trades.csv", "quotes.csv")]
    for path, frame in zip(paths, frames(depth_impact=1.5), strict=True):
        frame.to_csv(path, index=False)
    options = "--horizon 100 --folds 1 --fee 0.5 --quote-delay -0.012 --signal-option o delay 0.456"
    signal = ["--signal", f"o={paths[1]}"]
    assert main(["backtest", *paths, *options.split(), *signal, "--out", str(tmp_path)]) == 0
    assert re.search(r"quote_delay = -0.012;.* delay of o = 0.456", capsys.readouterr().out)
    applied = {"quote_delay": -0.012, "delay of o": 0.456, "taker_fee": 0.5, "clock_error": 0.5}
    applied |= {"latency": 0.001, "tick": 0.01, "queue": "track"}
    assert applied.items() <= read_numbers(tmp_path / "numbers.json")["parameters"].items()
    page = (tmp_path / "report.html").read_text("utf-8")
    text = " ".join(re.sub("<.*?>", " ", page).split())
    assert all(f"{name} {value}" in text for name, value in applied.items())
    assert "Walk-forward study: never traded" in text and str(tmp_path) not in page
    assert page.count("<img") == 4  # with no fill, only the baselines have anything to show


def test_a_replay_of_a_known_tape_agrees_with_its_optimum():
    result = learn_tape(known_tapes(sm.Market())["plain"], 18_000)
    assert result.closed_form.mean == pytest.approx(445.11, abs=3 * result.closed_form.stderr)
    assert result.learned.mean == pytest.approx(result.closed_form.mean, rel=0.06)
    assert "445.1" in plot_known_tapes({"plain": result}).axes[0].get_title()


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_the_command_refuses_too_many_rows_before_it_reads(tmp_path, capsys, monkeypatch, name):
    rows = pd.DataFrame({"time": 100_000 + np.arange(99_999), "price": 2.5})
    if name.endswith("csv"):
        rows.to_csv(tmp_path / name, index=False, header=False)
    else:
        pytest.importorskip("pyarrow")
        rows.to_parquet(tmp_path / name)
    monkeypatch.setattr("sigmm_utils.ticks.learn.training.MAX_TRAINING_ROWS", 50_000)
    monkeypatch.setattr("sigmm_utils.ticks.commands.backtest.read", None)
    assert main(["backtest", str(tmp_path / name)]) == 2
    assert "at most 50,000 trades and quotes, and these 99,999" in capsys.readouterr().err


def test_the_command_reports_a_lack_of_memory_in_one_line(tmp_path, capsys, monkeypatch):
    def run_out(*_, **__):
        raise MemoryError

    paths = [str(tmp_path / name) for name in ("t.csv", "q.csv")]
    for path, frame in zip(paths, sm.simulate_ticks(sm.Market(), 600), strict=True):
        frame.to_csv(path, index=False)
    monkeypatch.setattr("sigmm_utils.ticks.commands.backtest.walk_forward", run_out)
    assert main(["backtest", *paths, "--out", str(tmp_path / "out")]) == 2
    assert capsys.readouterr().err == "out of memory; give fewer files, or a smaller run\n"
