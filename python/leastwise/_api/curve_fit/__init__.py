"""`curve_fit`, with scipy's interface."""

from .function import curve_fit

__all__ = ["curve_fit"]
