"""claims.md, the ledger that gathers the claims that the notebooks have judged."""

import math
from typing import Any

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.batch.numbers import TRIAL_RUN, Numbers
from sigmm_utils.batch.showing import escaped
from sigmm_utils.studies.intervals import markdown_table, percent, with_interval
from sigmm_utils.studies.settings import NAMES
from sigmm_utils.studies.verdicts import RULE, claims_table, summary_table, tally

TITLE = "# The paper's claims"  # by which the page is told from a file of the user's
MARKETS = {"02_poisson": "Poisson", "03_hawkes": "Hawkes"}

SHARES = """\
The table is in percent of the optimum. That is a closed form in the Poisson market, and our own
numerical solution in the Hawkes market. A dash marks a learner that diverged or was not trained."""

INTRODUCTION = """\
This page sets the statements of *Signature Methods for Optimal Market Making* beside our own
measurements. We have the paper's text and captions, but neither its figures nor its code, so the
verdicts are those of the *paper recipe*, which is our reading of its learners."""

RECIPES = """\
The **paper recipe** gives the verdicts. It trains on the paper's reward, Z − ηI², with all levels
of the signature at one pace, and returns the last iterate. The **tuned recipe**, the package's
default, has our own additions, and [additions.png](additions.png) shows what each is worth.

The paper recipe departs from the text in these ways, and [the method page](../docs/method.md)
gives the reasons:

- The signature features are whitened by the Fisher matrix, which makes a step much like a natural
  gradient's. Sig-PPO has Algorithm 1's explicit term. We could not make them learn otherwise.
- Quotes are held between events, as in the event-time scores of §4.3 and §4.4, whereas the theory
  of §2 and §3 lets them move. Notebook 05 runs Algorithm 1 with quotes that move.
- Both learners start from the offset 1/k, where Algorithm 1 suggests 0. Sig-REINFORCE's baseline is
  that algorithm's moving average, not the batch's mean of §4.2.
- Both learners use the true fill law. That is how we read "the same score function" in §4.2,
  although that section also says that Sig-PPO does not see the model.
- Each episode has its own price path, and Sig-PPO's critic is linear. Notebook 04 also tries the
  paper's frozen path, and a network. The parameter `frozen_path` draws Figures 2 to 5 on one.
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
    parts = [
        TITLE,
        *([f"**{TRIAL_RUN}.**"] if any(run["trial_run"] for run in judged) else []),
        INTRODUCTION,
        "## How a claim is judged",
        RULE,
        "## Summary",
        f"The statements get {tally(rows)}.",
        summary_table(rows),
        *_shares(judged),
        *_listed("## Also found", _gathered(judged, "remarks")),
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
    """A table of what each learner earns in each market, from the notebooks' own results."""
    markets = {MARKETS[run["notebook"]]: run for run in runs if run["notebook"] in MARKETS}

    def cell(results: dict[str, Any], key: str) -> str:
        if not (found := results.get(f"{key}_reward")):
            return "–"
        reward = Estimate(found["mean"], found["stderr"], found.get("freedom") or math.inf)
        return with_interval(percent(reward, results["optimum_value"]["mean"]))

    lines = (
        [NAMES[key], *(cell(run["results"], key) for run in markets.values())] for key in NAMES
    )
    table = markdown_table(["Mean [95% interval over seeds]", *markets], lines)
    return ["## What the learners earn", SHARES, table] if markets else []


def _left_out(runs: list[Numbers]) -> list[str]:
    return [f"{run['notebook']}: {check}" for run in runs for check in _gathered([run], "left_out")]


def _parameters(run: Numbers) -> str:
    values = ", ".join(f"{name}={value!r}" for name, value in run["parameters"].items())
    return escaped(f"{run['notebook']}: {values}")
