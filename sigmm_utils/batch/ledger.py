"""Write claims.md, the ledger that gathers the claims that the notebooks have judged."""

from pathlib import Path
from typing import Any

from sigmm_utils._support.files import PathLike, write_atomically
from sigmm_utils.batch.numbers import FORMAT, read_numbers
from sigmm_utils.studies.intervals import markdown_table, with_interval
from sigmm_utils.studies.verdicts import (
    DEPENDS,
    FAILS,
    QUICK,
    RULE,
    Row,
    claims_table,
    is_ours,
    statements,
    summary_table,
    tally,
    verdict_under,
)

Numbers = dict[str, Any]  # the contents of one notebook's JSON file
SHARES = "shares_of_optimum_by_seed"  # an attachment: {learner and recipe: [percentages]}
SET_APART = {FAILS: "We found otherwise:", DEPENDS: "It depends on a choice that is left open:"}

INTRODUCTION = """\
This page sets the statements of *Signature Methods for Optimal Market Making* beside our own
measurements. We train the paper's two learners under two recipes. **As written** is our
reconstruction of them, and gives the verdict that bears on the paper. **Tuned**, the package's
default, has our own additions. We have the paper's text and captions, but neither its figures nor
its code."""

RECIPES = """\
**As written** (`recipe="paper"`), all levels of the signature learn at one pace, the result is the
last iterate, the offsets have no band around them, and Sig-PPO's critic sees the policy's own
signature features. **Tuned** (`recipe="tuned"`) slows the higher levels, averages the later
iterates, keeps the offsets within a band, and gives Sig-PPO a critic made for market making. The
figure [additions.png](additions.png) shows what each of these is worth.

Even as written, the learners are our reconstruction, and differ from the text in these ways:

- They whiten the signature features by the Fisher matrix, and renew that as they learn, which makes
  a step much like a natural gradient's. Sig-PPO has Algorithm 1's explicit term. We could not make
  them learn otherwise.
- Quotes are held between events, and a fill earns the quote that was posted. Notebook 05 runs
  Algorithm 1 to the letter, with quotes that move and the revenue as a pairing.
- Their reward charges the inventory risk ησ²∫Q²dt in place of ηI², and reads the paper's γ as η.
  It has the same mean and less noise, and it uses the true σ².
- Both use the true fill law and compensator. That is how we read "the same score function" in
  §4.2, although that section also says that Sig-PPO does not see the model.
- Each episode has its own price path, where the paper freezes one for a batch.
- The paper gives no step size, batch size or length of training. We chose the step sizes by reward,
  on seeds that are not reported here. The other two are the same as in the tuned recipe.
- Sig-PPO's critic is linear, and is fitted by least squares.

The [method page](../docs/method.md) gives the reasons.

The identities and the choice of level involve no learner. The other statements describe the
authors' two trained policies. If our trainings end nearer to the optimum than theirs, they need
not differ from the expert, or from each other, in the same small ways.

We pass no verdict on these statements:

- the approximation theorem that the paper cites, and its remarks on the estimators' variance;
- that the gradient's estimator is unbiased (§3.2, §4.2), which notebook 05 sets beside a finite
  difference;
- that words with the price carry no signal in this market (§4.1), which
  [the results](../docs/results.md) measure;
- that the policy recovers the expert's qualitative behaviour (§1.3), which the figures show;
- that Sig-REINFORCE takes less effort in the Hawkes market (§1.3), since a whole training's cost
  depends on budgets that the paper does not give."""


def write_ledger(figures_dir: PathLike) -> Path | None:
    """Write claims.md from the numbers that the notebooks left in a folder.

    Parameters
    ----------
    figures_dir
        The folder with the notebooks' JSON files. Other JSON files in it are ignored.

    Returns
    -------
    Path or None
        The ledger, or None if no notebook has judged a claim.
    """
    folder = Path(figures_dir)
    runs = numbers_in(folder)
    judged = [run for run in runs if _rows(run)]
    if not judged:
        return None
    rows = [row for run in judged for row in _rows(run)]
    has_recipes = any(row.get("recipe") for row in rows)
    parts = [
        "# The paper's claims",
        *([INTRODUCTION] if has_recipes else []),
        *_summary(judged, has_recipes),
        "## How a claim is judged",
        RULE,
        *(["## The two recipes", RECIPES] if has_recipes else []),
        *_measurements(judged),
        *_left_out(runs),
        "## Parameters of the runs",
        "`sigmm reproduce` wrote this page from the numbers of these runs.",
        "\n".join(map(_parameters, judged)),
    ]
    write_atomically(folder / "claims.md", "\n\n".join(parts) + "\n")
    return folder / "claims.md"


def numbers_in(folder: Path) -> list[Numbers]:
    """What the notebooks left in `folder`, in their order. A user's own JSON files are ignored."""
    ours = (path for path in sorted(folder.glob("*.json")) if FORMAT.encode() in path.read_bytes())
    return list(map(read_numbers, ours))


def _rows(run: Numbers) -> list[Row]:
    return run["attachments"].get("claims") or []


def _summary(runs: list[Numbers], has_recipes: bool) -> list[str]:
    rows = [row for run in runs for row in _rows(run) if not is_ours(row)]
    if not rows:
        return []
    written = {says: verdict_under(own, "paper") for says, own in statements(rows).items()}
    under = ", with the learners as written" if has_recipes else ""
    counts = [f"- **Statements tested{under}: {len(written)}.** They get {tally(rows, 'paper')}."]
    for verdict, heading in SET_APART.items():
        found = [says for says in written if written[says] == verdict]
        counts += [f"- **{heading}** {'; '.join(found)}."] if found else []
    if any(row["verdict"].endswith(QUICK) for row in rows):
        counts.append("- **Some verdicts come from a quick run, and cannot be relied on.**")
    return ["## Summary", "\n".join(counts), *_shares(runs), summary_table(rows)]


def _shares(runs: list[Numbers]) -> list[str]:
    """A table of what each learner earns under each recipe, if any notebook has said."""
    shares = {_title(run): run["attachments"].get(SHARES) for run in runs}
    names = list(dict.fromkeys(name for own in shares.values() if own for name in own))
    lines = [
        [notebook, *(with_interval(own[name], 1) if name in own else "diverged" for name in names)]
        for notebook, own in shares.items()
        if own
    ]
    optimum = (
        "The optimum is the Poisson market's closed form, and our own numerical solution of the "
        "Hawkes market, for which the paper has none. Brackets hold 95% intervals over seeds."
    )
    return (
        [markdown_table(["Reward, in % of the optimum", *names], lines), optimum] if lines else []
    )


def _title(run: Numbers) -> str:
    return run["notebook"].lstrip("0123456789_").capitalize()


def _measurements(runs: list[Numbers]) -> list[str]:
    parts = ["## The measurements", "Each result is a mean over n seeds, with its 95% interval."]
    for run in runs:
        if theirs := [row for row in _rows(run) if not is_ours(row)]:
            parts += [f"### {run['notebook']}", claims_table(theirs)]
    for run in runs:
        if ours := [row for row in _rows(run) if is_ours(row)]:
            parts += [f"### Our own reading, from {run['notebook']}", claims_table(ours)]
    return parts


def _left_out(runs: list[Numbers]) -> list[str]:
    checks = [
        f"- {run['notebook']}: {check}"
        for run in runs
        for check in run["attachments"].get("left_out", ())
    ]
    reason = "roughpy was not installed, so these checks were not run:"
    return ["## Checks that were left out", reason, "\n".join(checks)] if checks else []


def _parameters(run: Numbers) -> str:
    values = ", ".join(f"{name}={value!r}" for name, value in run["parameters"].items())
    return f"- {run['notebook']}: `` {values} ``"
