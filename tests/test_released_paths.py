"""Import paths of earlier releases."""

import pickle
from importlib import import_module
from pkgutil import resolve_name

import pytest

import sigmm_utils as sm
from sigmm_utils._support.moved import MOVED, MOVED_NAMES


@pytest.mark.parametrize("old", MOVED)
def test_a_moved_module_is_the_module_itself(old):
    new = import_module(f"sigmm_utils.{MOVED[old]}")
    assert import_module(f"sigmm_utils.{old}") is new
    assert new.__spec__.name == new.__name__


@pytest.mark.parametrize("old", MOVED_NAMES)
def test_a_moved_name_is_the_object_itself(old):
    assert resolve_name(f"sigmm_utils.{old}") is resolve_name(f"sigmm_utils.{MOVED_NAMES[old]}")


def test_a_pickle_finds_a_class_that_has_moved():
    assert pickle.loads(b"csigmm_utils.policy.book\nBookPolicy\n.") is sm.BookPolicy


def test_every_spelling_of_an_import_works():
    import sigmm_utils.learning.literal
    from sigmm_utils.claims import Claim

    from sigmm_utils.signature import algebra

    assert algebra is sm.algebra
    assert Claim is sm.claims.Claim
    assert sigmm_utils.learning.literal.train_literal.__module__ == "sigmm_utils.theory.literal"


def test_an_unknown_module_is_still_unknown():
    with pytest.raises(ModuleNotFoundError):
        import_module("sigmm_utils.nowhere")
