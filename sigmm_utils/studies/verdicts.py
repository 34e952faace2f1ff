"""The kinds of verdict, how the verdicts of several rows combine, and the tables that show them.

A row is one measurement, as `judge` writes it. Rows that quote the same words of the paper belong
to one statement.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from sigmm_utils.studies.intervals import markdown_table

Row = Mapping[str, str]

HOLDS, FAILS, UNDECIDED, DEPENDS = "holds", "does not hold", "undecided", "depends on the set-up"
QUICK, DO_NOT_APPLY = " (quick run)", ": the paper's numbers do not apply"
HEADER = ["The paper says", "We measure", "Mean [95% interval]", "True if", "Verdict", "Notes"]
_RANKS = {HOLDS: -4, DEPENDS: -3, UNDECIDED: -2, FAILS: -1}  # any other verdict comes last

RULE = f"""\
We put each statement as one or more numbers, each with a range in which the statement is true. The
ranges are our reading of the paper's words. We measure a number once for each of n seeds, and take
Student's 95% interval of the mean. An identity has no sampling error, and is measured once.

| Verdict | Meaning |
|---|---|
| {HOLDS} | Every interval lies inside its range. |
| {FAILS} | An interval lies wholly outside its range, in our runs. A setting that the paper \
leaves unstated may explain the difference. |
| {UNDECIDED} | Our runs do not settle it, in at least one set-up, and it holds in none. |
| {DEPENDS} | We tried several ways to settle a choice that the paper leaves open, and the \
statement holds under only some. |"""


def grouped(rows: Iterable[Row], key: str = "says") -> dict[str, list[Row]]:
    """Group rows by the statement that they test, or by another key, in order of appearance."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.get(key, "")].append(row)
    return dict(groups)


def overall_verdict(rows: Iterable[Row]) -> str:
    """The verdict on one statement. A set-up outside the paper's setting has no say in it."""
    found = set(map(_of_setup, grouped(rows, "setup").values()))
    judged = {verdict for verdict in found if DO_NOT_APPLY not in verdict} or {"not judged"}
    return judged.pop() if len(judged) == 1 else DEPENDS if HOLDS in judged else UNDECIDED


def _of_setup(rows: list[Row]) -> str:
    found = {row["verdict"].removesuffix(QUICK) for row in rows}
    return found.pop() if len(found) == 1 else FAILS if FAILS in found else UNDECIDED


def _why(rows: list[Row], verdict: str) -> str:
    """How a statement fares in its set-ups, or the reasons of the rows that decide it."""
    setups = {name: _of_setup(own) for name, own in grouped(rows, "setup").items()}
    if verdict == DEPENDS:
        return "it holds " + " and ".join(name for name in setups if setups[name] == HOLDS)
    if verdict == UNDECIDED and len(setups) > 1:
        return "; ".join(f"{name}: {found}" for name, found in setups.items())
    deciding = [row for row in rows if row["verdict"].removesuffix(QUICK) == verdict]
    if verdict == FAILS and len(deciding) < len(rows):
        return f"it needs all its parts, and fails in {len(deciding)} of our {len(rows)} measures"
    return "; ".join(filter(None, grouped(deciding, "reason")))


def _ranked(rows: Iterable[Row]) -> list[tuple[str, str, list[Row]]]:
    found = [(says, overall_verdict(own), own) for says, own in grouped(rows).items()]
    return sorted(found, key=lambda statement: _RANKS.get(statement[1], 0))


def tally(rows: Iterable[Row]) -> str:
    """Count the paper's statements by verdict.

    Examples
    --------
    >>> tally([{"says": "A", "verdict": "holds"}, {"says": "B", "verdict": "undecided"}])
    '1 "holds", 1 "undecided"'
    """
    counts = Counter(verdict for _, verdict, _ in _ranked(rows) if verdict != "not judged")
    found = ", ".join(f'{count} "{verdict}"' for verdict, count in counts.items())
    return found or "no verdict, since this run is not in the paper's setting"


def summary_table(rows: Iterable[Row]) -> str:
    """A Markdown table of the verdict on each statement, with the reason where one is needed."""
    lines = ([says, f"**{verdict}**", _why(own, verdict)] for says, verdict, own in _ranked(rows))
    return markdown_table([HEADER[0], "Verdict", "Why"], lines)


def claims_table(rows: list[Row]) -> str:
    """Show every measurement in Markdown, with each statement's words and each note only once."""
    lines = []
    for says, own in grouped(rows).items():
        verdict, notes = overall_verdict(own), [row["unstated"] for row in own]
        heading = f"{says}: **{verdict}**" if own[1:] and verdict in _RANKS else says
        for index, row in enumerate(own):
            measured = (row[key] for key in ("measure", "measured", "true_if"))
            ruling = ": ".join(filter(None, [row["verdict"], row.get("reason")]))
            note = "" if notes[index] in notes[:index] else notes[index]
            lines.append(["" if index else heading, *measured, ruling, note])
    if not rows:
        return "The claims need both of the paper's learners, and this run does not have both."
    if not all(DO_NOT_APPLY in row["verdict"] for row in rows):
        return markdown_table(HEADER, lines)
    reason = f"This run has {rows[0]['verdict'].removesuffix(QUICK)}, so we only measure."
    return f"{reason}\n\n{markdown_table(HEADER[:3], (line[:3] for line in lines))}"
