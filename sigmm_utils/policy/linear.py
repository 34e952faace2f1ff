"""The paper's policy: offsets that are linear in the signature."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.views import html_view
from sigmm_utils.market import SIDES, Floats, Market
from sigmm_utils.policy.base import Policy
from sigmm_utils.policy.heads import SKEWS, Head, HiddenUnits, leans
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.streaming import Stream, stream_of

MAX_HIDDEN = 256


def in_order(field: str, rows: list[Any], names: list[str]) -> Floats:
    """A file's `rows`, each of which has its weights by word, with a column for each name."""
    if any(set(row) != set(names) for row in rows):
        raise ValueError(f"{field} must name each word of the features, and no other")
    return np.array([[row[word] for word in names] for row in rows])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SignaturePolicy(Policy):
    """The paper's policy, whose offsets are linear in the signature: δ = ⟨α, Y⟩.

    Y is the signature of the episode so far, which is a list of iterated integrals of its path.
    The offsets are kept within `bounds`. `train` learns such a policy, and `for_market` makes one
    from coefficients of your own. It also has the attributes of every `Policy`.

    Attributes
    ----------
    features
        Which terms of the signature Y has.
    coefficients
        α, with a row for the ask, a row for the bid, and a column for each of `features.names`.
    hidden_inputs, hidden_outputs
        W and V of any hidden units, which add V·tanh(W·Y) to the offsets. W has a row for each unit
        and V a row for each side. The paper's policy has no units.
    skews
        Only the method "exact" sets these. Each row weighs the terms and then the units, and so
        gives the logarithm of a skew: how far the offsets move with the inventory. The three skews
        are for a fill that adds to the position, for one that sheds some, and for the step between.
    """

    kind = "signature"
    features: Features
    coefficients: Floats
    hidden_inputs: Floats = field(default_factory=lambda: np.empty((0, 0)))
    hidden_outputs: Floats = field(default_factory=lambda: np.empty((2, 0)))
    skews: Floats = field(default_factory=lambda: np.empty((0, 0)))

    def __post_init__(self) -> None:
        super().__post_init__()
        shape = (2, len(checks.instance("features", self.features, Features)))
        units = checks.whole("the number of hidden units", len(self.hidden_inputs), 0, MAX_HIDDEN)
        inputs = self.hidden_inputs if units else np.empty((0, shape[1]))
        skews_shape = (len(SKEWS) if len(self.skews) else 0, shape[1] + units)
        skews = self.skews if len(self.skews) else np.empty(skews_shape)
        checks.settle(
            self,
            skews=checks.array("skews", skews, skews_shape),
            coefficients=checks.array("coefficients", self.coefficients, shape),
            hidden_inputs=checks.array("hidden_inputs", inputs, (units, shape[1])),
            hidden_outputs=checks.array("hidden_outputs", self.hidden_outputs, (2, units)),
        )

    @classmethod
    def for_market(
        cls,
        market: Market,
        features: Features,
        coefficients: Floats,
        requote_interval: float | None = None,
    ) -> Self:
        """Make a policy from coefficients of your own.

        Parameters
        ----------
        market
            Gives the policy its horizon, its inventory limit and the bounds on its offsets.
        features
            The terms of the signature that it reads.
        coefficients
            A row for the ask, a row for the bid, and a column for each of `features.names`. A row
            times the terms is an offset from the mid, in price units.
        requote_interval
            Seconds between new quotes. Without it, quotes change only at fills.

        Returns
        -------
        SignaturePolicy
            The policy, ready to evaluate or to start.

        Examples
        --------
        The terms of level 1 are 1, t, a and b. This policy quotes 5 from the mid, and raises both
        quotes by 1 for each unit that it is short.

        >>> rows = np.array([[5, 0, 1, -1], [5, 0, -1, 1]])
        >>> policy = sm.SignaturePolicy.for_market(sm.Market(), sm.Features(level=1), rows)
        >>> policy.start().update(2.0, fill="ask")
        (6.0, 4.0)
        """
        return cls(
            horizon=market.horizon,
            bounds=market.offset_bounds,
            requote_interval=requote_interval,
            features=features,
            coefficients=coefficients,
        )

    @classmethod
    def from_fields(cls, features: Any, coefficients: Any, hidden: Any = (), **shared: Any) -> Self:
        """Build the policy from the fields of its file. To open a file, use `load_policy`."""
        seen = Features(**features)
        outputs = [*SIDES, *(SKEWS if len(coefficients) > len(SIDES) else ())]
        on_terms = in_order("coefficients", [coefficients[each] for each in outputs], seen.names)
        on_units = np.array([[unit[output] for unit in hidden] for output in outputs])
        return cls(
            features=seen,
            coefficients=on_terms[:2],
            hidden_inputs=in_order(
                "a hidden unit", [unit["inputs"] for unit in hidden], seen.names
            ),
            hidden_outputs=on_units[:2],
            skews=np.hstack([on_terms[2:], on_units[2:]]),
            **shared,
        )

    @property
    def hidden(self) -> int:
        """The number of its hidden units."""
        return len(self.hidden_inputs)

    @property
    def is_linear(self) -> bool:
        """Whether its `coefficients` alone give its offsets, as they do the paper's policy's."""
        return not (self.hidden or len(self.skews))

    def by_word(self) -> dict[str, dict[str, float]]:
        """The coefficients by side and then by word, as in `policy.by_word()["ask"]["t a"]`.

        The logarithms of any `skews` follow, as "adding", "shedding" and "turning".
        """
        rows = zip((*SIDES, *SKEWS), self._outputs()[0].tolist(), strict=False)
        return {output: dict(zip(self.features.names, row, strict=True)) for output, row in rows}

    def _outputs(self) -> list[Floats]:
        """The weights of each offset and skew on the terms, and those on the units."""
        rows = np.vstack([np.hstack([self.coefficients, self.hidden_outputs]), self.skews])
        return np.hsplit(rows, [len(self.features)])

    def _stages(self) -> tuple[Stream, Floats, Head]:
        on_terms, on_units = self._outputs()
        weights = np.vstack([on_terms, self.hidden_inputs])
        units = HiddenUnits(on_units.copy(), leans(self.max_inventory)[: len(self.skews)])
        return stream_of(self.features), weights, units

    def _own_fields(self) -> dict[str, Any]:
        units = [
            {
                "inputs": dict(zip(self.features.names, inputs.tolist(), strict=True)),
                **dict(zip((*SIDES, *SKEWS), outputs.tolist(), strict=False)),
            }
            for inputs, outputs in zip(self.hidden_inputs, self._outputs()[1].T, strict=True)
        ]
        fields = {"features": self.features.arguments(), "coefficients": self.by_word()}
        return fields | ({"hidden": units} if units else {})

    def _repr_html_(self) -> str:
        spelt_out = ", ".join(letter.name.replace("_", " ") for letter in self.features.alphabet)
        seen = [
            ("features.letters", self.features.letters, f"the path's coordinates: {spelt_out}"),
            ("features.level", self.features.level, "the length of the longest word"),
            ("features.memory", self.features.memory, "half-lives of fading words, in seconds"),
            ("hidden", self.hidden, "tanh units that add to its linear offsets"),
            ("skews", len(self.skews), "sizes of its lean against inventory that follow the terms"),
        ]
        words = {"word": self.features.names, **dict(zip(SIDES, self.coefficients, strict=True))}
        return html_view(
            "Signature policy",
            seen + self._facts(),
            details={f"The coefficients of its {len(self.features):,} words": words},
        )
