"""Exact optima: the closed form of a Poisson market, and the HJB equation of the others."""

from sigmm_utils.optimum.solver import Optimum, solve
