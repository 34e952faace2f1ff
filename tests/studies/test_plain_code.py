"""The plain code of notebooks 01 to 04, as it is shipped and as a reader would edit it."""

import nbformat
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime

from benchmarks.unedited import NOTEBOOKS, run_plain_code
from sigmm_utils.batch import Report
from sigmm_utils.batch.notebooks import find_notebook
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


# Edits that cut short a learner, where only the slopes are read.
BRIEF = {
    "poisson": [
        ("2, 512, 150,", "2, 512, 2,"),
        ('recipe="paper",', 'recipe="paper", iterations=2,'),
    ],
    "ppo_comparison": [("= 50, 3", "= 2, 1"), ('recipe="paper",', 'recipe="paper", iterations=2,')],
}


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("level_selection", "penalty * len(quotes)", "penalty", "α at K = 1"),
        ("poisson", "return g_alg + ", "return 1.2 * g_alg + ", "The slope, wider"),
        ("poisson", "dN - expected_fills", "dN", "The slope, leaning"),
        ("hawkes", "(1 - fading) / beta", "wait", "compensator"),
        ("ppo_comparison", "advantages + np.sum(d * dN, axis=2)", "advantages", "The slope, wider"),
    ],
)
def test_an_edit_is_reported_in_words_and_the_notebook_goes_on(tmp_path, name, old, new, said):
    edited = run_plain_code(name, tmp_path, [(old, new), *BRIEF.get(name, [])])
    assert said in " ".join(disagreements(edited))


def test_without_whitening_the_learner_is_said_to_fail(tmp_path):
    start = "    alpha, baseline, m"
    edit = start, f"    basis = np.eye(words)\n{start}"
    assert "learner" in " ".join(disagreements(run_plain_code("poisson", tmp_path, [edit])))


def cell_with(name, text, **variables):
    """The variables after one cell of a notebook, the first that holds this `text`."""
    cells = nbformat.reads(find_notebook(name).text, as_version=4).cells
    exec(next(cell.source for cell in cells if text in cell.source), variables)
    return variables


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_without_roughpy_it_says_so_and_extends_a_signature_alike(monkeypatch, capsys, name):
    def extend():
        return cell_with(name, "def extend(", np=np, report=Report(name, {}))["extend"]

    random = np.random.default_rng(0)
    arguments = random.normal(size=(5, 40)), random.normal(size=(5, 3)), 3
    expected = np.array(extend()(*arguments))
    monkeypatch.setattr(whole_path, "HAS_ROUGHPY", False)
    np.testing.assert_allclose(extend()(*arguments), expected, atol=1e-12)
    assert "leaves out roughpy's part in the plain code" in capsys.readouterr().out


@pytest.mark.parametrize("epsilon", [0.05, 0.2])
def test_the_plain_surrogate_is_clipped_as_the_papers_formula_says(epsilon):
    """The ratio comes from the law of a wait and a fill, and the slope from calculus by hand."""
    k, random = 0.2, np.random.default_rng(0)
    surrogate = cell_with("ppo_comparison", "def surrogate(", np=np, k=k)["surrogate"]
    phi, advantages = random.normal(size=(40, 6, 3)), random.normal(0, 3, (40, 6))
    fills = random.integers(3, size=(40, 6, 1)) == [0, 1]
    rates, waits = random.uniform(0.1, 1, (40, 6, 2)), random.exponential(size=(40, 6, 1))
    change = random.normal(0, 1.5, (2, 3))
    batch = phi, fills, rates * waits, advantages, epsilon

    def likelihood(rates):
        return np.prod(rates**fills * np.exp(-rates * waits), axis=2)

    moved = phi @ change.T
    new_rates = rates * np.exp(-k * moved)
    ratio, gain = likelihood(new_rates) / likelihood(rates), advantages + (moved * fills).sum(2)
    above, below = (gain > 0) & (ratio > 1 + epsilon), (gain < 0) & (ratio < 1 - epsilon)
    assert above.sum() > 10 and below.sum() > 10
    held = np.select([above, below], [1 + epsilon, 1 - epsilon], ratio)
    np.testing.assert_allclose(surrogate(change, *batch), (held * gain).sum(axis=1))

    score = -k * (fills - new_rates * waits) * (~above & ~below)[..., None]
    slopes = np.einsum("pnw,pns->sw", phi, held[..., None] * (fills + gain[..., None] * score))
    differences = approx_fprime(change.ravel(), lambda at: surrogate(at, *batch).sum(), 1e-7)
    np.testing.assert_allclose(differences, slopes.ravel(), atol=1e-3)
