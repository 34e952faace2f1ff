"""Which column holds what: from a header's names, or from the shape of a vendor's bare rows."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sigmm_utils._support import checks

Columns = Mapping[str, str | int | None]

_BEST = "(best|nbbo|national(best)?)"
_BOOK_SIDES = {"bid": f"{_BEST}?bids?", "ask": f"{_BEST}?(asks?|offer|ofr)"}
_PRICE, _SIZE = "(price|prc|px)", "(size|siz|sz|qty|quantity|amount|volume|vol)"
# Patterns of the names that each role goes by, the preferred first, as `_key` spells them.
USUAL_NAMES = {
    "time": "tsevent transactiontime transacttime time timestamp datetime ts timem dt "
    "(exch|exchange|sip|trade|quote)(time|timestamp|ts) (time|timestamp|ts)([mun]?s|utc|ofday) "
    ".+(time|timestamp) tsrecv",
    "date": "date (trade|trading|quote)date dt",
    "price": "price tradeprice px last(price|px)? prc",
    "size": f"size qty quantity amount (trade|last){_SIZE} volume",
    "side": "side aggressor aggressorside takerside direction",
    "buyer_is_maker": "(is|was)?(the)?buy(er)?(is|was)?(the)?(market)?maker(flag)? "
    "(is)?maker(is)?buy(er)? (is)?sell(er)?(is)?taker ismaker",
    "buyer_is_taker": "(is)?buy(er)?(is)?taker (is)?taker(is)?buy(er)? (is)?sell(er)?(is)?maker",
    **{side: f"{name}{_PRICE}? {_PRICE}{name} {side[0]}p" for side, name in _BOOK_SIDES.items()},
    **{
        f"{side}_size": f"{name}{_SIZE}?(in)?shares {name}{_SIZE} {_SIZE}{name} {side[0]}[vq]"
        for side, name in _BOOK_SIDES.items()
    },
    "symbol": "symbol ticker symroot sym product(id)? instrument(name)? contract security(id)? "
    "pair coin ric isin",
    "share_class": "(sym|symbol|ticker)suffix shareclass",
    "instrument": "instrumentid",
    "venue": "venue exchange ex exch publisherid marketcent(er|re) mic",
    "off_exchange": "(is)?offexchange (is)?trf trfid",
    "kind": "type ticktype eventtype event",
    "id": "(agg)?tradeid tid (exec|match|trdmatch)id trade(no|number) trseqnum id",
    "subsecond": "(update|time)?(milli|micro|nano)(s|secs?|seconds?) [mun]secs? [mun]s",
    "cancelled": "(is)?(cancell?ed|busted) qucancel quotecancelcorrection",
    "correction": "trcorr (trade)?correction(indicator)?",
    "sale_condition": "trscond saleconditions?",
    "quote_condition": "qucond quotecondition",
}
LEVELLED = ("bid", "ask", "bid_size", "ask_size")
NUMBERS = ("price", "size", *LEVELLED, "sequence")
UNTYPED = ("time", "id", "subsecond")  # numbers or text, whichever the file has
SIGNAL_ROLE = "signal "  # before the name of a user's own column, this makes it a role
UNKNOWN_COLUMNS = (
    "has neither time and price nor time, bid and ask among its columns ({}); "
    "say which is which with columns"
)
# Roles that mean nothing without others.
_NEEDS = {
    "bid ask quote_condition": "bid ask",
    "bid_size ask_size": "bid ask bid_size ask_size",
    "price size side buyer_is_maker buyer_is_taker id correction sale_condition": "price time",
    "share_class": "symbol",
}

_DATABENTO = {"rtype", "publisherid", "tsrecv", "tsindelta", "action", "bidpx00"}
_INT, _REAL, _BOOLS = r"-?\d+", r"-?[\d.]+(e-?\d+)?", "(true|false)(,true|,false)?"
_MONTHLY_TAQ = {"correction": "corr", "sale_condition": "cond"}
_MS, _STAMP = r"\d{1,8}(\.\d+)?", r"\d{13,16}"  # after midnight, and since the epoch
# Vendors that write no header: the pattern of a row, and the header that it stands for.
_BARE = {
    f"{_REAL},[1-7],({_INT},){{3}}-?1(,[^,]*)?": "time type orderid size price direction",
    rf"\d+,({_REAL},){{3}}{_STAMP},{_BOOLS}": "id price qty _ time isbuyermaker",
    rf"\d+,({_REAL},){{2}}\d+,\d+,{_STAMP},{_BOOLS}": "id price qty _ _ time isbuyermaker",
    rf"\d+,({_REAL},){{4}}{_STAMP},{_STAMP}": "updateid bid bidqty ask askqty time",
    rf"\d{{3,10}},\d+,-?\d{{3,10}},\d+((,{_INT}){{4}})*": "ask asksize bid bidsize",
    rf"{_MS},({_REAL},){{2}}[a-z]*,\w*,[01]": "time price size exchange condition suspicious",
    rf"{_MS},(\d+,){{4}}[a-z]*,\w*,[01]": "time bid bidsz ask asksz exchange condition suspicious",
    rf"{_MS},(({_REAL})?,){{4}}[a-z]*,[01]": "time bid bidsz ask asksz exchange suspicious",
}


class Layout(NamedTuple):
    vendor: str
    positions: dict[str, int]  # of each role's column
    has_header: bool = True
    time_unit: str | None = None  # of a count from midnight, where the layout fixes it
    consolidated: bool = False  # each quote is the best of all venues, whichever it names


def is_number(role: str) -> bool:
    return role in NUMBERS or role.startswith(SIGNAL_ROLE)


def check_columns(columns: Any) -> Columns:
    for role, column in checks.instance("columns", columns := columns or {}, Mapping).items():
        checks.one_of("a key of columns", role, (*USUAL_NAMES, "flags"))
        if column is not None and not isinstance(column, str):
            checks.whole(f"columns[{role!r}], if it is no name,", column, 0, 10_000)
    return columns


def recognise(cells: Sequence[str], columns: Columns) -> Layout | None:
    """The layout whose header, or whose first bare row, is `cells`."""
    if layout := _from_names(cells, columns):
        return layout
    row = ",".join(cell.strip().lower().replace(",", ".") for cell in cells)
    for pattern, header in _BARE.items():
        if re.fullmatch(pattern, row) and (layout := _from_names(header.split(), columns)):
            return layout._replace(has_header=False)
    return None


def unused_names(mappings: Sequence[Columns], headers: Sequence[str]) -> list[str]:
    """The names in the `mappings` that none of the `headers` has."""
    keys = {_key(name) for name in headers}
    names = [name for columns in mappings for name in columns.values()]
    return [name for name in names if isinstance(name, str) and _key(name) not in keys]


def _key(name: str) -> str:
    """'Bid Price (€)' -> 'bidprice'."""
    return re.sub(r"\s[(\[].*[)\]]|\(.*\)|[\W_]", "", name[:200].casefold())


def _from_names(names: Sequence[str], columns: Columns) -> Layout | None:
    keys = [_key(name) for name in names]
    positions = _chosen(names, keys, columns)
    # A column that the user has given to one role is not guessed for another.
    taken = {at for role, at in positions.items() if not role.startswith(SIGNAL_ROLE)}
    free = ["" if at in taken else key for at, key in enumerate(keys)]
    consolidated = _keep_one_book(keys, free, positions)
    for role in USUAL_NAMES:
        wanted = role not in positions and isinstance(columns.get(role, ""), str)
        if wanted and (found := _usual(role, free)) is not None:
            positions[role] = found
    if "date" in positions and positions.setdefault("time", positions["date"]) == positions["date"]:
        del positions["date"]
    has_header = not any(re.fullmatch(r"[-+]?\d[\d.,]*", name.strip()) for name in names)
    layout = Layout("plain", positions, has_header, consolidated=consolidated)
    layout = _vendor(layout, names, keys, columns)
    if {"bid", "ask"} <= positions.keys() or layout.vendor != "plain":
        positions.pop("kind", None)
    for roles, needed in _NEEDS.items():
        for role in () if positions.keys() >= set(needed.split()) else roles.split():
            positions.pop(role, None)
    return layout if "price" in positions or "bid" in positions else None


def _keep_one_book(keys: Sequence[str], free: list[str], chosen: dict[str, int]) -> bool:
    """Where the best quotes stand beside one venue's, blank the names of one of the two in `free`.

    Returns whether the quotes that are left are the best of all venues.
    """
    best = [key if re.match(_BEST, key) else "" for key in keys]
    others = ["" if is_best else key for key, is_best in zip(keys, best, strict=True)]
    if _usual("bid", best) is None or _usual("bid", others) is None:
        return _usual("bid", best) is not None and "symroot" in keys
    wants_best = "bid" not in chosen or bool(best[chosen["bid"]])
    for role in *LEVELLED, "quote_condition":
        while (at := _usual(role, unwanted := others if wants_best else best)) is not None:
            free[at] = unwanted[at] = ""
    return wants_best


def _chosen(names: Sequence[str], keys: Sequence[str], columns: Columns) -> dict[str, int]:
    positions = {}
    for role, column in columns.items():
        if not isinstance(column, str):
            if column is not None and column < len(names):
                positions[role] = int(column)
        elif column in names:
            positions[role] = names.index(column)
        elif _key(column) and _key(column) in keys:
            positions[role] = keys.index(_key(column))
    return positions


def _usual(role: str, keys: Sequence[str]) -> int | None:
    """The column with the role's most usual name. Of a book's levels, the lowest is the best."""
    patterns = "|".join(f"({each})" for each in USUAL_NAMES[role].split())  # a group for each
    found = []
    for position, key in enumerate(keys):
        readings = [(-1, key)]
        if role in LEVELLED and (level := re.fullmatch(r"(\D*)(\d{1,3})(\D*)", key)):
            stems = level[1], re.sub("(level|lvl|l)$", "", level[1])
            readings += [(int(level[2]), stem + level[3]) for stem in stems]
        for number, name in readings:
            if fit := re.fullmatch(patterns, name):
                found.append((number, fit.lastindex, position))
    return min(found)[2] if found else None


def _vendor(layout: Layout, names: Sequence[str], keys: Sequence[str], columns: Columns) -> Layout:
    """Name the vendor, and add the columns that only this vendor's files need."""
    positions, has = layout.positions, set(keys).issuperset

    def add(**roles: str) -> None:
        positions.update({role: keys.index(key) for role, key in roles.items() if key in keys})

    if "tsevent" in keys and not _DATABENTO.isdisjoint(keys):
        add(event="action", **({} if "flags" in columns else {"flags": "flags"}))
        if "bid" in positions and "tsrecv" in keys and "action" not in keys:
            # bbo-1s and bbo-1m: the book at ts_recv, beside the last trade, which may be old.
            add(**({} if "time" in columns else {"time": "tsrecv"}))
            if "price" not in columns:
                positions.pop("price", None)
        return layout._replace(vendor="Databento", consolidated="bidpb00" in keys)
    if has({"orderid", "direction"}) and (has({"type"}) or has({"eventtype"})):
        add(event="type" if "type" in keys else "eventtype")
        return layout._replace(vendor="LOBSTER", time_unit="s")
    if has({"exchange", "suspicious"}) and (has({"condition"}) or "bid" in positions):
        add(suspicious="suspicious", **({"condition": "condition"} if "price" in positions else {}))
        vendor = "Lean" if has({"condition"}) else "Lean futures"
        return layout._replace(vendor=vendor, time_unit="ms", consolidated=True)
    if "time" not in positions:
        return layout._replace(vendor="LOBSTER")  # its book takes its times from the messages
    if has({"isbuyermaker"}) or has({"updateid"}):
        add(sequence="updateid")
        return layout._replace(vendor="Binance")
    if has({"exchange", "localtimestamp"}):
        return layout._replace(vendor="Tardis")
    if has({"corr", "cond"}):  # the monthly files of TAQ
        add(**{role: key for role, key in _MONTHLY_TAQ.items() if role not in columns})
    unit = re.search(r"[\W_]([mun]s)\W*$", names[positions["time"]][:200].lower())
    return layout._replace(time_unit=unit[1] if unit else None)
