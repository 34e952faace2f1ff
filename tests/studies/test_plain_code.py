"""The plain code of notebooks 01 to 04, as it is shipped and as a reader would edit it."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.unedited import NOTEBOOKS, run_plain_code
from sigmm_utils.plots.learners import UNEDITED
from sigmm_utils.signature import whole_path


def disagreements(variables):
    return [line for line in variables["checks"] if "disagrees" in line]


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_unedited_it_agrees_with_the_package_and_gives_the_stored_curves(tmp_path, name):
    variables = run_plain_code(name, tmp_path)
    assert len(variables["checks"]) >= 3 and not disagreements(variables)
    stored = pd.read_csv(UNEDITED).query("notebook == @name")
    for quantity, values in variables["curves"].items():
        before = stored.value[stored.quantity == quantity]
        # Another processor rounds otherwise, and a training then takes another course.
        close = np.median(np.abs(values / before - 1)) < 0.1
        assert close, f"{quantity} has changed: run `python -m benchmarks.unedited`"


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("level_selection", "penalty * len(quotes)", "penalty", "α at K = 1"),
        ("poisson", "return g_alg + ", "return 1.2 * g_alg + ", "The slope, wider"),
        ("poisson", "dN - expected_fills", "dN", "The slope, leaning"),
        (
            "poisson",
            "    alpha, baseline, m",
            "    basis = np.eye(words)\n    alpha, baseline, m",
            "learner",
        ),
        ("hawkes", "(1 - fading) / beta", "wait", "compensator"),
        ("ppo_comparison", "advantages + np.sum(d * dN, axis=2)", "advantages", "The slope, wider"),
    ],
)
def test_an_edit_is_reported_in_words_and_the_notebook_goes_on(tmp_path, name, old, new, said):
    assert said in " ".join(disagreements(run_plain_code(name, tmp_path, old, new)))


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_it_runs_without_roughpy_and_says_so(tmp_path, monkeypatch, capsys, name):
    monkeypatch.setattr(whole_path, "HAS_ROUGHPY", False)
    assert not disagreements(run_plain_code(name, tmp_path))
    assert "leaves out roughpy's part in the plain code" in capsys.readouterr().out
