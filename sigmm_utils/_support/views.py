"""HTML views: how an object shows itself in a notebook cell.

A class needs one method, `_repr_html_`, that returns `html_view(...)`. The markup is plain tables
with no colours, so it follows the theme of the page and survives a forge that strips styles.
Every value is escaped here, so callers pass text and never markup.
"""

import dataclasses
import html
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np

MAX_ROWS = 60  # of one table, so that a saved notebook stays small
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
    rows = [
        _row([_cell(name, "th"), _cell(value, align="right"), _cell(meaning)])
        for name, value, meaning in facts
    ]
    parts = [f"<p><strong>{_escaped(title)}</strong></p>", _table(rows) if rows else ""]
    parts += [f"<p>{_escaped(note)}</p>" for note in notes if note]
    for heading, detail in (details or {}).items():
        body = _columns(detail) if hasattr(detail, "items") else detail._repr_html_()
        if body:
            parts.append(
                f'<details><summary style="cursor:pointer">{_escaped(heading)}</summary>'
                f'<div style="margin:0.5em 0 0 1.2em">{body}</div></details>'
            )
    return f"<div>{''.join(parts)}</div>"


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


def _escaped(value: Any) -> str:
    text = as_text(value)
    if len(text) > MAX_CHARACTERS:
        text = text[:MAX_CHARACTERS] + "…"
    # A file's name may hold bytes that are not UTF-8, and a notebook with those cannot be saved.
    text = text.encode(errors="replace").decode()
    # Jupyter typesets $…$ and \(…\) even in HTML, but never across the edge of an element.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text))


def _cell(value: Any, tag: str = "td", align: str = "left") -> str:
    return f'<{tag} style="text-align:{align}">{_escaped(value)}</{tag}>'


def _row(cells: Iterable[str]) -> str:
    return f"<tr>{''.join(cells)}</tr>"


def _table(rows: Sequence[str], header: str = "") -> str:
    head = f"<thead>{header}</thead>" if header else ""
    return f"<table>{head}<tbody>{''.join(rows)}</tbody></table>"


def _columns(table: Any) -> str:
    """Text is set to the left and numbers to the right. A long table shows its first rows."""
    names, columns = [], []
    length = 0
    for name, column in table.items():
        length = len(column)
        values = list(islice(column, MAX_ROWS))
        align = "left" if values and isinstance(values[0], str) else "right"
        names.append(_cell(name, "th", align))
        columns.append([_cell(value, align=align) for value in values])
    if not length:
        return ""
    rest = f"<p>The first {MAX_ROWS} of {length:,} rows.</p>" if length > MAX_ROWS else ""
    return _table([_row(cells) for cells in zip(*columns, strict=True)], _row(names)) + rest
