"""The walk-forward study: whether a policy learned from ticks has an edge on later ones."""
