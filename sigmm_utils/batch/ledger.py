"""claims.md, the ledger that gathers the claims that the notebooks have judged."""

from typing import Any

from sigmm_utils.batch.numbers import TRIAL_RUN, Numbers
from sigmm_utils.studies.verdicts import RULE, claims_table, summary_table, tally

TITLE = "# The paper's claims"  # by which the page is told from a file of the user's

INTRODUCTION = """\
This page sets the statements of *Signature Methods for Optimal Market Making* beside our own
measurements. We have the paper's text and captions, but neither its figures nor its code, so the
verdicts are those of the **paper recipe**, which is our reading of its learners.
[The method page](../docs/method.md) says where that departs from the text, and why. The **tuned
recipe**, the package's default, has our own additions. Each notebook's JSON file in this folder
holds the parameters of its run, and what each learner earned."""

SCOPE = """\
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
    remarks = "\n".join(f"- {line}" for line in _gathered(judged, "remarks"))
    parts = [
        TITLE,
        *([f"**{TRIAL_RUN}.**"] if any(run["trial_run"] for run in judged) else []),
        INTRODUCTION,
        "## How a claim is judged",
        RULE,
        SCOPE,
        "## Summary",
        f"The statements get {tally(rows)}.",
        summary_table(rows),
        *(["## Also found", remarks] if remarks else []),
        "## The measurements",
        claims_table(rows),
    ]
    return "\n\n".join(parts) + "\n"


def _gathered(runs: list[Numbers], attachment: str) -> list[Any]:
    return [item for run in runs for item in run["attachments"].get(attachment, ())]
