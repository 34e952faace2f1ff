"""Ridge regression of a policy's quotes on the signature: can a level represent them at all?"""

import numpy as np

from sigmm_utils.market import Floats
from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.signature.features import Features
from sigmm_utils.simulation.paths import Paths
from sigmm_utils.theory.algebra import MarketPath

_FEATURES_AT_ONCE = 2**22  # numbers of features held at once
_ROWS_AT_ONCE = 1_000  # in one QR step, which is quickest while they fit a core's cache


class QuoteRegression:
    """Regress the offsets posted along `paths` on roughpy's signature at the time of each posting.

    For each side we keep only the triangular QR factor of the matrix of features and offsets. It
    serves every level up to `max_level` and every penalty. Signature terms are nearly collinear,
    and unlike the normal equations this factor does not square their condition number.
    """

    def __init__(self, paths: Paths, max_level: int) -> None:
        self._market, words = paths.market, Features(max_level)
        columns = len(words) + 1
        self._factors = np.zeros((2, columns, columns))
        episodes, steps = paths.side.shape
        block = max(_FEATURES_AT_ONCE // (steps * columns), 1)
        for start in range(0, episodes, block):
            part = slice(start, start + block)
            path = MarketPath(paths.duration[part], paths.side[part])
            features = path.before_waits(words.letters, max_level).values
            for side, offsets in enumerate(np.moveaxis(paths.offsets[part], 2, 0)):
                posted = (path.duration > 0) & np.isfinite(offsets)
                rows = np.column_stack([features[posted], offsets[posted]])
                for few in np.array_split(rows, 1 + len(rows) // _ROWS_AT_ONCE):
                    self._factors[side] = np.linalg.qr(np.vstack([self._factors[side], few]), "r")

    def fit(self, level: int, penalty: float, raw: bool = False) -> tuple[SignaturePolicy, float]:
        """The ridge regression's policy of this `level`, and the mean R² of its two sides.

        The fit minimises the mean squared error plus `penalty` times the sum of the squared
        coefficients: those of the standardised features, or if `raw` those of the signature's
        terms as they are, in seconds and fills. The constant is not penalised.
        """
        features = Features(level)
        ask, bid = (_ridge(each, len(features), penalty, raw) for each in self._factors)
        policy = SignaturePolicy.for_market(self._market, features, np.stack([ask[0], bid[0]]))
        return policy, (ask[1] + bid[1]) / 2


def _ridge(factor: Floats, count: int, penalty: float, raw: bool) -> tuple[Floats, float]:
    """The coefficients of the first `count` features, and R²."""
    # The first feature is the constant, so row 0 holds the means and the other rows are centred.
    means, centred, target = factor[0] / factor[0, 0], factor[1:, 1:count], factor[1:, -1]
    spreads = np.linalg.norm(centred, axis=0)
    spreads = np.where(spreads > 0, spreads, 1.0)
    # The first entry is the root of the sample's size, so these are 1 / standard deviation.
    weights = abs(factor[0, 0]) / spreads if raw else np.ones(count - 1)
    design = np.vstack([centred / spreads, np.sqrt(penalty) * np.diag(weights)])
    slopes = np.linalg.lstsq(design, np.pad(target, (0, count - 1)))[0] / spreads

    # Offsets that never vary are all explained by the constant.
    total = max(target @ target, (1e-8 * factor[0, -1]) ** 2)
    r_squared = 1 - np.sum((target - centred @ slopes) ** 2) / total
    return np.array([means[-1] - means[1:count] @ slopes, *slopes]), float(r_squared)
