"""claims.md, the ledger that gathers the claims that the notebooks have judged."""

from typing import Any

import numpy as np

from sigmm_utils.batch.numbers import TRIAL_RUN, Numbers
from sigmm_utils.batch.showing import escaped
from sigmm_utils.studies.intervals import markdown_table
from sigmm_utils.studies.verdicts import RULE, claims_table, is_ours, summary_table, tally

TITLE = "# The paper's claims"  # by which the page is told from a file of the user's
SHARES = "shares_of_optimum_by_seed"  # an attachment: {learner and recipe: [percentages]}
REMARKS = "remarks"  # an attachment: sentences for the ledger, worded from the notebook's numbers

INTRODUCTION = """\
This page sets the statements of *Signature Methods for Optimal Market Making* beside our own
measurements. We have the paper's text and captions, but neither its figures nor its code, so the
verdicts are those of our reconstruction of its learners."""

RECIPES = """\
**Reconstructed** (`recipe="paper"`) gives the verdicts. It trains on the paper's reward, Z − ηI²,
with all levels of the signature at one pace, and returns the last iterate. **Tuned**, the package's
default, has our own additions, and [additions.png](additions.png) shows what each is worth.

The reconstruction departs from the text in these ways, and [the method page](../docs/method.md)
gives the reasons:

- The signature features are whitened by the Fisher matrix, which makes a step much like a natural
  gradient's. Sig-PPO has Algorithm 1's explicit term. We could not make them learn otherwise.
- Quotes are held between events, as in the event-time scores of §4.3 and §4.4, whereas the theory
  of §2 and §3 lets them move. Notebook 05 runs Algorithm 1 with quotes that move.
- Both learners start from the offset 1/k, where Algorithm 1 suggests 0. Sig-REINFORCE's baseline is
  that algorithm's moving average, not the batch's mean of §4.2, and starts at the first batch's.
- Both learners use the true fill law. That is how we read "the same score function" in §4.2,
  although that section also says that Sig-PPO does not see the model.
- Each episode has its own price path, and Sig-PPO's critic is linear. Notebook 04 also tries the
  paper's frozen path, and a network.
- We read the γ of §4.3 as η. The paper gives no step size, batch size or length of training, so we
  chose them, on seeds that are not reported here.

Many statements describe the authors' two trained policies. Trainings that end nearer to the optimum
need not differ from the expert, or from each other, in the same small ways. We pass no verdict on
the approximation theorem that the paper cites, nor on its reasons in §4.1 for leaving out the
price's words and the higher levels, that they would inflate the gradient's variance. Notebooks 02
and 05 check the gradient formula of §3.2 against a finite difference."""


def ledger(runs: list[Numbers]) -> str:
    """The page, which is empty if none of these `runs` has judged a claim."""
    judged = [run for run in runs if run["attachments"].get("claims")]
    if not judged:
        return ""
    rows = _gathered(judged, "claims")
    theirs = [row for row in rows if not is_ours(row)]
    parts = [
        TITLE,
        *([f"**{TRIAL_RUN}.**"] if any(run["trial_run"] for run in judged) else []),
        INTRODUCTION,
        "## How a claim is judged",
        RULE,
        "## Summary",
        f"The statements get {tally(theirs, 'paper')}.",
        summary_table(theirs),
        *_shares(judged),
        *_listed("## Also found", _gathered(judged, REMARKS)),
        "## The two recipes",
        RECIPES,
        "## The measurements",
        claims_table(rows),
        *_listed("## Left out for lack of roughpy", _left_out(runs)),
        *_listed("## Parameters of the runs", list(map(_parameters, judged))),
    ]
    return "\n\n".join(parts) + "\n"


def _gathered(runs: list[Numbers], attachment: str) -> list[Any]:
    return [item for run in runs for item in run["attachments"].get(attachment, ())]


def _listed(heading: str, lines: list[str]) -> list[str]:
    return [heading, "\n".join(f"- {line}" for line in lines)] if lines else []


def _shares(runs: list[Numbers]) -> list[str]:
    """A table of what each learner earns in each market, if any notebook has said."""
    markets = {
        run["notebook"].lstrip("0123456789_").capitalize(): run["attachments"][SHARES]
        for run in runs
        if run["attachments"].get(SHARES)
    }

    def cell(by_seed: list[float] | None) -> str:
        return f"{min(by_seed):.2f} / {np.median(by_seed):.2f}" if by_seed else "–"

    lines = [
        [
            name.replace("as written", "reconstructed"),
            *(cell(m.get(name)) for m in markets.values()),
        ]
        for name in dict.fromkeys(name for shares in markets.values() for name in shares)
    ]
    meaning = (
        "The table gives the worst and the median seed, in percent of the optimum. That is a "
        "closed form in the Poisson market, and our own numerical solution in the Hawkes market. "
        "Notebooks 02 and 03 give the errors. A dash marks a learner that diverged."
    )
    table = markdown_table(["Worst / median (%)", *markets], lines)
    return ["## What the learners earn", meaning, table] if lines else []


def _left_out(runs: list[Numbers]) -> list[str]:
    return [f"{run['notebook']}: {check}" for run in runs for check in _gathered([run], "left_out")]


def _parameters(run: Numbers) -> str:
    values = ", ".join(f"{name}={value!r}" for name, value in run["parameters"].items())
    return escaped(f"{run['notebook']}: {values}")
