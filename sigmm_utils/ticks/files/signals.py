"""Signals: the user's own columns, and the prices of other instruments from their own files."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils.ticks.files.arrays import Arrays, take
from sigmm_utils.ticks.files.clock import SECOND, clock_step, show_span
from sigmm_utils.ticks.files.options import Notes, Options
from sigmm_utils.ticks.files.streams import Streams, to_prices
from sigmm_utils.ticks.files.table import name_of, read_tables

_AS_FOR_TRADES = ("columns", "symbol", "time_unit", "day_first", "decimal", "time_zone")
COARSE_CLOCK = 0.05  # seconds; stamps no finer than this may hide a look ahead that matters


def with_instrument(
    streams: Streams, name: str, source: Any, options: Options, notes: Notes
) -> Streams:
    """The streams with one more signal: the mid of another instrument, or else its last price."""
    own = dict(source) if isinstance(source, Mapping) else {"files": source}
    for key in own:
        checks.one_of(f"each key of signals[{name!r}]", key, ("files", "delay", *_AS_FOR_TRADES))
    files, columns = own.pop("files", None), own.pop("columns", None) or {}
    delay = checks.between(f"the delay of signals[{name!r}]", own.pop("delay", 0), -86_400, 86_400)
    unshared: dict[str, Any] = {"symbol": None, "hours": None, "signals": (), "quote_lot": None}
    its_options, its_notes = replace(options, **unshared | own), Notes()
    tables = read_tables({f"signals[{name!r}]": files}, [columns], its_options, its_notes)
    signal, rolls, kind = to_prices(tables, its_options, its_notes)
    # Under `quote_delay` we take it for a stream on the earlier clock, so that it is never early.
    shift = round((delay + abs(options.quote_delay)) * SECOND)
    times, prints = signal["time"] + shift, streams.prints["time"]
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
    signal = take(signal | {"time": times}, times <= max(prints[-1], streams.quotes["time"][-1]))
    pauses = np.r_[streams.pauses, rolls + shift]
    return streams._replace(signals=streams.signals | {name: signal}, pauses=pauses)


def with_signals(quotes: Arrays, signals: dict[str, Arrays]) -> Arrays:
    """The quotes with each signal's latest value, and a row of their own where only it changes."""
    if not signals:
        return quotes
    quoted = quotes["time"]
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
