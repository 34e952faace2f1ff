"""The figures of recorded ticks: calibration, replay, training and the walk-forward study."""
