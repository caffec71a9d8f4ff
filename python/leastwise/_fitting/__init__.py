"""Posing a problem and solving it. Nothing here knows of results."""
