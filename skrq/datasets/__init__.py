"""Data to try the package on: Engel's households, and a model whose truth is known."""

from ._engel import load_engel
from ._simulated import _location_scale_beta, make_location_scale  # noqa: F401

# Couplings stored in format 1 look for `_location_scale_beta` here.
__all__ = ["load_engel", "make_location_scale"]
