"""Signals: the user's own columns, and the prices of other instruments from their own files."""

from dataclasses import replace
from typing import Any

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils.ticks.files.arrays import Arrays, take
from sigmm_utils.ticks.files.clock import SECOND, clock_step, show_span
from sigmm_utils.ticks.files.joining import put_on_one_clock
from sigmm_utils.ticks.files.options import Notes, Options
from sigmm_utils.ticks.files.streams import Stream, to_prints, to_quotes
from sigmm_utils.ticks.files.table import name_of, read_tables

_AS_FOR_TRADES = ("columns", "symbol", "time_unit", "day_first", "decimal", "time_zone")
COARSE_CLOCK = 0.05  # seconds; stamps no finer than this may hide a look ahead that matters


def read_instrument(
    name: str, own: Any, traded: Stream, quoted: Stream, lag: int, options: Options, notes: Notes
) -> Stream:
    """The mid of another instrument, or else its last price. `lag` is the `quote_delay` in ns."""
    for key in (own := dict(own)):
        checks.one_of(f"each key of signals[{name!r}]", key, ("files", "delay", *_AS_FOR_TRADES))
    files, columns = own.pop("files", None), own.pop("columns", None)
    delay = checks.between(f"the delay of signals[{name!r}]", own.pop("delay", 0), -86_400, 86_400)
    options, its_notes = replace(options, signal_columns=(), **{"symbol": None} | own), Notes()
    tables = read_tables({f"signals[{name!r}]": files}, [columns], options, its_notes)
    put_on_one_clock(tables, options, its_notes)
    quotes = [table for table in tables if table.has_quotes]
    stream = to_quotes(quotes, its_notes) if quotes else to_prints(tables, options, its_notes)
    # Under `quote_delay` we take it for a stream on the earlier clock, so that it is never early.
    rows, pauses = stream.delayed(round(delay * SECOND) + abs(lag))
    times, prints, kind = rows["time"], traded.rows["time"], "mid" if quotes else "last price"
    if times[0] >= prints[-1] or times[-1] <= prints[0]:
        raise ValueError(
            f"{name_of(tables)}: the signal {name!r} ({show_span(times)}) and the trades "
            f"({show_span(prints)}) do not overlap in time; check their dates and time_zone"
        )
    notes.remarks += [*its_notes.remarks, f"the signal {name} is the {kind} of those files"]
    notes.dropped.update({f"{why} ({name})": rows for why, rows in its_notes.dropped.items()})
    notes.warnings += [f"in the signal {name}, {warning}" for warning in its_notes.warnings]
    notes.doubts += [f"in the signal {name}, {doubt}" for doubt in its_notes.doubts]
    if (step := clock_step(times)) >= COARSE_CLOCK and delay < 0.99 * step:
        notes.doubt(
            f"the signal {name} is stamped only every {step:.3g} s. If each row has the time at "
            f"which its interval began, it shows the future; give the signal a delay of {step:.3g}"
        )
    values = (rows["bid"] + rows["ask"]) / 2 if quotes else rows["price"]
    needed = times <= max(prints[-1], quoted.rows["time"][-1])
    return Stream(take({"time": times, "value": values}, needed), pauses)


def with_signals(quotes: Arrays, streams: dict[str, Stream]) -> Arrays:
    """The quotes with each signal's latest value, and a row of their own where only it changes."""
    if not streams:
        return quotes
    quoted, signals = quotes["time"], {name: stream.rows for name, stream in streams.items()}
    changes = [s["time"][np.diff(s["value"], prepend=np.nan) != 0] for s in signals.values()]
    extra = np.unique(np.concatenate(changes))
    after = np.searchsorted(quoted, extra, "right")
    is_new = (after > 0) & (quoted[after - 1] != extra)
    rows = np.insert(np.arange(len(quoted)), after[is_new], after[is_new] - 1)
    times = np.insert(quoted, after[is_new], extra[is_new])
    known = times >= max(signal["time"][0] for signal in signals.values())
    quotes = take(quotes, rows[known]) | {"time": times[known]}
    for name, signal in signals.items():
        quotes[name] = signal["value"][np.searchsorted(signal["time"], times[known], "right") - 1]
    return quotes
