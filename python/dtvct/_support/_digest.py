"""Fingerprints, by which stored work is matched to its inputs."""

import hashlib
from pathlib import Path

import numpy as np


def digest(*parts: object) -> str:
    """A fingerprint of arrays, and of other values by their repr."""
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hasher.update(f"{part.dtype}{part.shape}".encode())
            hasher.update(np.ascontiguousarray(part).data)
        else:
            hasher.update(f"{part!r};".encode())
    return hasher.hexdigest()


def digest_of_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
