"""The streaming kernel against roughpy, and fading signatures against their equation."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import sigmm_utils as sm
from sigmm_utils.signature.whole_path import signatures
from sigmm_utils.signature.words import words

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
waits = st.just(0.0) | st.floats(1e-3, 3)
events = st.lists(
    st.tuples(waits, st.floats(-2, 2), st.sampled_from([-1, 0, 1])), min_size=1, max_size=12
)


def streamed(features, path):
    quoter = silent(features).start()
    quoter.update(0.0, price=0.0)
    time = price = 0.0
    for wait, move, side in path:
        time, price = time + wait, price + move
        quoter.update(time, ["ask", "bid", None][side], price)
    return quoter._state[: len(features), 0]


def silent(features):
    market = sm.Market(max_inventory=20)
    return sm.SignaturePolicy.for_market(market, features, np.zeros((2, len(features))))


def segments(letters, path):
    pieces = []
    for wait, move, side in path:
        pieces += [{"t": wait, "s": move, "qs": move**2}, {"a": side == 0, "b": side == 1}]
    return np.array([[piece.get(letter, 0.0) for letter in letters] for piece in pieces], float)


@quick
@given(events, st.integers(1, 4), st.booleans(), st.booleans())
def test_the_kernel_gives_roughpys_signature(path, level, price, variation):
    features = sm.Features(level, letters=["s"] * price + ["qs"] * variation)
    expected = signatures(segments(features.letters, path), level)
    assert streamed(features, path) == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_the_highest_level_gives_roughpys_signature():
    path = [(0.5, 0.0, 0), (1.5, 0.0, 1), (0.0, 0.0, 1), (0.7, 0.0, -1)]
    expected = signatures(segments("tab", path), 6)
    assert streamed(sm.Features(6), path) == pytest.approx(expected, rel=1e-10)


@settings(quick, max_examples=15)
@given(events, st.floats(0.3, 20))
def test_a_fading_signature_solves_its_equation(path, half_life):
    """dS = −λ·level·S dt + S ⊗ dX, integrated segment by segment."""
    features = sm.Features(1, letters=["price"], memory=(half_life,), memory_level=3)
    names = words(features.letters, 3)
    levels = np.array([len(word) for word in names])
    prefix = [names.index(word[:-1]) for word in names[1:]]
    last = [features.letters.index(word[-1]) for word in names[1:]]

    def slope(_, terms, piece):
        growth = np.append(0.0, terms[prefix] * piece[last])
        return growth - math.log(2) / half_life * piece[0] * levels * terms

    terms = np.eye(len(names))[0]
    for piece in segments(features.letters, path):
        terms = solve_ivp(slope, (0, 1), terms, "DOP853", args=(piece,), rtol=1e-11, atol=1e-12).y[
            :, -1
        ]
    assert streamed(features, path)[5:] == pytest.approx(terms[1:], rel=1e-7, abs=1e-8)


@quick
@given(events)
def test_a_long_memory_is_the_plain_signature(path):
    features = sm.Features(1, letters=["price"], memory=(1.0, 1e12), memory_level=3)
    plain = signatures(segments(features.letters, path), 3)[1:]
    assert streamed(features, path)[-len(plain) :] == pytest.approx(plain, rel=1e-7, abs=1e-7)


@quick
@given(events)
def test_products_are_the_inventory_times_each_fading_term(path):
    features = sm.Features(2, letters=["qs"], memory=(1, 5), inventory_products=True)
    terms = dict(zip(features.names, streamed(features, path), strict=True))
    inventory = sum((side == 1) - (side == 0) for *_, side in path)
    products = [name for name in terms if name.startswith("q * ")]
    assert len(products) == 8
    for name in products:
        assert terms[name] == pytest.approx(inventory * terms[name.removeprefix("q * ")])


def test_features_are_named_by_word_and_half_life():
    names = sm.Features(2, letters=["price"], memory=(0.25, 4)).names
    assert names[:7] == ["1", "t", "a", "b", "s", "t t", "t a"]
    assert names[-5:] == ["s @0.25", "t @4", "a @4", "b @4", "s @4"]
    assert len(names) == len(set(names)) == 21 + 8
