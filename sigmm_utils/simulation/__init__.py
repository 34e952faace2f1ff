"""Event-exact episodes, as plain arrays."""

from sigmm_utils.simulation.paths import Paths, Snapshots, simulate
