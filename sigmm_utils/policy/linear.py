"""The paper's policy: offsets that are linear in the signature."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.views import html_view
from sigmm_utils.market import SIDES, Floats, Market
from sigmm_utils.policy.base import Policy
from sigmm_utils.policy.heads import Head, HiddenUnits, NoHead
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.streaming import Stream, stream_of

MAX_HIDDEN = 256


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
    """

    kind = "signature"
    features: Features
    coefficients: Floats
    hidden_inputs: Floats = field(default_factory=lambda: np.empty((0, 0)))
    hidden_outputs: Floats = field(default_factory=lambda: np.empty((2, 0)))

    def __post_init__(self) -> None:
        super().__post_init__()
        shape = (2, len(checks.instance("features", self.features, Features)))
        units = checks.whole("the number of hidden units", len(self.hidden_inputs), 0, MAX_HIDDEN)
        inputs = self.hidden_inputs if units else np.empty((0, shape[1]))
        checks.settle(
            self,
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

        def in_order(name: str, rows: list[Any]) -> Floats:
            if any(set(row) != set(seen.names) for row in rows):
                raise ValueError(f"{name} must name each word of the features, and no other")
            return np.array([[row[word] for word in seen.names] for row in rows])

        return cls(
            features=seen,
            coefficients=in_order("coefficients", [coefficients[side] for side in SIDES]),
            hidden_inputs=in_order("a hidden unit", [unit["inputs"] for unit in hidden]),
            hidden_outputs=np.array([[unit[side] for unit in hidden] for side in SIDES]),
            **shared,
        )

    @property
    def hidden(self) -> int:
        """The number of its hidden units."""
        return len(self.hidden_inputs)

    @property
    def needs(self) -> frozenset[str]:
        return self.features.needs

    @property
    def needs_sizes(self) -> bool:
        return self.features.needs_sizes

    @property
    def signals(self) -> tuple[str, ...]:
        return self.features.signals

    def by_word(self) -> dict[str, dict[str, float]]:
        """The coefficients by side and then by word, as in `policy.by_word()["ask"]["t a"]`."""
        return {
            side: dict(zip(self.features.names, row, strict=True))
            for side, row in zip(SIDES, self.coefficients.tolist(), strict=True)
        }

    def _stages(self) -> tuple[Stream, Floats, Head]:
        unused = np.zeros((self.hidden % 2, len(self.features)))  # readouts come in pairs
        weights = np.vstack([self.coefficients, self.hidden_inputs, unused])
        head = HiddenUnits(self.hidden_outputs.copy()) if self.hidden else NoHead()
        return stream_of(self.features), weights, head

    def _own_fields(self) -> dict[str, Any]:
        units = [
            {
                "inputs": dict(zip(self.features.names, inputs.tolist(), strict=True)),
                **dict(zip(SIDES, outputs.tolist(), strict=True)),
            }
            for inputs, outputs in zip(self.hidden_inputs, self.hidden_outputs.T, strict=True)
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
        ]
        words = {"word": self.features.names, **dict(zip(SIDES, self.coefficients, strict=True))}
        return html_view(
            "Signature policy",
            seen + self._facts(),
            details={f"The coefficients of its {len(self.features):,} words": words},
        )
