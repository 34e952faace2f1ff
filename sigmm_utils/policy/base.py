"""What every policy has: a horizon, bounds, a clock, a quoter and a file."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.checks import Checked, checked
from sigmm_utils._support.files import PathLike, write_atomically
from sigmm_utils._support.plotting import plot_with
from sigmm_utils._support.views import Fact
from sigmm_utils.market import ASK, BID, Floats, Market
from sigmm_utils.policy.heads import Head
from sigmm_utils.policy.quoter import Quoter
from sigmm_utils.policy.rule import Rule
from sigmm_utils.signature.streaming import Stream

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POLICY_FORMAT = "sigmm-policy"
POLICY_VERSION = 4
MAX_CLOCK_EVENTS = 1_000_000  # in one episode

# The class of each kind of policy. They import this file, so each is loaded when first needed.
KINDS = {
    "signature": "sigmm_utils.policy.linear:SignaturePolicy",
    "table": "sigmm_utils.policy.table:TablePolicy",
    "book": "sigmm_utils.ticks.policy.book:BookPolicy",
    "recorded": "sigmm_utils.ticks.policy.trained:RecordedPolicy",
}


def check_requote_interval(interval: float | None, horizon: float) -> float | None:
    if interval is None:
        return None
    if horizon / checks.positive("requote_interval", interval) > MAX_CLOCK_EVENTS:
        raise ValueError(
            f"requote_interval must give at most {MAX_CLOCK_EVENTS:,} clock events an episode, "
            f"got {interval} for a horizon of {horizon:g} s"
        )
    return float(interval)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Policy(ABC, Checked):
    """A way to quote from time 0 to the horizon.

    `train`, `solve`, `from_function`, `always_join` and `load_policy` give policies. Score one with
    `evaluate`, or run it event by event with `start`.

    Attributes
    ----------
    horizon
        The length of an episode, in seconds.
    bounds
        `bounds[inventory + max_inventory, side]` is the lowest and the highest offset that it may
        post, in price units. The ask is side 0 and the bid is side 1.
    requote_interval
        Quotes are renewed at each fill and, unless this is None, once in this many seconds.
    tick
        The step to which it rounds its offsets, if it was trained or solved on one.
    """

    kind: ClassVar[str]
    centres_signals: ClassVar[bool] = False  # whether it reads each less its first value
    remembers_start: ClassVar[bool] = True  # whether the first position moves more than a and b
    horizon: float = checked(checks.positive)
    bounds: Floats
    requote_interval: float | None = None
    tick: float | None = checked(checks.positive_or_none, None)

    def __post_init__(self) -> None:
        super().__post_init__()
        bounds = checks.array("bounds", self.bounds, (None, 2, 2))
        if len(bounds) < 3 or len(bounds) % 2 == 0 or (np.diff(bounds) < 0).any():
            raise ValueError("bounds must give a lowest and a highest offset for each inventory")
        interval = check_requote_interval(self.requote_interval, self.horizon)
        checks.settle(self, bounds=bounds, requote_interval=interval)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy's arrays are read-only too, or its cached `rule` could fall out of step."""
        vars(self).update({name: value for name, value in state.items() if name != "rule"})
        self.__post_init__()

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(horizon={self.horizon:g}, max_inventory={self.max_inventory}, "
            f"requote_interval={self.requote_interval})"
        )

    @staticmethod
    def from_function(
        market: Market,
        function: Callable[[Floats, Floats], Any],
        requote_interval: float | Literal["auto"] | None = "auto",
    ) -> "Policy":
        """Make a policy from a rule of time and inventory.

        Parameters
        ----------
        market
            Gives the policy its horizon, its inventory limit, its tick and its lowest offsets.
        function
            Takes arrays of times, in seconds, and of inventories, and returns the (ask, bid)
            offsets, with inf for a side that is not to be filled. It is called once, at every
            inventory and 1,001 even times, between which the policy interpolates.
        requote_interval
            Seconds between new quotes, or None to quote only at fills. By default a rule that
            reads the time is renewed 200 times an episode.

        Returns
        -------
        Policy
            A table of the offsets, which is fast and can be saved.

        Examples
        --------
        >>> rule = sm.Policy.from_function(sm.Market(), lambda time, q: (6 - 2 * q, 6 + 2 * q))
        >>> rule.start().update(1.0, fill="bid")
        (4.0, 8.0)
        """
        return resolve_name(KINDS["table"]).tabulating(market, function, requote_interval)

    @property
    def max_inventory(self) -> int:
        """The most units that it holds, long or short."""
        return len(self.bounds) // 2

    @property
    def needs(self: Any) -> frozenset[str]:
        """Which of "price", "order" and "book" its quoter must be told."""
        return self.features.needs  # every kind of policy has `features`

    @property
    def needs_sizes(self: Any) -> bool:
        """Whether the book that its quoter is told must have sizes."""
        return self.features.needs_sizes

    @property
    def signals(self: Any) -> tuple[str, ...]:
        """The names of the user's signals that its quoter must be told."""
        return self.features.signals

    @property
    def anchors(self) -> tuple[tuple[int, int], ...]:
        """Terms that start at a signal's first value, each as (row, place of the signal)."""
        return ()

    @cached_property
    def rule(self) -> Rule:
        """The policy as plain arrays, for kernels."""
        return Rule(*self._stages(), bounds=with_cap(self.bounds), tick=self.tick or 0.0)

    def start(self, inventory: int = 0) -> Quoter:
        """Begin an episode, at time 0.

        Parameters
        ----------
        inventory
            The first position, which the signature takes as one fill.

        Returns
        -------
        Quoter
            Its `quotes` are the opening (ask, bid) offsets from the mid. Tell its `update` each
            event, and it answers with new offsets.

        Examples
        --------
        >>> quoter = sm.solve(sm.Market()).policy.start()
        >>> ask, bid = quoter.update(1.5, fill="ask")  # the maker has sold one unit
        >>> quoter.inventory, ask > bid
        (-1, True)
        """
        return Quoter(self, inventory)

    def save(self, path: PathLike) -> None:
        """Write the policy as JSON, which `load_policy` reads back to exactly the same quotes.

        Parameters
        ----------
        path
            The file to write. One that exists is replaced in a single step.

        Examples
        --------
        >>> sm.always_join().save("policy.json")
        """
        fields = {
            "format": POLICY_FORMAT,
            "version": POLICY_VERSION,
            "kind": self.kind,
            "horizon": self.horizon,
            "requote_interval": self.requote_interval,
            **({"tick": self.tick} if self.tick else {}),
            **({"own_letters": own} if (own := self._own_letters()) else {}),
            **self._own_fields(),
            "bounds": self.bounds.tolist(),
        }
        lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in fields.items())
        write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")

    def _own_letters(self) -> dict[str, Any]:
        """What a file keeps of each letter that the user added, to know it again."""
        letters = self.rule.stream.planned_for[1]
        return {letter.name: letter.fingerprint() for letter in letters if letter.stamp}

    @abstractmethod
    def _stages(self) -> tuple[Stream, Floats, Head]:
        """Its features, the weights of its linear readout, and its head."""

    @abstractmethod
    def _own_fields(self) -> dict[str, Any]: ...

    def plot(self, market: Market | None = None) -> "Figure":
        """Draw how the policy quotes.

        Parameters
        ----------
        market : Market, optional
            Without one, the figure shows the quotes at each inventory, and how they
            answer each kind of event as it ages. In a `Market` it shows the mean quotes by
            inventory, the time spent at each inventory, and the mean spread over time.

        Returns
        -------
        matplotlib.figure.Figure
            It shows as the last line of a notebook cell, and `savefig` writes it to a file.

        Examples
        --------
        >>> figure = sm.solve(sm.Market()).policy.plot()
        >>> figure.axes[0].get_xlabel()
        'Inventory (units)'
        """
        if market is None:
            return plot_with("sigmm_utils.plots.quotes:reactions", self)
        checks.instance("market", market, Market)
        return plot_with("sigmm_utils.plots.quotes:in_market", market, self)

    def _facts(self) -> list[Fact]:
        """The rows of the notebook view that every kind of policy has."""
        needs = [*sorted(self.needs), *(f"signal:{name}" for name in self.signals)]
        facts: list[Fact] = [
            ("horizon", self.horizon, "the length of an episode, in seconds"),
            ("max_inventory", self.max_inventory, "the most that it holds, long or short"),
            ("requote_interval", self.requote_interval, "seconds between quotes, if on a clock"),
            ("needs", needs, "what its quoter must be told, beside time and fills"),
        ]
        if self.tick:
            facts.append(("tick", self.tick, "the step to which it rounds its offsets"))
        if "book" in self.needs:  # it has no quotes until it has seen one
            return facts
        return [*facts, ("start().quotes", self.start().quotes, "its opening (ask, bid) offsets")]


def with_cap(bounds: Floats) -> Floats:
    """A copy with the ask off at the shortest inventory and the bid off at the longest."""
    capped = bounds.copy()
    capped[0, ASK] = capped[-1, BID] = np.inf
    return capped
