"""Argument checks. Each returns the clean value, or raises a ValueError that names the argument."""

import math
from collections.abc import Callable, Collection
from dataclasses import MISSING, field, fields
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Option = TypeVar("Option")
Shape = tuple[int | None, ...]  # in which None is any length


def finite(name: str, value: Any) -> float:
    # A live quoter checks its input too, and the test for any Real is slow.
    if type(value) not in (float, int) and (isinstance(value, bool) or not isinstance(value, Real)):
        raise ValueError(f"{name} must be a number, got {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, got {number}")
    return number


def positive(name: str, value: Any) -> float:
    if finite(name, value) <= 0:
        raise ValueError(f"{name} must be positive, got {value}")
    return float(value)


def positive_or_none(name: str, value: Any) -> float | None:
    return None if value is None else positive(name, value)


def non_negative(name: str, value: Any) -> float:
    if finite(name, value) < 0:
        raise ValueError(f"{name} must be zero or positive, got {value}")
    return float(value)


def between(name: str, value: Any, lowest: float, highest: float) -> float:
    if not lowest <= finite(name, value) <= highest:
        raise ValueError(f"{name} must be from {lowest:g} to {highest:g}, got {value}")
    return float(value)


def whole(name: str, value: Any, lowest: int, highest: int) -> int:
    if not finite(name, value).is_integer() or not lowest <= value <= highest:
        raise ValueError(
            f"{name} must be a whole number from {lowest:,} to {highest:,}, got {value}"
        )
    return int(value)


def seed(value: Any) -> int:
    return whole("seed", value, 0, 2**64 - 1)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def one_of(name: str, value: Option, allowed: Collection[Option]) -> Option:
    if not any(isinstance(value, type(option)) and value == option for option in allowed):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, got {value!r}")
    return value


def instance(name: str, value: Any, *kinds: type) -> Any:
    if not isinstance(value, kinds):
        allowed = " or ".join(kind.__name__ for kind in kinds)
        raise ValueError(f"{name} must be a {allowed}, got {value!r:.80}")
    return value


def array(name: str, value: Any, shape: Shape | None = None) -> NDArray[np.float64]:
    """A read-only copy of finite numbers, of any shape or of this one."""
    given = np.asarray(value)
    if given.dtype.kind not in "fiu" or not np.isfinite(given).all():
        raise ValueError(f"{name} must hold only finite numbers")
    shape = given.shape if shape is None else shape
    lengths = zip(shape, given.shape, strict=False)
    if given.ndim != len(shape) or any(wanted not in (None, got) for wanted, got in lengths):
        raise ValueError(f"{name} must have the shape {shape}, got {given.shape}")
    numbers = np.array(given, dtype=float, order="C")
    numbers.flags.writeable = False
    return numbers


def returned(
    demand: str, value: Any, shape: tuple[int, ...] | None, meaning: str, place: Callable[..., str]
) -> NDArray[np.float64]:
    """What a user's function returned, as finite floats of this `shape`, or with None in one row.

    An error opens with the `demand`, as in "Mine.paths must return". `meaning` puts the shape in
    words, and `place` does so for the indices of a number that is not finite.
    """
    try:
        given = np.asarray(value)
    except ValueError:
        raise ValueError(f"{demand} {meaning}, got rows of unequal lengths") from None
    if given.shape != (shape or (given.size,)):
        found = "None" if value is None else f"the shape {given.shape}"
        raise ValueError(f"{demand} {meaning}, in the shape {shape or '(rows,)'}, got {found}")
    if given.dtype.kind not in "fiub":
        raise ValueError(f"{demand} real numbers, got {given.dtype}")
    if not np.isfinite(given).all():
        at = tuple(np.argwhere(~np.isfinite(given))[0])
        raise ValueError(f"{demand} finite numbers, with no NaN, got {given[at]} {place(*at)}")
    return given.astype(float, copy=False)


def settle(frozen: object, **values: Any) -> None:
    """Store checked values in a frozen dataclass, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)


def checked(check: Callable[[str, Any], Any], default: Any = MISSING) -> Any:
    """A field of a `Checked` dataclass, which keeps what `check` makes of the value given."""
    return field(default=default, metadata={"check": check})


class Checked:
    """A frozen dataclass whose `checked` fields are checked when it is made."""

    def __post_init__(self: Any) -> None:
        for each in fields(self):
            if check := each.metadata.get("check"):
                object.__setattr__(self, each.name, check(each.name, getattr(self, each.name)))
