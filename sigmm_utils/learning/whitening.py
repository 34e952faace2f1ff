"""A well-conditioned basis for α, in which each direction keeps the level of its word.

Raw signature terms are so nearly collinear that plain gradient ascent fails on them.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from sigmm_utils.market import ASK, Floats, Market
from sigmm_utils.signature.features import Features, PairTerm
from sigmm_utils.signature.streaming import ASKS, BIDS, ONE

_RIDGE = 1e-11  # a word that adds less than this to the earlier ones is mostly rounding error
_SPARSE_RIDGE = 1e-2  # and where fills are few, such a high word owes that to a handful of paths
_RCOND = 1e-10  # likewise for a least-squares solve, beside the largest singular value
_DEVIATIONS = 4.0  # the band's half-width, in deviations from the line: usual paths never reach it
_MARGIN = 0.25  # and this much more, in units of 1/k, or a straight policy could never bend
_LEAST_VARIANCE = 0.03  # of a network's input, or the gap between like terms is stretched to noise
_HIGH_SIZE = 0.05  # of the high words as a network's inputs, which are many, noisy and worth little
_PRODUCT_RANK = 1.5  # the inventory times a first-level term comes between levels 1 and 2


def gram_schmidt(gram: Floats, ridge: Floats | float = _RIDGE) -> Floats:
    """Upper-triangular W with Wᵀ·gram·W ≈ I: column j is feature j less what precedes it."""
    sizes = _sizes(gram)
    correlations = gram / np.outer(sizes, sizes) + ridge * np.eye(len(gram))
    return np.linalg.inv(np.linalg.cholesky(correlations).T) / sizes[:, None]


def solve_scaled(matrix: Floats, target: Floats) -> Floats:
    """A least-squares solution that does not depend on the units of the unknowns."""
    sizes = _sizes(matrix)
    return np.linalg.lstsq(matrix / np.outer(sizes, sizes), target / sizes, _RCOND)[0] / sizes


def _sizes(matrix: Floats) -> Floats:
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    return np.where(sizes > 0, sizes, 1.0)


def recentring(features: Features) -> Floats:
    """The matrix that rewrites each word with the inventory b − a in place of the letter b.

    After hundreds of fills the cube of the inventory is a tiny difference of huge words in a and b,
    and a Gram matrix of those words loses it to rounding. One of the rewritten words does not.
    """
    rows = {term: row for row, term in enumerate(features.terms)}
    matrix = np.zeros((len(rows), len(rows)))
    for term, row in rows.items():
        for word in product(*(("a", "b") if letter == "b" else (letter,) for letter in term.word)):
            swaps = term.word.count("b") - word.count("b")
            matrix[row, rows[term._replace(word=word)]] = (-1) ** swaps
    return matrix


class Basis:
    """Directions that are orthonormal in the Fisher metric, lowest level first.

    A step θ in it moves kδ by |θ| in root mean square over fills, on any market. `fisher` is the
    matrix of `rewriting` times the features, or of the features themselves by default. If fills
    are `sparse`, the directions of nearly redundant high words are shortened, since a full step
    along one gives wild quotes on the next path that the batch did not have. The directions span
    only the terms that are `fitted`, if some are not.
    """

    def __init__(
        self,
        features: Features,
        fill_decay: Floats,
        fisher: Floats,
        rewriting: Floats | None = None,
        sparse: bool = False,
        fitted: NDArray[np.bool_] | None = None,
    ) -> None:
        leading, self.is_high = _in_order_of_need(features, rewriting is not None, fitted)
        self.information = np.maximum(fisher[:, 0, 0], np.finfo(float).tiny ** 0.5)
        self._moments = fisher / self.information[:, None, None]
        self._fill_decay = fill_decay[:, None]
        self._directions = np.empty((2, *leading.shape))
        ridge = np.where(self.is_high & sparse, _SPARSE_RIDGE, _RIDGE)
        for side, moments in enumerate(self._moments):
            self._directions[side] = leading @ gram_schmidt(leading.T @ moments @ leading, ridge)
        self._inverse = np.linalg.inv(np.eye(len(features)) if rewriting is None else rewriting)
        if rewriting is not None:
            self._directions = rewriting.T @ self._directions

    def band(self, market: Market, coefficients: Floats) -> Floats:
        """`Policy.bounds` that keep the offsets near their own best fit by a line in inventory.

        High words feed the history of inventory back into the quotes. Far from the paths seen in
        training, that loop can lock in a large position, or trade back and forth at a loss.
        """
        rows = np.zeros((3, coefficients.shape[1]))  # the constant, the inventory and an offset
        rows[0, ONE], rows[1, BIDS], rows[1, ASKS] = 1.0, 1.0, -1.0
        held = np.arange(-market.max_inventory, market.max_inventory + 1)
        allowed = market.learning_bounds
        bands = np.empty_like(allowed)
        for side, moments in enumerate(self._moments):
            rows[2] = coefficients[side]
            rewritten = rows @ self._inverse
            products = rewritten @ moments @ rewritten.T
            line = np.linalg.lstsq(products[:2, :2], products[:2, 2])[0]
            deviation = np.sqrt(max(products[2, 2] - line @ products[:2, 2], 0.0))
            width = _DEVIATIONS * deviation + _MARGIN / self._fill_decay[side, 0]
            bands[:, side] = np.add.outer(line[0] + line[1] * held, [-width, width])
        return np.clip(bands, allowed[..., :1], allowed[..., 1:])

    def whitened(self, terms: Floats, directions: NDArray[np.bool_]) -> Floats:
        """Terms along the chosen directions: uncorrelated, and of size 1 over the ask's fills."""
        return self._directions[ASK].T[directions] @ terms

    def natural(self, gradient: Floats) -> Floats:
        """The step that an episode's mean `gradient` calls for.

        Near the optimum the Hessian is about −Fisher/k, so this is also Newton's step.
        """
        whitened = np.einsum("sfd,sf->sd", self._directions, gradient)
        return whitened * self._fill_decay**2 / self.information[:, None]

    def coefficients(self, step: Floats) -> Floats:
        """A step as a change of α."""
        return np.einsum("sfd,sd->sf", self._directions, step) / self._fill_decay


def network_inputs(
    features: Features, moments: Floats, fitted: NDArray[np.bool_]
) -> tuple[Floats, int]:
    """The matrix that whitens the terms for a network, and how many of its rows are low terms.

    `moments` are the terms' second moments. Its first row gives the constant. The other low terms
    are centred and decorrelated, each staying as near to its own term as it can, since Adam paces
    each input by itself. What the high words add to them follows, at a smaller size.
    """
    columns, is_high = _in_order_of_need(features, recentred=False)
    rows, moments = columns.T, moments / moments[ONE, ONE]
    rows[BIDS, ASKS] = -1.0  # the inventory, which is a tiny difference of a and b
    rows[1:, ~fitted] = 0.0
    whitening = rows[:1]
    for group, size in ((rows[~is_high][1:], 1.0), (rows[is_high], _HIGH_SIZE)):
        if not len(group):
            continue
        known = whitening @ moments
        rest = group - np.linalg.lstsq(known @ whitening.T, known @ group.T)[0].T @ whitening
        gram = rest @ moments @ rest.T
        sizes = np.sqrt(np.abs(np.diag(gram)) + _RIDGE * _sizes(group @ moments @ group.T) ** 2)
        variances, axes = np.linalg.eigh(gram / np.outer(sizes, sizes))
        decorrelating = axes / np.sqrt(np.abs(variances) + _LEAST_VARIANCE) @ axes.T / sizes
        whitening = np.vstack([whitening, size * decorrelating @ rest])
    return whitening, int(np.sum(~is_high))


def _in_order_of_need(
    features: Features, recentred: bool, fitted: NDArray[np.bool_] | None = None
) -> tuple[Floats, NDArray[np.bool_]]:
    """Columns that span the features, lowest level first, and which of them are high words.

    The inventory times a first-level term lets the skew follow that term. Such products are few and
    can be worth a great deal, so they count as low. For a plain letter x, the shuffle identity
    gives the product as bx + xb − ax − xa, which takes the place of bx. Once the words are
    `recentred`, b stands for the inventory, and the product is bx + xb. Pair terms are low too.
    """
    columns, signs = np.eye(len(features)), (1, 1, 0, 0) if recentred else (1, 1, -1, -1)
    fitted = np.ones(len(features), bool) if fitted is None else fitted
    low = [term.is_product or isinstance(term, PairTerm) for term in features.terms]
    ranks = np.where(low, _PRODUCT_RANK, [len(term.word) for term in features.terms])
    for x in (x for x in features.letters[3:] if features.level >= 2 and x not in ("s", "qs")):
        rows = [features.rows_of(*word)[0] for word in [("b", x), (x, "b"), ("a", x), (x, "a")]]
        if fitted[rows].all():
            columns[rows, rows[0]], ranks[rows[0]] = signs, _PRODUCT_RANK
    order = np.argsort(ranks, kind="stable")
    order = order[fitted[order]]
    return columns[:, order], ranks[order] >= 2


def size(step: Floats) -> float:
    """|θ|, as a root mean square over the two sides."""
    return float(np.sqrt(np.sum(step**2) / 2))


def clipped(step: Floats, longest: float) -> Floats:
    return step * (longest / max(size(step), longest))
