"""Learning a policy from recorded ticks, with no model of the market."""
