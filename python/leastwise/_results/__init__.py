"""What a fit gives back, and what can be done with it."""
