"""The paper's policy: offsets that are linear in the signature."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.views import html_view
from sigmm_utils.market import SIDES, Floats, Market
from sigmm_utils.policy.base import Policy
from sigmm_utils.policy.rule import NO_TABLE, Table
from sigmm_utils.signature.features import Features
from sigmm_utils.signature.streaming import Stream, stream_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SignaturePolicy(Policy):
    """δ = ⟨α, Y⟩ within `bounds`. `coefficients` is α: a row a side, a column a feature."""

    kind = "signature"
    features: Features
    coefficients: Floats

    def __post_init__(self) -> None:
        super().__post_init__()
        shape = (2, len(checks.instance("features", self.features, Features)))
        checks.settle(self, coefficients=checks.array("coefficients", self.coefficients, shape))

    @classmethod
    def for_market(
        cls,
        market: Market,
        features: Features,
        coefficients: Floats,
        requote_interval: float | None = None,
    ) -> Self:
        """A policy with the market's horizon and cap, and no bounds but the market's own."""
        return cls(
            horizon=market.horizon,
            bounds=market.offset_bounds,
            requote_interval=requote_interval,
            features=features,
            coefficients=coefficients,
        )

    @classmethod
    def from_fields(cls, features: Any, coefficients: Any, **shared: Any) -> Self:
        seen = Features(**features)
        if any(set(coefficients[side]) != set(seen.names) for side in SIDES):
            raise ValueError("coefficients must name each word of the features, and no other")
        by_side = [[coefficients[side][name] for name in seen.names] for side in SIDES]
        return cls(features=seen, coefficients=np.array(by_side), **shared)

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
        """α by side and word, as in `policy.by_word()["ask"]["t a"]`."""
        return {
            side: dict(zip(self.features.names, row, strict=True))
            for side, row in zip(SIDES, self.coefficients.tolist(), strict=True)
        }

    def _readout(self) -> tuple[Stream, Floats, Table]:
        return stream_of(self.features), self.coefficients.copy(), NO_TABLE

    def _own_fields(self) -> dict[str, Any]:
        return {"features": self.features.arguments(), "coefficients": self.by_word()}

    def _repr_html_(self) -> str:
        spelt_out = ", ".join(letter.name.replace("_", " ") for letter in self.features.alphabet)
        seen = [
            ("features.letters", self.features.letters, f"the path's coordinates: {spelt_out}"),
            ("features.level", self.features.level, "the length of the longest word"),
            ("features.memory", self.features.memory, "half-lives of fading words, in seconds"),
        ]
        words = {"word": self.features.names, **dict(zip(SIDES, self.coefficients, strict=True))}
        return html_view(
            "Signature policy",
            seen + self._facts(),
            details={f"The coefficients of its {len(self.features):,} words": words},
        )
