"""Integrals as functionals: the tilde transform, and the maker's objective written with it."""

from functools import cache

from scipy.special import bernoulli, factorial

from sigmm_utils._support import checks
from sigmm_utils.signature.whole_path import MAX_DEPTH
from sigmm_utils.theory.functional import (
    Functional,
    Word,
    alphabet,
    jump_letter,
    shuffle,
    spell,
    word,
)

# The paper's α(r) is Bᵣ/r!, with B₁ = −1/2: the series of x/(eˣ − 1), which undoes a Marcus jump.
_JUMP_WEIGHTS = bernoulli(MAX_DEPTH) / factorial(range(MAX_DEPTH + 1))


def tilde(integrand: Functional, letter: str) -> Functional:
    """(u; ε_j)~, whose value on Y_T is the Itô integral ∫⟨u, Y₋⟩dYʲ, for j the `letter`.

    Both are over t, s, qs, a and b. The powers of the jumps occur only in the result.
    """
    checks.instance("integrand", integrand, Functional)
    letters = spell([letter])
    if powers := {*integrand.letters, *letters} - {*alphabet()}:
        raise ValueError(f"the tilde transform takes no jump powers, got {min(powers)}")
    checks.whole("the integrand's level", integrand.level, 0, MAX_DEPTH - 1)
    return Functional(
        (image, value * weight)
        for source, value in integrand.terms.items()
        for image, weight in _tilde_of_word(source, letters[0])
    )


def _tilde_of_word(source: Word, letter: str) -> list[tuple[Word, float]]:
    terms = [((*source, letter), 1.0)]
    if letter == "s" and source[-1:] == ("s",):  # from Stratonovich to Itô
        terms.append(((*source[:-1], "qs"), -0.5))
    if letter in ("a", "b"):  # from Marcus to Itô: a term for each run of the letter at the end
        run = 1
        while source[-run:] == (letter,) * run:
            terms.append(((*source[:-run], jump_letter(letter, run + 1)), _JUMP_WEIGHTS[run]))
            run += 1
    return terms


def revenue(ask: Functional, bid: Functional) -> Functional:
    """ℓ_Z(α): the revenue ∫δᵃdNᵃ + ∫δᵇdNᵇ of the offsets δᵃ = ⟨ask, Y₋⟩ and δᵇ = ⟨bid, Y₋⟩."""
    checks.instance("ask", ask, Functional)
    checks.instance("bid", bid, Functional)
    return tilde(ask, "a") + tilde(bid, "b")


def inventory_gain() -> Functional:
    """ℓ_I: the gain ∫Q dS on the inventory Q = Nᵇ − Nᵃ."""
    return tilde(word("b") - word("a"), "s")


def objective(ask: Functional, bid: Functional, risk_aversion: float) -> Functional:
    """L(α) = ℓ_Z(α) − η ℓ_I ⧢ ℓ_I: the reward on a signature, and J(α) on the expected one."""
    risk_aversion = checks.non_negative("risk_aversion", risk_aversion)
    return revenue(ask, bid) - risk_aversion * _squared_gain()


@cache
def _squared_gain() -> Functional:
    return shuffle(inventory_gain(), inventory_gain())
