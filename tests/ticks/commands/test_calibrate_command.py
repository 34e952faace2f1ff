import argparse
import json
from pathlib import Path

import pandas as pd
import pytest

from sigmm_utils.ticks import calibrate, read_ticks
from sigmm_utils.ticks.commands import calibrate as calibrate_command
from sigmm_utils.ticks.commands import reading_flags

SAMPLES = Path(__file__).parents[2] / "samples"


@pytest.fixture
def run(tmp_path, tape, capsys):
    paths = [str(tmp_path / name) for name in ("trades.csv", "quotes.csv")]
    for path, frame in zip(paths, tape, strict=True):
        frame.rename(columns={"time": "Stamp"}).to_csv(path, index=False)
    parser = argparse.ArgumentParser()
    calibrate_command.add_arguments(parser)

    def call(*options):
        arguments = parser.parse_args([*paths, "--columns", "time=Stamp,side=None", *options])
        assert calibrate_command.run(arguments) == 0
        return capsys.readouterr().out

    return call


@pytest.mark.parametrize("version", [1, 2])
def test_json_has_the_librarys_numbers_and_every_field_of_each_version(run, tape, version):
    printed, fit = json.loads(run("--json", "--hawkes")), calibrate(read_ticks(*tape))
    for name in ("rate", "fill_decay", "volatility", "fill_cost"):
        assert printed[name] == pytest.approx(getattr(fit, name))
        assert printed["stderr"][name] == pytest.approx(fit.stderr[name])
    old = json.loads((SAMPLES / f"calibration_v{version}.json").read_text())
    assert old.keys() <= printed.keys() and old["hawkes"].keys() <= printed["hawkes"].keys()


def test_text_reports_the_reading_and_the_fit(run, tape):
    printed = run("--merge-within", "0.01")
    assert "trades.csv: plain layout" in printed and "signed by their side of the mid" in printed
    assert str(calibrate(read_ticks(*tape, merge_within=0.01))) in printed


def test_a_malformed_mapping_is_refused(run):
    with pytest.raises(ValueError, match="ROLE=NAME"):
        run("--columns", "price")


def test_every_option_of_the_reader_has_a_flag(run, tape):
    printed = run(
        *("--json", "--hours", "09:31", "09:36", "--time-zone", "Asia/Tokyo", "--signal", "size"),
        *("--quote-delay", "-0.001", "--keep-off-exchange"),
    )
    assert json.loads(printed)["duration"] == 300


@pytest.mark.parametrize("parts", [2, 3])
def test_files_that_the_shell_has_listed(tmp_path, tape, parts):
    rows = pd.concat(tape).sort_values("time", kind="stable")
    paths = [str(tmp_path / f"{part}.csv") for part in range(parts)]
    for path, (_, part) in zip(paths, rows.groupby(rows["time"] * parts // 600), strict=True):
        part.to_csv(path, index=False)
    reading_flags.add_reading_arguments(parser := argparse.ArgumentParser())
    ticks = reading_flags.read(parser.parse_args(paths))
    pd.testing.assert_frame_equal(ticks.orders, read_ticks(*tape).orders)
