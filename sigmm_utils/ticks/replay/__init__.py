"""Playing a policy against recorded ticks."""
