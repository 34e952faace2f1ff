"""The kinds of verdict, how the verdicts of several rows combine, and the tables that show them.

A row is one measurement, as `judge` writes it. Rows that quote the same words of the paper belong
to one statement.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from sigmm_utils.studies.intervals import markdown_table

Row = Mapping[str, str]

HOLDS, FAILS, UNDECIDED, DEPENDS = "holds", "does not hold", "undecided", "depends on the set-up"
EXCEEDED, NOT_COMPARABLE, OUR_READING = "exceeded", "not comparable", "our reading"  # on request
QUICK, DO_NOT_APPLY = " (quick run)", ": the paper's numbers do not apply"

RULE = f"""\
We put each statement as one or more numbers, each with a range in which the statement is true. The
ranges are our reading of the paper's words. We measure a number once for each of n seeds, and take
Student's 95% interval of the mean. An identity has no sampling error, and is measured once.

| Verdict | Meaning |
|---|---|
| {HOLDS} | Every interval lies inside its range. |
| {FAILS} | An interval lies wholly outside its range, in our reconstruction. A setting that the \
paper leaves unstated may explain the difference. |
| {UNDECIDED} | Our runs do not settle it. More seeds might. |
| {DEPENDS} | We tried two ways to settle a choice that the paper leaves open, and the statement \
holds under only one. |

We judge each set-up by itself. If one fails and the other is undecided, so is the statement."""

RECIPE_LABELS = {"paper": "Reconstructed", "tuned": "Tuned"}
COLUMNS = {
    "says": "The paper says",
    "measure": "We measure",
    "measured": "Mean [95% interval]",
    "true_if": "True if",
    "verdict": "Verdict",
    "unstated": "Notes",
}
_RANKS = {HOLDS: -4, DEPENDS: -3, UNDECIDED: -2, FAILS: -1}  # any other verdict comes last


def by_recipe(rows: Iterable[Row]) -> dict[str, str]:
    """The verdict on one statement under each recipe, or under "" if it involves no learner."""
    kinds: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for row in rows:
        kinds[row.get("recipe", "")][row.get("setup", "")].add(row["verdict"].removesuffix(QUICK))
    return {recipe: _agreed(map(_of_rows, setups.values())) for recipe, setups in kinds.items()}


def overall_verdict(rows: Iterable[Row]) -> str:
    """The verdict on one statement: that of its recipes, if they agree."""
    return _agreed(by_recipe(rows).values())


def verdict_under(rows: Iterable[Row], recipe: str) -> str:
    """The verdict on one statement under `recipe`, or its only one if it involves no learner."""
    verdicts = by_recipe(rows)
    return verdicts.get(recipe, verdicts.get("", "not measured"))


def _of_rows(verdicts: set[str]) -> str:
    return min(verdicts) if len(verdicts) == 1 else FAILS if FAILS in verdicts else UNDECIDED


def _agreed(verdicts: Iterable[str]) -> str:
    """A set-up that was measured outside the paper's setting has no say, unless all were."""
    distinct = set(verdicts)
    judged = {verdict for verdict in distinct if DO_NOT_APPLY not in verdict} or {min(distinct)}
    return judged.pop() if len(judged) == 1 else DEPENDS if HOLDS in judged else UNDECIDED


def statements(rows: Iterable[Row]) -> dict[str, list[Row]]:
    """Group rows by the statement that they test, in the order of first appearance."""
    grouped = defaultdict(list)
    for row in rows:
        grouped[row["says"]].append(row)
    return dict(grouped)


def tally(rows: Iterable[Row], recipe: str | None = None) -> str:
    """Count the paper's statements by verdict: the overall one, or that under `recipe`.

    Examples
    --------
    >>> tally([{"says": "A", "verdict": "holds"}, {"says": "B", "verdict": "undecided"}])
    '1 "holds", 1 "undecided"'
    """
    theirs = statements(row for row in rows if not is_ours(row)).values()
    found = [verdict_under(own, recipe) if recipe else overall_verdict(own) for own in theirs]
    counts = Counter(sorted(found, key=lambda verdict: _RANKS.get(verdict, 0)))
    judged = (f'{count} "{kind}"' for kind, count in counts.items() if DO_NOT_APPLY not in kind)
    return ", ".join(judged) or "no verdict, since this run is not in the paper's setting"


def is_ours(row: Row) -> bool:
    """Whether the row tests a reading of ours, and not a statement of the paper."""
    return row["verdict"].startswith(OUR_READING)


def summary_table(rows: Iterable[Row]) -> str:
    """A Markdown table of the verdict on each statement, under the paper's recipe."""
    found = [(says, verdict_under(own, "paper")) for says, own in statements(rows).items()]
    found.sort(key=lambda line: _RANKS.get(line[1], 0))
    lines = (
        [says, "not judged" if DO_NOT_APPLY in verdict else f"**{verdict}**"]
        for says, verdict in found
    )
    return markdown_table([COLUMNS["says"], COLUMNS["verdict"]], lines)


def claims_table(rows: Iterable[Row]) -> str:
    """Show every measurement in Markdown, with each statement's words and each note only once.

    Parameters
    ----------
    rows
        What `judge` returns. If none has a verdict, the table gives only the measurements.

    Examples
    --------
    >>> from sigmm_utils.studies.claims import Claim, judge
    >>> claim = Claim("A beats B", "A minus B", [0.9, 1.0, 1.1], above=0)
    >>> print(claims_table(judge([claim], sm.Market(), quick=False)).splitlines()[-1])
    | A beats B | A minus B (n = 3) | 1.00 [0.75, 1.25] | above 0 | holds |  |
    """
    rows, lines = list(rows), []
    for says, own in statements(rows).items():
        verdict, notes = overall_verdict(own), [row["unstated"] for row in own]
        heading = f"{says}: **{verdict}**" if own[1:] and DO_NOT_APPLY not in verdict else says
        for index, row in enumerate(own):
            line = {**row, "says": "" if index else heading}
            line["measure"] = "Tuned: " * (row.get("recipe") == "tuned") + row["measure"]
            line["unstated"] = "" if notes[index] in notes[:index] else notes[index]
            lines.append([line[key] for key in COLUMNS])
    if not rows or not all(DO_NOT_APPLY in row["verdict"] for row in rows):
        return markdown_table([*COLUMNS.values()], lines)
    reason = f"This run has {rows[0]['verdict'].removesuffix(QUICK)}, so we only measure."
    return f"{reason}\n\n{markdown_table([*COLUMNS.values()][:3], (line[:3] for line in lines))}"
