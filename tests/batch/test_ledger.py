import json
import shutil
from dataclasses import replace
from pathlib import Path

import sigmm_utils as sm
from sigmm_utils.batch import Report
from sigmm_utils.batch.numbers import read_numbers
from sigmm_utils.studies.claims import Claim, judge
from sigmm_utils.studies.verdicts import RULE

GAP = Claim("A beats B", "A less B", [0.9, 1.0, 1.1], above=0, unstated="the | step\nsize")
RELEASED = Path(__file__).parents[1] / "samples" / "numbers-v1"


def hand_in(folder, name, parameters=None, **attachments):
    report = Report(name, {"output_dir": str(folder), **(parameters or {})})
    for key, value in attachments.items():
        report.attach(key, value)
    report.finish()


def ledger_of(folder):
    return (folder / "figures" / "claims.md").read_text(encoding="utf-8")


def test_the_ledger_gathers_every_notebook(tmp_path):
    hand_in(tmp_path, "silent")
    assert not (tmp_path / "figures" / "claims.md").exists()
    for name, horizon in [("second", 600.0), ("first", 300.0)]:
        claims = judge([GAP], sm.Market(horizon=horizon), quick=False)
        hand_in(tmp_path, name, {"horizon": horizon}, claims=claims)
    (tmp_path / "figures" / "someone_elses.json").write_text("[1, 2]")
    hand_in(tmp_path, "silent")

    ledger = ledger_of(tmp_path)
    first, second = (line for line in ledger.splitlines() if "| A less B" in line)
    assert first.endswith(r"| 1.00 [0.75, 1.25] | above 0 | holds | the \| step size |")
    assert "do not apply" in second
    assert "silent" not in ledger


def test_the_summary_has_the_verdicts_on_the_paper(tmp_path):
    wrong = replace(GAP, says="B beats C", values=[-0.9, -1.0, -1.1])
    report = Report("02_poisson", {"output_dir": str(tmp_path)})
    report.attach("claims", judge([wrong, GAP], sm.Market()))
    report.attach("remarks", ["A line is as good."])
    report.finish()

    ledger = ledger_of(tmp_path)
    summary = ledger.split(RULE)[1].split("## The measurements")[0]
    assert "| A beats B | **holds** |  |\n| B beats C | **does not hold** |" in summary
    assert '1 "holds", 1 "does not hold"' in summary
    assert "- A line is as good." in summary
    assert "Trial run" not in ledger


def test_a_quick_run_is_owned_up_to(tmp_path):
    hand_in(tmp_path, "hasty", {"quick": True}, claims=judge([GAP], sm.Market(), quick=True))
    assert "Trial run" in ledger_of(tmp_path).split(RULE)[0]


def test_numbers_from_the_first_release_keep_every_row(tmp_path):
    shutil.copytree(RELEASED, tmp_path / "figures")
    hand_in(tmp_path, "silent")
    ledger = ledger_of(tmp_path)
    files = [json.loads(path.read_bytes()) for path in RELEASED.glob("*.json")]
    rows = [row for numbers in files for row in numbers["attachments"]["claims"]]
    assert len(rows) == 12
    for row in rows:
        assert (
            " | ".join(row[key] for key in ("measure", "measured", "true_if", "verdict")) in ledger
        )
        assert row["says"] in ledger
        assert row["unstated"] in ledger


def test_stored_results_get_the_names_that_say_their_recipe():
    for path in (
        RELEASED / "04_ppo_comparison.json",
        RELEASED.with_name("numbers-v2") / "03_hawkes.json",
    ):
        stored, read = json.loads(path.read_bytes())["results"], read_numbers(path)["results"]
        assert list(read.values()) == list(stored.values())
        assert read["reinforce_tuned_reward"] == stored["reinforce_reward"]
        assert read.get("ppo_paper_reward") == stored.get("ppo_reward_as_written")
    assert "ppo_paper_reward" in read
