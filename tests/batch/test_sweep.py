import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from sigmm_utils.batch.cli import main
from sigmm_utils.batch.numbers import read_numbers
from sigmm_utils.batch.sweep_folder import SweepFolder
from sigmm_utils.plots.sweep import interval, plot_sweep

SAMPLES = Path(__file__).parents[1] / "samples"


def test_a_killed_sweep_resumes_and_grows(
    here, grid, table, start, wait_for, refusal, monkeypatch, capsys
):
    sweep = ["sweep", grid("{risk_aversion: 1e-2, seed: [1, 2]}"), "--out", "out"]
    monkeypatch.setenv("GATE", str(here / "gate"))
    process = start("sigmm_utils.batch", *sweep, "--jobs", "1")
    wait_for(lambda: list(here.glob("gate.*")) and len(list(here.glob("out/runs/*"))) == 1)
    assert refusal(*sweep) == "another sweep is running in out"
    process.kill()
    process.wait()
    monkeypatch.delenv("GATE")

    grid("{risk_aversion: 0.01, seed: [1, 2, 3]}")
    assert main([*sweep, "--jobs", "2"]) == 0

    assert capsys.readouterr().out.startswith("2 run, 1 already done, 0 failed")
    expected = [300 * 0.99 + np.random.default_rng(seed).normal() for seed in (1, 2, 3)]
    assert [float(row["reward"]) for row in table("out")] == expected
    assert Path("out/results.png").read_bytes().startswith(b"\x89PNG")

    first = Path("out/results.csv").read_bytes()
    Path("out", table("out")[0]["folder"], "figures/toy.json").write_text("{")
    assert main(sweep) == 0
    assert capsys.readouterr().out.startswith("1 run, 2 already done")
    assert Path("out/results.csv").read_bytes() == first


def test_failures_get_their_rows_and_text_stays_text(here, grid, table):
    text = '=1+1, "a" \\ ../{b}\n$é^$'
    assert main(["sweep", grid(json.dumps({"note": ["fail", "die", text]})), "--out", "out"]) == 1

    failed, died, done = table("out")
    assert (failed["status"], failed["error"]) == ("failed", "RuntimeError: it went wrong")
    assert Path("out", failed["folder"], "toy.ipynb").exists()
    assert "kernel died" in died["error"]
    assert (done["status"], done["note"]) == ("done", f"'{text}")
    assert list(done)[7:10] == ["reward", "reward_stderr", "result_trades"]
    (run,) = Path("out/runs").iterdir()
    assert run == Path("out", done["folder"])
    assert read_numbers(run / "figures/toy.json")["attachments"]["seen"]["note"] == text


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("sweep-v*")), ids=lambda path: path.name)
def test_a_folder_of_every_format_opens_and_loses_no_row(sample, notebook, table):
    folder = SweepFolder(Path(shutil.copytree(sample, "out")), {})
    (old,) = table("out")
    reward = folder.numbers(old["folder"])["results"]["reward"]
    assert reward == {"mean": 285 + np.random.default_rng(0).normal(), "stderr": 0.5}

    Path("grid.yml").write_text(f"notebook: {notebook('horizon = 60.0')}")
    for _ in range(2):
        assert main(["sweep", "grid.yml", "--out", "out"]) == 0

    assert [row["horizon"] for row in table("out")] == ["60.0"]
    assert table("out", "earlier_results.csv") == [old]
    assert folder.numbers(old["folder"])["results"]["reward"] == reward


@pytest.mark.parametrize("name", ["results.csv", "results.pdf", "runs/notes.txt", "sweep.json"])
def test_a_folder_with_the_users_files_under_our_names_is_refused(grid, refusal, name):
    Path("out", name).parent.mkdir(parents=True)
    Path("out", name).write_text("mine")
    assert refusal("sweep", grid("{}"), "--out", "out").startswith("out/")
    assert [path.read_text() for path in Path("out").rglob("*.*")] == ["mine"]


def test_a_sweep_that_was_killed_on_another_host_resumes(here, start, monkeypatch):
    monkeypatch.setattr("sigmm_utils.batch.sweep_folder.LEASE_SECONDS", 0.5)
    Path("elsewhere.py").write_text(
        "import os, pathlib, socket\n"
        "socket.gethostname = lambda: 'another-host'\n"
        "from sigmm_utils.batch import sweep_folder\n"
        "sweep_folder.LEASE_SECONDS = 0.5\n"
        "with sweep_folder.SweepFolder(pathlib.Path('out'), {}).held():\n"
        "    os._exit(1)\n"
    )
    start("elsewhere").wait()
    assert "another-host" in Path("out/.sweep-lock").read_text()
    with SweepFolder(Path("out"), {}).held():
        assert "another-host" not in Path("out/.sweep-lock").read_text()


READER = """\
import os, sys
sys.path.append(os.environ["LIBRARY"])
import distant
from costs.fees import FEE
limit = int(open(os.path.join(os.environ["LIBRARY"], "limit.txt")).read())
open("total", "w").write(str(FEE + distant.FEE + limit))
"""


def test_a_run_is_done_again_when_a_file_that_it_read_changes(
    notebook, table, tmp_path_factory, monkeypatch, capsys
):
    library = tmp_path_factory.mktemp("desk7")
    monkeypatch.setenv("LIBRARY", str(library))
    Path("study/costs").mkdir(parents=True)
    Path(notebook('output_dir = ""', READER)).rename("study/own.ipynb")
    Path("grid.yml").write_text("notebook: study/own.ipynb")
    fees, distant, limit = (
        Path("study/costs/fees.py"),
        library / "distant.py",
        library / "limit.txt",
    )

    def total_in(row):
        return int(Path("out", row["folder"], "total").read_text())

    def total_after(edits):
        for path, text in edits.items():
            path.write_text(text)
        assert main(["sweep", "grid.yml", "--out", "out"]) == 0
        return total_in(table("out")[0]), "1 run," in capsys.readouterr().out

    assert total_after({fees: "FEE = 1", distant: "FEE = 2", limit: "4"}) == (7, True)
    assert total_after({Path("study/unused.py"): "", library / "unused.txt": ""}) == (7, False)
    assert total_after({fees: "FEE = 10"}) == (16, True)
    assert total_after({distant: "FEE = 20"}) == (34, True)
    assert total_after({limit: "40"}) == (70, True)
    assert total_after({limit: "4"}) == (34, False)
    assert list(map(total_in, table("out", "earlier_results.csv"))) == [7, 16, 70]
    written = (path for path in Path("out").rglob("*") if path.is_file())
    assert not [path for path in written if b"desk7" in path.read_bytes()]


def test_the_table_names_files_without_their_folders_and_tells_them_apart(here, notebook, table):
    for folder, text in ("desk7", "1"), ("desk8", "22"):
        Path(folder).mkdir()
        Path(folder, "day.csv").write_text(text)
    path = notebook('trades = ""', "open('seen', 'w').write(open(trades).read())")
    Path("grid.yml").write_text(
        f"notebook: {path}\nparameters: {{trades: [desk7/day.csv, desk8/day.csv]}}"
    )
    assert main(["sweep", "grid.yml", "--out", "out"]) == 0
    rows = {row["trades"]: Path("out", row["folder"], "seen").read_text() for row in table("out")}
    assert rows == {"day.csv (1)": "1", "day.csv (2)": "22"}
    assert "desk" not in Path("out/results.csv").read_text()
    assert not [path for path in Path("out").rglob("*.ipynb") if str(here) in path.read_text()]


def test_a_folder_of_a_later_format_is_left_alone(grid, refusal):
    Path("out").mkdir()
    Path("out/sweep.json").write_text('{"format": "sigmm-sweep", "version": 3}')
    assert "has format version 3" in refusal("sweep", grid("{}"), "--out", "out")


def test_an_earlier_row_stays_whole_whatever_its_text(notebook, table):
    path, note = notebook("note = ''"), "a\fb\u2028c"
    for each in note, "later":
        Path("grid.yml").write_text(json.dumps({"notebook": path, "parameters": {"note": each}}))
        assert main(["sweep", "grid.yml", "--out", "out"]) == 0
    assert [row["note"] for row in table("out", "earlier_results.csv")] == [note]


def test_the_plot_has_students_interval_over_seeds():
    rows = [
        {"horizon": horizon, "seed": seed, "reward": horizon + seed}
        for horizon in (20.0, 10.0)
        for seed in range(3)
    ]
    (axes,) = plot_sweep(rows, ["horizon", "seed"], "reward").axes
    half_width = 4.303 / np.sqrt(3)  # from a table of Student's t, at two degrees of freedom
    expected = [[[x, x + 1 - half_width], [x, x + 1 + half_width]] for x in (10, 20)]
    assert np.array(axes.collections[0].get_segments()) == pytest.approx(np.array(expected), 1e-4)


STUDY = """\
import sigmm_utils as sm
from sigmm_utils.batch import Report

report = Report("own", globals())
seeds, episodes = 2, 2_000
report.record("reinforce_reward", sm.Estimate.of([90.0, 92.0]))
report.record("ppo_reward", 95.0, 1.0)
report.record("exact_reward", sm.Estimate(95.0, 1.0))
report.finish()
"""


def test_a_trial_sweep_says_so_with_the_budgets_that_ran_and_students_intervals(
    notebook, table, capsys
):
    cell = 'horizon = 1 * 60\nseeds = 5\nepisodes = 20_000\nquick = False\noutput_dir = ""'
    grid = f"notebook: {notebook(cell, STUDY)}\nquick: true\nparameters: {{horizon: 30}}"
    Path("grid.yml").write_text(grid)
    assert main(["sweep", "grid.yml", "--out", "out"]) == 0
    assert capsys.readouterr().out.startswith("Trial run")
    (row,) = table("out")
    assert next(iter(row.values())).startswith("Trial run")
    assert (row["horizon"], row["seeds"], row["episodes"]) == ("30.0", "2", "2000")
    margins = [float(row[f"{name}_reward_margin"]) for name in ("reinforce", "ppo", "exact")]
    assert margins == pytest.approx([12.706, 12.706, 1.96], abs=1e-3)  # Student's t, from a table


def test_seeds_that_agree_by_chance_keep_the_error_of_evaluation():
    rows = [{"reward": mean, "reward_stderr": 0.27} for mean in (90.0, 90.005)]
    assert interval(rows, "reward") == pytest.approx((90.0025, 1.96 * 0.27 / np.sqrt(2)), 1e-4)


def test_the_plot_shows_every_learner_and_the_optimum():
    shares = {"reinforce_reward": 0.9, "ppo_reward": 0.95, "ppo_reward_as_written": 0.8}
    rows = [
        {"horizon": horizon, "optimum_value": 2 * horizon, "ppo_gain": 1, "ppo_gain_stderr": 1}
        | {name: 2 * horizon * share for name, share in shares.items()}
        | {f"{name}_stderr": 0.1 for name in shares}
        for horizon in (10.0, 20.0)
    ]
    figure = plot_sweep(rows, ["horizon"], "reinforce_reward")
    (legend,) = figure.subfigs[0].legends
    assert (figure.get_figwidth(), legend.texts[0].get_fontsize()) == (5.5, 8)
    assert [text.get_text() for text in legend.texts] == [*shares, "optimum_value"]
    drawn = [
        [
            line.get_ydata()[1]
            for line in axes.lines
            if len(line.get_ydata()) and line.get_linestyle() != "None"
        ]
        for axes in figure.axes
    ]
    assert np.array(drawn) == pytest.approx(np.array([[36, 38, 32, 40], [90, 95, 80, 100]]))
