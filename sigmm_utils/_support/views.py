"""HTML views: how an object shows itself in a notebook cell.

A class needs one method, `_repr_html_`, that returns `html_view(...)`. The markup is plain tables
with no colours, so it follows the theme of the page and survives a forge that strips styles.
Jinja escapes every value, so callers pass text and never markup.
"""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import islice
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

MAX_SHOWN_ROWS = 60  # of one table, so that a saved notebook stays small
MAX_CHARACTERS = 1_000  # of one value

Fact = tuple[str, Any, str]  # a name, its value, and what it means


def html_view(
    title: str,
    facts: Iterable[Fact] = (),
    notes: Iterable[str] = (),
    details: Mapping[str, Any] | None = None,
) -> str:
    """A title, a table of `facts`, a paragraph for each of the `notes`, and folded `details`.

    Each of the `details` opens on a click. It is a table, given as a dict of columns or as a
    DataFrame (whose index is left out), or it is another object that has a view. A table with
    no rows is not shown.
    """
    folded = {
        heading: _table(detail) if hasattr(detail, "items") else Markup(detail._repr_html_())
        for heading, detail in (details or {}).items()
    }
    view = render("_support/view.html", title=title, facts=list(facts), notes=notes, details=folded)
    # Jupyter typesets $…$ and \(…\) even in HTML, but never across the edge of an element.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", view.replace(">\n", ">"))


def render(template: str, **values: Any) -> str:
    """Fill the template at that path in the package. Values are written by `as_text`, escaped."""
    page = _templates().get_template(template).render(values)
    # A file's name may hold bytes that are not UTF-8, and a notebook with those cannot be saved.
    return page.encode(errors="replace").decode()


@cache
def _templates() -> Any:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    return Environment(
        loader=FileSystemLoader(Path(__file__).parents[1]),
        autoescape=True,
        finalize=lambda value: value if isinstance(value, Markup) else _shortened(as_text(value)),
        undefined=StrictUndefined,
        trim_blocks=True,
    )


def field_facts(record: Any, **meanings: str) -> list[Fact]:
    """A fact for each field that a dataclass prints, so that a new field shows up by itself."""
    names = (field.name for field in dataclasses.fields(record) if field.repr)
    return [(name, getattr(record, name), meanings.get(name, "")) for name in names]


def as_text(value: Any) -> str:
    """A value as a reader wants it: short numbers, and a model as its name and its arguments."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        number = float(value) + 0.0  # which turns −0 into 0
        return f"{number:,.0f}" if 1e5 <= abs(number) < 1e15 else f"{number:,.5g}"
    if value is None:
        return "none"
    if type(value) in (tuple, list):  # a named tuple, such as an estimate, prints itself
        items = ", ".join(map(as_text, value)) if value else "none"
        return f"({items})" if len(value) > 1 else items
    if type(value).__repr__ is object.__repr__:  # whose memory address changes at every run
        return type(value).__name__
    if dataclasses.is_dataclass(value) and type(value).__str__ is object.__str__:
        arguments = (
            f"{name}={repr(each) if isinstance(each, str) else as_text(each)}"
            for name, each, _ in field_facts(value)
        )
        return f"{type(value).__name__}({', '.join(arguments)})"
    return str(value)


def _shortened(text: str) -> str:
    return text if len(text) <= MAX_CHARACTERS else text[:MAX_CHARACTERS] + "…"


def _table(table: Any) -> dict[str, Any]:
    """Text is set to the left and numbers to the right. A long table shows its first rows."""
    columns = [column for _, column in table.items()]
    rows = list(islice(zip(*columns, strict=True), MAX_SHOWN_ROWS))
    length = len(columns[0]) if rows else 0
    aligns = ["left" if isinstance(value, str) else "right" for row in rows[:1] for value in row]
    return {"names": list(table), "aligns": aligns, "rows": rows, "length": length}
