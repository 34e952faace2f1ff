"""Nested words against roughpy, and products against their factors."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sigmm_utils as sm
from sigmm_utils.signature.features import PairTerm
from sigmm_utils.signature.whole_path import signatures

LETTERS = ("price", "order_flow")
PIECES = 150  # of each wait

waits = st.sampled_from([0.0, 1e-7, 1e-3]) | st.floats(0.05, 1)
rows = st.lists(
    st.tuples(waits, st.floats(-2, 2), st.sampled_from([-1, 0, 1])), min_size=1, max_size=4
)


def streamed(features, path):
    zeros = np.zeros((2, len(features)))
    quoter = sm.SignaturePolicy.for_market(sm.Market(), features, zeros).start()
    quoter.update(0.0, price=0.0)
    for (time, price, _), (*_, order) in zip(np.cumsum(path, axis=0), path, strict=True):
        quoter.update(time, price=price, order=[None, "buy", "sell"][order])
    return dict(zip(features.terms, quoter._state[: len(features), 0], strict=True))


def by_roughpy(term, path):
    """The level-2 term of the finely cut path (y, ∫e^(Λu)dX), times e^(−Λt)."""
    inner, outer = math.log(2) / term.first_half_life, math.log(2) / term.half_life
    pieces = []
    for wait, move, order in path:
        pieces += [(wait / PIECES, {"s": move / PIECES})] * PIECES + [(0.0, {"order_flow": order})]
    time, y, segments = 0.0, 0.0, []
    for wait, moves in pieces:
        x, outer_move = (moves.get(letter, 0.0) for letter in term.word)
        later = y * math.exp(-inner * wait) + x * math.exp(-inner * wait / 2)
        segments.append((later - y, math.exp(outer * (time + wait / 2)) * outer_move))
        time, y = time + wait, later
    return signatures(segments, 2)[4] * math.exp(-outer * time)


@settings(max_examples=12, derandomize=True, database=None)
@given(rows)
def test_a_nested_word_is_roughpys_term_of_a_weighted_path(path):
    terms = streamed(sm.Features(1, letters=LETTERS, memory=(0.5, 3), nested=True), path)
    nested = [term for term in terms if isinstance(term, PairTerm)]
    assert len(nested) == 4
    for term in nested:
        assert terms[term] == pytest.approx(by_roughpy(term, path), abs=2e-4)


@settings(max_examples=20, derandomize=True, database=None)
@given(rows)
def test_a_product_is_that_of_two_fading_sums(path):
    features = sm.Features(1, letters=LETTERS, memory=(0.5, 3), products=True)
    values = {term.name: value for term, value in streamed(features, path).items()}
    products = [name for name in values if " * " in name]
    assert len(products) == 10
    for name in products:
        assert values[name] == pytest.approx(math.prod(map(values.get, name.split(" * "))))


@pytest.mark.parametrize("seen", [{"memory": (1, 3)}, {"letters": LETTERS, "memory": (1,)}])
def test_nested_words_with_nothing_to_nest_are_refused(seen):
    with pytest.raises(ValueError, match="nested needs"):
        sm.Features(1, nested=True, **seen)


@pytest.mark.parametrize("pairs", ["nested", "products"])
def test_automatic_memory_gives_pairs_one_shorter_half_life(pairs):
    seen = {"letters": ("price",), "memory": "auto"}
    plain = sm.Features.for_market(sm.Market(), 1, **seen).memory
    assert sm.Features.for_market(sm.Market(), 1, **seen, **{pairs: True}).memory == (0.12, *plain)
