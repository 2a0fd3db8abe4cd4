"""Scans and images in files.

A file whose content cannot be used raises `ValueError`, and one that cannot be opened or written
raises `OSError`; both name the file and the cause in one line. Nothing is ever unpickled.
"""

from ._scans import load
from .images._images import load_image, save_image

__all__ = ["load", "load_image", "save_image"]
