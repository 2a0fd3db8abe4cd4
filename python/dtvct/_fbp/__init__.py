"""Filtered back-projection, in the plane and in a cone."""

from ._backprojection import WINDOWS, checked_cutoff, fbp
