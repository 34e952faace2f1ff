"""Fitting a market to recorded ticks."""
