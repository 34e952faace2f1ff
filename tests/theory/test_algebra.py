"""The paper's identities on random paths with jumps of any size."""

import doctest
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

from sigmm_utils.theory import algebra
from sigmm_utils.theory.algebra import (
    Functional,
    MarketPath,
    alphabet,
    inventory_gain,
    objective,
    pair,
    revenue,
    shuffle,
    tilde,
    word,
)

quick = settings(max_examples=60, derandomize=True, deadline=None)
step = st.tuples(
    st.floats(0, 1.5), st.sampled_from([0, 1, -1]), st.floats(-1, 1), st.floats(0.25, 2)
)
paths = st.lists(step, min_size=1, max_size=8).map(lambda steps: MarketPath(*np.transpose(steps)))


def functionals(letters, level):
    words = st.lists(st.sampled_from(letters), max_size=level)
    return st.lists(st.tuples(words, st.floats(-2, 2)), min_size=1, max_size=4).map(Functional)


def agree(left, right):
    np.testing.assert_allclose(left, right, rtol=1e-9, atol=1e-9)


def moves(path, index):
    """The two straight segments of a step, as {letter: increment}."""
    move, side = path.price_move[index], {0: "a", 1: "b"}.get(path.side[index])
    wait = {"t": path.duration[index], "s": move, "qs": move**2}
    return wait, {side: path.size[index]}


def iterated_integral(path, letters):
    """⟨ε_J, Y⟩ along each segment, as a polynomial on [0, 1]. It owes nothing to roughpy."""
    segments = [segment for index in range(len(path.side)) for segment in moves(path, index)]
    pieces = [Polynomial(1.0)] * len(segments)
    for letter in letters:
        value, inner, pieces = 0.0, pieces, []
        for piece, segment in zip(inner, segments, strict=True):
            pieces.append(value + piece.integ() * segment.get(letter, 0.0))
            value = pieces[-1](1.0)
    return pieces


def ito_integral(path, letters, against):
    """Jumps take the value just before them; dS is Stratonovich less half the bracket."""
    pieces, total = iterated_integral(path, letters), 0.0
    for index, piece in enumerate(pieces[::2]):
        wait, jump = moves(path, index)
        total += piece.integ()(1.0) * wait.get(against, 0.0) + piece(1.0) * jump.get(against, 0.0)
    if against == "s" and letters[-1:] == ("s",):
        total -= ito_integral(path, letters[:-1], "qs") / 2
    return total


def integral(path, functional, against):
    return sum(value * ito_integral(path, w, against) for w, value in functional.terms.items())


def interleavings(left, right):
    length = len(left) + len(right)
    for places in itertools.combinations(range(length), len(left)):
        sources = iter(left), iter(right)
        yield [next(sources[place not in places]) for place in range(length)]


@quick
@given(functionals(["t", "s", "a", "a2"], 3), functionals(["t", "a", "b"], 3))
def test_shuffle_sums_the_interleavings(left, right):
    expected = Functional(
        (mixed, x * y)
        for first, x in left.terms.items()
        for second, y in right.terms.items()
        for mixed in interleavings(first, second)
    )
    assert all(abs(value) < 1e-12 for value in (shuffle(left, right) - expected).terms.values())


@quick
@given(paths, functionals(alphabet(2), 2), functionals(alphabet(2), 2))
def test_shuffle_identity(path, left, right):
    signature = path.signature(alphabet(2), 4)
    agree(pair(shuffle(left, right), signature), pair(left, signature) * pair(right, signature))


@quick
@given(paths, st.integers(0, 8))
def test_chens_identity(path, cut):
    first, second, whole = (
        part.signature(alphabet(2), 4) for part in (path.steps(0, cut), path.steps(cut), path)
    )
    agree((first @ second).values, whole.values)


@quick
@given(paths, functionals(alphabet(), 3), st.sampled_from(alphabet()))
def test_integrals_are_pairings(path, integrand, letter):
    signature = path.signature(alphabet(4), 4)
    agree(pair(tilde(integrand, letter), signature), integral(path, integrand, letter))


def test_the_proposition_holds_for_every_word_to_level_3():
    random = np.random.default_rng(0)
    sides = [0, 0, 1, 0, -1, 1, 1, 0]
    path = MarketPath(random.random(8), sides, random.normal(size=8), random.integers(1, 4, 8))
    signature = path.signature(alphabet(4), 4)
    for length in range(1, 5):
        for *letters, against in itertools.product("tsab", repeat=length):
            paired = pair(tilde(word(letters), against), signature)
            agree(paired, ito_integral(path, tuple(letters), against))


@quick
@given(paths, functionals("tsab", 3), functionals("tsab", 3), st.floats(0, 2))
def test_revenue_and_squared_gain_are_pairings(path, ask, bid, risk_aversion):
    signature = path.signature(alphabet(4), 4)
    earned = integral(path, ask, "a") + integral(path, bid, "b")
    trades = path.size * ((path.side == 1) * 1.0 - (path.side == 0))
    gain = (np.cumsum(trades) - trades) @ path.price_move
    agree(pair(revenue(ask, bid), signature), earned)
    agree(pair(inventory_gain(), signature), gain)
    agree(pair(shuffle(inventory_gain(), inventory_gain()), signature), gain**2)
    agree(pair(objective(ask, bid, risk_aversion), signature), earned - risk_aversion * gain**2)


@quick
@given(paths, functionals("tab", 4))
def test_unit_jumps_need_no_powers(path, ask):
    path = MarketPath(path.duration, path.side)
    paired = pair(tilde(ask, "a").with_unit_jumps(), path.signature("t a b", 5))
    agree(paired, integral(path, ask, "a"))
    agree(paired, pair(ask, path.before_jumps("t a b", 4)) @ (path.side == 0))


@pytest.mark.parametrize("run", range(1, 8))
def test_jump_weights_are_the_papers_sums_over_compositions(run):
    expected = sum(
        (-1) ** count / math.prod(math.factorial(part + 1) for part in np.diff([0, *cuts, run]))
        for count in range(1, run + 1)
        for cuts in itertools.combinations(range(1, run), count - 1)
    )
    weight = tilde(word(["a"] * run), "a").terms.get((f"a{run + 1}",), 0.0)
    assert weight == pytest.approx(expected, abs=1e-14)


def left_point_gap(spelling, samples):
    """The root mean square gap, over Brownian paths, between the pairing and Σ⟨u, Yₙ⟩ΔSₙ."""
    random = np.random.default_rng(samples)
    price_move = random.normal(size=(100, samples)) / math.sqrt(samples)
    sides = np.where(np.arange(samples) % (samples // 4) == 0, 0, -1)
    path = MarketPath(1 / samples, sides, price_move)
    paired = pair(tilde(word(spelling), "s"), path.signature("t s qs a", 3))
    summed = (pair(word(spelling), path.before_waits("t s a", 2)) * price_move).sum(axis=1)
    return np.sqrt(np.mean((paired - summed) ** 2))


@pytest.mark.parametrize("spelling", ["", "a", "t a", "s", "a s"])
def test_an_integrand_without_drift_between_samples_gives_the_left_point_sum(spelling):
    assert left_point_gap(spelling, 16) < 1e-12


@pytest.mark.parametrize("spelling", ["t", "s s", "s t", "t s"])
def test_other_integrands_reach_the_left_point_sum_as_the_samples_close_up(spelling):
    assert left_point_gap(spelling, 256) < left_point_gap(spelling, 16) / 8


def test_words_print_and_read_as_the_paper_writes_them():
    assert repr(inventory_gain()) == "−ε(a,s) + ε(b,s)"
    assert repr(tilde(word("t s"), "s")) == "−0.5 ε(0,qs) + ε(0,s,s)"
    assert repr(np.float64(2) * word() - word() - word("1")) == "0"
    assert word("0,a,b²") == word(["t", "a", "b2"])
    assert doctest.testmod(algebra) == (0, 3)


ONE_FILL = MarketPath([1.0], [0])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: word("t x"), "letter"),
        (lambda: Functional({"a": math.nan}), "coefficient"),
        (lambda: tilde(word("a2"), "a"), "jump powers"),
        (lambda: shuffle(word("t s qs a b"), word("t s qs a b")), "limit"),
        (lambda: ONE_FILL.signature(alphabet(6), 7), "limit"),
        (lambda: ONE_FILL.signature("a a", 2), "distinct"),
        (lambda: pair(word("a a a"), ONE_FILL.signature("a", 2)), "level 3"),
        (lambda: pair(tilde(word("a"), "a"), ONE_FILL.signature("a", 2)), "with_unit_jumps"),
        (lambda: MarketPath([-1.0], [0]), "duration"),
        (lambda: MarketPath([1.0], ["ask"]), "side"),
        (lambda: MarketPath([1.0, 2.0], [0, 1, 0]), "one shape"),
        (lambda: objective(word(), word(), -1), "risk_aversion"),
    ],
)
def test_bad_input_is_refused_by_name(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
