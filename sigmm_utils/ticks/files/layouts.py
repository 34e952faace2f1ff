"""Which column holds what: from a header's names, or from the shape of a vendor's bare rows."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sigmm_utils._support import checks

Columns = Mapping[str, str | int | None]

# The names that each role goes by, the preferred first, as `_key` spells them.
NAMES = {
    "time": "tsevent transactiontime transacttime time timestamp datetime ts",
    "date": "date",
    "price": "price tradeprice px",
    "size": "size qty quantity amount volume",
    "side": "side aggressor aggressorside takerside direction",
    "buyer_is_maker": "isbuyermaker buyerismaker",
    "bid": "bid bidprice bestbid bestbidprice bidpx00 bidprice1 bids0price",
    "ask": "ask askprice bestask bestaskprice askpx00 askprice1 asks0price offer",
    "bid_size": "bidsize bidqty bidamount bestbidqty bestbidvolume bidsz00 bidsize1 bids0amount",
    "ask_size": "asksize askqty askamount bestaskqty bestaskvolume asksz00 asksize1 asks0amount",
    "symbol": "symbol ticker instrumentid",
    "venue": "venue exchange ex",
}
NUMBERS = ("price", "size", "bid", "ask", "bid_size", "ask_size", "sequence")
LABELS = ("side", "buyer_is_maker", "symbol", "event", "venue")
SIGNAL = "signal "  # before the name of a user's own column, this makes it a role

_WHOLE, _REAL, _FLAG = r"-?\d+", r"-?[\d.]+(e-?\d+)?", "(true|false)"
# Vendors that write no header: the pattern of a row, and the header that it stands for.
_BARE = {
    f"{_REAL},[1-7],({_WHOLE},){{3}}-?1(,[^,]*)?": "time type orderid size price direction",
    rf"\d+,({_REAL},){{3}}\d{{13,16}},{_FLAG}(,{_FLAG})?": "id price qty _ time isbuyermaker",
    rf"\d+,({_REAL},){{2}}\d+,\d+,\d{{13,16}},{_FLAG}(,{_FLAG})?": (
        "id price qty _ _ time isbuyermaker"
    ),
    rf"\d+,({_REAL},){{4}}\d{{13,16}},\d{{13,16}}": (
        "updateid bid bidsize ask asksize transactiontime"
    ),
    rf"\d{{3,10}},\d+,-?\d{{3,10}},\d+((,{_WHOLE}){{4}})*": "ask asksize bid bidsize",
    r"\d{1,8},\d+,\d+,[a-z]*,[\da-f]*,[01]": "time price size exchange condition suspicious",
    r"\d{1,8},(\d+,){4}[a-z]*,[\da-f]*,[01]": (
        "time bid bidsize ask asksize exchange condition suspicious"
    ),
}


class Layout(NamedTuple):
    vendor: str
    positions: dict[str, int]  # of each role's column
    has_header: bool = True

    @property
    def has_trades(self) -> bool:
        return "price" in self.positions and "time" in self.positions

    @property
    def has_quotes(self) -> bool:
        return "bid" in self.positions and "ask" in self.positions


def check_columns(columns: Columns) -> Columns:
    for role, column in checks.instance("columns", columns, Mapping).items():
        checks.one_of("a key of columns", role, tuple(NAMES))
        if column is not None and not isinstance(column, str):
            checks.whole(f"columns[{role!r}], if it is no name,", column, 0, 10_000)
    return columns


def recognise(cells: Sequence[str], columns: Columns) -> Layout | None:
    """The layout whose header, or whose first bare row, is `cells`."""
    layout = _from_names(cells, columns)
    if layout is not None:
        return layout
    row = ",".join(cell.strip().lower().replace(",", ".") for cell in cells)
    for pattern, header in _BARE.items():
        if re.fullmatch(pattern, row) and (layout := _from_names(header.split(), columns)):
            return layout._replace(has_header=False)
    return None


def _key(name: str) -> str:
    """'Bid Price (€)' -> 'bidprice'."""
    return re.sub(r"\s[(\[].*[)\]]|\(.*\)|[\W_]", "", name.casefold())


def _from_names(names: Sequence[str], columns: Columns) -> Layout | None:
    keys = [_key(name) for name in names]
    positions = {}
    for role, usual in NAMES.items():
        chosen = columns.get(role, "")
        if isinstance(chosen, str):
            wanted = [key for key in [_key(chosen), *usual.split()] if key and key in keys]
            if wanted:
                positions[role] = keys.index(wanted[0])
        elif chosen is not None and chosen < len(keys):
            positions[role] = int(chosen)
    for role, name in columns.items():
        if role.startswith(SIGNAL) and _key(str(name)) in keys:
            positions[role] = keys.index(_key(str(name)))
    if "date" in positions:
        positions.setdefault("time", positions["date"])
        if positions["date"] == positions["time"]:
            del positions["date"]
    vendor, extra = _vendor(keys, positions)
    positions |= {role: keys.index(key) for role, key in extra.items() if key in keys}
    has_header = not any(re.fullmatch(r"[-+]?\d[\d.,]*", name.strip()) for name in names)
    layout = Layout(vendor, positions, has_header)
    return layout if layout.has_trades or layout.has_quotes else None


def _vendor(keys: Sequence[str], positions: Mapping[str, int]) -> tuple[str, dict[str, str]]:
    """The vendor, and the names of the columns that only this vendor's files need."""
    if "tsevent" in keys:
        return "Databento", {"event": "action"}
    if {"orderid", "direction"} <= set(keys) and {"type", "eventtype"} & set(keys):
        return "LOBSTER", {"event": "type" if "type" in keys else "eventtype"}
    if {"exchange", "condition", "suspicious"} <= set(keys):
        return "Lean", {}
    if "time" not in positions:
        return "LOBSTER", {}  # its order book takes its times from the message file
    if {"isbuyermaker", "updateid"} & set(keys):
        return "Binance", {"sequence": "updateid"}
    return ("Tardis" if {"exchange", "localtimestamp"} <= set(keys) else "plain"), {}


def unused_names(columns: Columns, headers: Sequence[str]) -> list[str]:
    """The names in `columns` that none of the `headers` has."""
    keys = {_key(name) for name in headers}
    return [name for name in columns.values() if isinstance(name, str) and _key(name) not in keys]
