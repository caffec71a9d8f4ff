"""Noise models, and how each is bound to its data."""
