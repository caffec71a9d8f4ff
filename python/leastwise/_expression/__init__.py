"""Turning numpy functions and formulas into expression graphs."""
