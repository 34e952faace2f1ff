"""Experiments over seeds: the choice of level, comparisons of learners, and the paper's claims."""
