"""Signatures: words, features, the streaming kernel, and the algebra on roughpy."""
