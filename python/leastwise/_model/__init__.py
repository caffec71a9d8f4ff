"""Models, and how each is bound to its x."""
