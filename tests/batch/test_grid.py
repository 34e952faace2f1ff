from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigmm_utils.batch import grid as grid_module
from sigmm_utils.batch.grid import read_grid
from sigmm_utils.batch.parameters import checked

TOY = "notebook: toy.ipynb\n"
MANY = list(range(1, 102))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TOY + "paramters: {seed: 1}", 'did you mean "parameters"?'),
        (TOY + "parameters: {sed: 1}", 'did you mean "seed"?'),
        (TOY + "parameters: {horizon: [60, -5]}", "horizon must be positive, got -5"),
        (TOY + "parameters: {horizon: }", "horizon must be a number"),
        (TOY + "parameters: {seed: []}", "seed is an empty list"),
        (TOY + "parameters: {seed: 1, seed: 2}", "seed is given twice"),
        (TOY + "parameters: {seed: {from: 1}}", "write a mapping as JSON in quotes"),
        (TOY + "parameters: {seed: &again [*again]}", "line 2 is not valid YAML"),
        (TOY + "parameters: {note: [[a]]}", "note must be text"),
        (TOY + "parameters: [seed]", "parameters must map each name"),
        (TOY + "parameters:\n  seed: [0, 1\n  horizon: 5", "line 4 is not valid YAML"),
        (TOY + f"parameters: {{seed: {MANY}, horizon: {MANY}}}", "at most 10,000 runs, got 10,201"),
        (TOY + "quick: perhaps", "quick must be True or False"),
        (TOY + "#" * 200_000, "at most 200,000 bytes"),
        ("notebook: [poisson, hawkes]", "notebook must be the name or path of one notebook"),
        ("", "a grid must be a mapping"),
        ("\0", "not a YAML file"),
    ],
    ids=lambda value: value[-40:].encode("unicode_escape").decode(),
)
def test_a_bad_grid_gets_one_line_before_any_run(here, refusal, text, expected):
    Path("grid.yml").write_text(text)
    line = refusal("sweep", "grid.yml", "--out", "out")
    assert line.startswith("grid.yml: ")
    assert expected in line
    assert not Path("out").exists()


def test_a_missing_grid_is_named(here, refusal):
    assert refusal("sweep", "no.yml", "--out", "out") == "no.yml: No such file or directory"


def test_each_parameter_reads_its_own_kind_of_value(grid):
    text = "{risk_aversion: [1e-2, 0.01], seed: 010, note: [no, 1e-2, 2026-01-01], memory: [1, 8]}"
    read = read_grid(Path(grid(text)))
    assert read.swept == ["note"]
    assert [point["note"] for point in read.points.values()] == ["no", "1e-2", "2026-01-01"]
    first = next(iter(read.points.values()))
    assert (first["risk_aversion"], first["seed"], first["memory"]) == (0.01, 10, (1, 8))


def test_a_list_of_lists_sweeps_a_list(grid):
    points = read_grid(Path(grid("{memory: [[], [1, 8]]}"))).points
    assert [point["memory"] for point in points.values()] == [(), (1, 8)]


def test_optional_values_and_mappings_can_be_spelt():
    defaults = {"tick": 0.01, "max_gap": None, "columns": None}
    given = {"tick": "none", "max_gap": "6e1", "columns": '{"time": "1e3, UTC", "price": 2}'}
    expected = {"tick": None, "max_gap": 60.0, "columns": {"time": "1e3, UTC", "price": 2}}
    assert checked(defaults, given) == expected


def test_a_run_is_known_by_what_made_it(grid, monkeypatch):
    def name(parameters="{trades: a.csv}"):
        return next(iter(read_grid(Path(grid(parameters))).points))

    Path("a.csv").write_text("1")
    names = [name()]
    assert name("{seed: [0, 1], horizon: 3e2, trades: a.csv}") == names[0]
    names.append(name("{trades: a.csv, quick: true}"))
    Path("a.csv").write_text("2")
    names.append(name())
    Path("toy.ipynb").write_text(Path("toy.ipynb").read_text().replace("noise", "shock"))
    names.append(name())
    monkeypatch.setattr(grid_module, "CODE_DIGEST", "edited")
    names.append(name())
    assert len(set(names)) == 5


@settings(derandomize=True, deadline=None)
@given(st.floats(1e-9, 1e6), st.text())
def test_numbers_survive_being_spelt_and_text_stays_text(number, text):
    defaults = {"risk_aversion": 0.05, "note": "none"}
    values = checked(defaults, {"risk_aversion": repr(number), "note": text})
    assert values == {"risk_aversion": number, "note": text}


def test_a_folder_of_ticks_is_found_beside_the_grid(tmp_path, monkeypatch):
    (tmp_path / "study" / "days").mkdir(parents=True)
    (tmp_path / "study" / "days" / "monday.csv").write_text("time,price\n")
    grid = tmp_path / "study" / "grid.yml"
    grid.write_text("{notebook: your_data, parameters: {trades: days}}")
    monkeypatch.chdir(tmp_path)
    (point,) = read_grid(grid).points.values()
    assert point["trades"] == str(grid.parent / "days")


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("[1, 4]", [(1, 4)]),
        ("[[1], [1, 4]]", [(1,), (1, 4)]),
        ("[auto, 4]", ["auto", (4,)]),
    ],
)
def test_a_list_of_half_lives_is_one_value_although_the_default_is_auto(here, written, expected):
    Path("grid.yml").write_text(f"notebook: memory\nparameters: {{memory: {written}}}")
    points = read_grid(Path("grid.yml")).points
    assert [point["memory"] for point in points.values()] == expected
