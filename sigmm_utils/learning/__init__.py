"""Learners, and the choice among them. Each sees simulated episodes only."""

from sigmm_utils.learning.run import DivergenceError, PoorPolicyWarning, Run
from sigmm_utils.learning.task import RECIPES, Recipe
from sigmm_utils.learning.training import METHODS, train
