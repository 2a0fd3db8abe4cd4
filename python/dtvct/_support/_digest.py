"""Fingerprints, by which stored work is matched to its inputs."""

import hashlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ._batches import in_batches

_BLOCK_BYTES, _LARGE_BYTES = 1 << 20, 1 << 25


def digest(*parts: object, threads: int = 1) -> str:
    """A fingerprint of arrays, and of other values by their repr."""
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hasher.update(f"{part.dtype}{part.shape}".encode())
            hasher.update(
                _condensed(np.ascontiguousarray(part).reshape(-1).view(np.uint8), threads)
            )
        else:
            hasher.update(f"{part!r};".encode())
    return hasher.hexdigest()


def _condensed(content: NDArray[np.uint8], threads: int) -> bytes | memoryview:
    """The digests of its blocks stand for a large array, so that threads can share the work."""
    if len(content) < _LARGE_BYTES:
        return content.data
    blocks = in_batches(lambda at: hashlib.sha256(content[at].data), content, threads, _BLOCK_BYTES)
    return b"".join(block.digest() for block in blocks)


def digest_of_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
