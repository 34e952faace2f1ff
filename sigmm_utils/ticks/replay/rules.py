"""The exchange's rules as a user gives them: checked once, and then used by every replay."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Literal

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.checks import Checked, checked
from sigmm_utils.ticks.files.grid import ON_GRID, on_grid
from sigmm_utils.ticks.replay.matching import QUEUES, Venue
from sigmm_utils.ticks.tape import Ticks

Queue = Literal["back", "front", "track"]
FeeUnit = Literal["price", "bp"]

FEE_UNITS = {"price": "price units", "bp": "basis points"}
BASIS_POINT = 1e-4
MAX_AMOUNT = 1e18  # of a fee, a size or a penalty, so that no sum of squares overflows
MAX_TICKS = 1e12  # in a price; a float then still tells a thousandth of a tick
_GRID_SAMPLE = 2_000  # quotes, which is plenty to tell a share of ON_GRID
_amount = partial(checks.between, lowest=-MAX_AMOUNT, highest=MAX_AMOUNT)


def _amount_or_none(name: str, value: Any, lowest: float = -MAX_AMOUNT) -> float | None:
    return None if value is None else _amount(name, value, lowest=lowest)


@dataclass(frozen=True)
class Rules(Checked):
    """How orders fill and what they cost. `replay` describes the fields."""

    tick: float = checked(checks.positive)
    latency: float = checked(partial(_amount, lowest=0), 0.001)
    queue: Queue = checked(partial(checks.one_of, allowed=QUEUES), "track")
    fee: float = checked(_amount, 0.0)
    taker_fee: float | None = checked(_amount_or_none, None)
    fee_unit: FeeUnit = checked(partial(checks.one_of, allowed=FEE_UNITS), "price")
    order_size: float | None = checked(partial(_amount_or_none, lowest=1 / MAX_AMOUNT), None)

    @property
    def venue(self) -> Venue:
        """The part that decides fills, as kernels take it."""
        return Venue(self.tick, self.latency, QUEUES.index(self.queue), self.order_size or 0.0)

    @property
    def size(self) -> float:
        """The units in one order, which turn a difference of prices into money."""
        return self.order_size or 1.0

    @property
    def closing_fee(self) -> float:
        """An exchange pays its rebates out of its takers' fees, so those are at least as large."""
        return abs(self.fee) if self.taker_fee is None else self.taker_fee

    def fee_base(self, price: Any) -> Any:
        """What a fee of 1 costs on one unit at `price`."""
        return BASIS_POINT * np.abs(price) if self.fee_unit == "bp" else np.ones_like(price)

    def fee_at(self, price: Any, closing: Any = False) -> Any:
        """The fee on one unit at `price`, which is the taker's for a trade that is `closing`."""
        return np.where(closing, self.closing_fee, self.fee) * self.fee_base(price)


RULE_NAMES = tuple(each.name for each in fields(Rules))


def rules_for(ticks: Ticks, horizon: float, given: Mapping[str, Any]) -> Rules:
    """The `given` rules and the defaults as plain numbers, if each is sound and suits the ticks."""
    for name in given:
        checks.one_of("a rule of replay", name, RULE_NAMES)
    tick = given.get("tick")
    rules = Rules(**{**given, "tick": ticks.tick if tick is None else tick})
    checks.between("latency", rules.latency, 0, horizon)
    if rules.queue == "track":
        _check_grid(ticks, rules.tick)
    return rules


def _check_grid(ticks: Ticks, tick: float) -> None:
    """Off the grid, an order never equals the best quote, and so would never wait in its queue."""
    quoted = ticks.quotes["bid"].to_numpy()[:: len(ticks.quotes) // _GRID_SAMPLE + 1]
    if np.abs(quoted).max() > MAX_TICKS * max(tick, ticks.tick):
        raise ValueError(
            f"{ticks.name}: a tracked queue needs prices of at most {MAX_TICKS:.0e} ticks, and "
            f"tick={tick:g} gives more; give prices that lie on a grid, and their exact tick"
        )

    share, own = on_grid(quoted, tick).mean(), ticks.tick
    multiple = own and on_grid(quoted, own).mean() >= ON_GRID and on_grid(np.array(tick), own)
    if share < ON_GRID and not multiple:
        raise ValueError(
            f"{ticks.name}: a tracked queue needs quotes that are whole ticks, and only "
            f"{share:.0%} are with tick={tick:g}; give prices that are not "
            'adjusted for dividends or splits, or their exact tick, or else queue="back"'
        )
