"""Learners. Each sees simulated episodes only."""

from sigmm_utils.learning.recipe import RECIPES, Recipe
from sigmm_utils.learning.review import PoorPolicyWarning
from sigmm_utils.learning.run import DivergenceError, Run
from sigmm_utils.learning.training import METHODS, train

__all__ = ["METHODS", "RECIPES", "DivergenceError", "PoorPolicyWarning", "Recipe", "Run", "train"]
