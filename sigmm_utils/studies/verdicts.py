"""The kinds of verdict, how the verdicts of several rows combine, and the tables that show them.

A row is one measurement under one recipe, as `judge` writes it. Rows that quote the same words of
the paper belong to one statement.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from sigmm_utils.studies.intervals import markdown_table

Row = Mapping[str, str]

HOLDS, EXCEEDED, IN_PART = "holds", "exceeded", "holds in part"
UNDECIDED, FAILS, DEPENDS = "undecided", "does not hold", "depends on the set-up"
NOT_COMPARABLE, OUR_READING = "not comparable", "our reading"
NOT_MEASURED, QUICK = "not measured", " (quick run)"

RULE = f"""\
We put each statement as a number, and as a range in which the statement is true. The ranges are
our reading of the paper's words. We measure the number once for each of n seeds, and take
Student's 95% interval of the mean. An identity has no sampling error, and is measured once.

| Verdict | Meaning |
|---|---|
| {HOLDS} | The whole interval lies in the range. |
| {EXCEEDED} | The paper reports a reward, and our whole interval lies above the range around it. \
Ours is higher, which does not confirm the number, nor show that their learners were worse. |
| {FAILS} | The whole interval lies outside the range in our runs. We do not have the authors' \
code, and a setting that the paper leaves unstated may explain the difference. |
| {UNDECIDED} | The interval lies partly in the range. More seeds might decide it. |
| {IN_PART} | The statement has several rows, one for each learner or for each measure, \
and only some of them hold. If its rows differ and none holds, the statement is {UNDECIDED}. |
| {DEPENDS} | The verdict changes with the recipe, or with a choice that the paper leaves open. \
Where the recipes differ, the verdict "as written" is the one that bears on the paper. |
| {NOT_COMPARABLE} | Our set-up differs in just the part that the statement is about. |
| {OUR_READING} | The row tests a reading of ours, and is no verdict on the paper. |

Only the paper's own market, tick, truncation level and way of quoting get these verdicts. A quick
run has too few seeds and episodes to rely on, and its verdicts are marked."""

RECIPE_LABELS = {"paper": "As written", "tuned": "Tuned"}
COLUMNS = {
    "says": "The paper says",
    "measure": "We measure",
    "measured": "Mean [95% interval]",
    "true_if": "True if",
    "verdict": "Verdict",
    "unstated": "Notes, and what the paper leaves unstated",
}
_BEST_FIRST = (HOLDS, EXCEEDED, IN_PART, DEPENDS, UNDECIDED, FAILS, NOT_COMPARABLE)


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
    return verdicts.get(recipe, verdicts.get("", NOT_MEASURED))


def _of_rows(verdicts: set[str]) -> str:
    if len(verdicts) == 1:
        return min(verdicts)
    return IN_PART if HOLDS in verdicts else UNDECIDED


def _agreed(verdicts: Iterable[str]) -> str:
    distinct = set(verdicts)
    return distinct.pop() if len(distinct) == 1 else DEPENDS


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
    counts = Counter(
        verdict_under(own, recipe) if recipe else overall_verdict(own) for own in theirs
    )
    kinds = dict.fromkeys(kind for kind in (*_BEST_FIRST, *counts) if counts[kind])
    return ", ".join(f'{counts[kind]} "{kind}"' for kind in kinds)


def is_ours(row: Row) -> bool:
    """Whether the row tests a reading of ours, and not a statement of the paper."""
    return row["verdict"].startswith(OUR_READING)


def summary_table(rows: Iterable[Row]) -> str:
    """A Markdown table of each statement's verdicts, sorted by the one that bears on the paper."""
    ranks = {verdict: rank for rank, verdict in enumerate(_BEST_FIRST)}
    lines = [
        [
            says,
            verdict_under(own, "paper"),
            by_recipe(own).get("tuned", "–"),
            overall_verdict(own),
            _mark(own),
        ]
        for says, own in statements(rows).items()
    ]
    lines.sort(key=lambda line: ranks.get(line[1], len(ranks)))
    return markdown_table(
        [COLUMNS["says"], *RECIPE_LABELS.values(), "Both together"],
        ([says, f"**{written}**{mark}", tuned, both] for says, written, tuned, both, mark in lines),
    )


def claims_table(rows: Iterable[Row]) -> str:
    """Show every measurement in Markdown, with the two recipes side by side.

    Parameters
    ----------
    rows
        What `judge` returns, for one recipe or several.

    Returns
    -------
    str
        A table of the rows that have a recipe, one of those that have none, and one of our own
        readings. Those that would be empty are left out.

    Examples
    --------
    >>> from sigmm_utils.studies.claims import Claim, judge
    >>> claim = Claim("A beats B", "A minus B", [0.9, 1.0, 1.1], above=0)
    >>> print(claims_table(judge([claim], sm.Market(), quick=False)).splitlines()[-1])
    | A beats B | A minus B (n = 3) | 1.00 [0.75, 1.25] | above 0 | holds |  |
    """
    rows = list(rows)
    theirs = [row for row in rows if not is_ours(row)]
    tables = []
    if with_recipe := [row for row in theirs if row.get("recipe")]:
        tables.append(_side_by_side(with_recipe))
    if plain := [row for row in theirs if not row.get("recipe")]:
        tables.append(_one_by_one(plain, COLUMNS))
    if ours := [row for row in rows if is_ours(row)]:
        tables.append(_one_by_one(ours, COLUMNS | {"says": "We say"}))
    return "\n\n".join(tables) or _one_by_one([], COLUMNS)


def _one_by_one(rows: list[Row], columns: Mapping[str, str]) -> str:
    return markdown_table([*columns.values()], ([row[key] for key in columns] for row in rows))


def _side_by_side(rows: list[Row]) -> str:
    lines = []
    for says, own in statements(rows).items():
        measures = defaultdict(list)
        for row in own:
            measures[row["measure"]].append(row)
        noted = set()
        for index, (measure, pair) in enumerate(measures.items()):
            cells = [
                "; ".join(_cell(row) for row in pair if row["recipe"] == recipe) or NOT_MEASURED
                for recipe in RECIPE_LABELS
            ]
            note = "" if pair[0]["unstated"] in noted else pair[0]["unstated"]
            noted.add(note)
            heading, verdict = ("", "") if index else (says, overall_verdict(own) + _mark(own))
            lines.append([heading, verdict, measure, pair[0]["true_if"], *cells, note])
    header = [COLUMNS[key] for key in ("says", "verdict", "measure", "true_if")]
    return markdown_table([*header, *RECIPE_LABELS.values(), COLUMNS["unstated"]], lines)


def _cell(row: Row) -> str:
    return f"{row['measured']}: *{row['verdict'].removesuffix(QUICK)}*"


def _mark(rows: list[Row]) -> str:
    return QUICK if any(row["verdict"].endswith(QUICK) for row in rows) else ""
