"""Built-in models."""

from ._spectroscopy import dunham, near_dissociation, near_dissociation_family, polynomial

__all__ = ["dunham", "near_dissociation", "near_dissociation_family", "polynomial"]
