"""A solve's state on disk, from which it goes on to the same bits. It is a result file."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

from ._result import Result


@dataclass
class Checkpoint:
    """Where and how often to save, and whether to go on from what is there."""

    path: Path
    resume: bool
    every_seconds: float

    def __post_init__(self) -> None:
        self._saved_at = time.monotonic()

    def load(self, key: str) -> Result | None:
        """The saved solve, if we resume and there is one. `key` says which solve is wanted."""
        if not (self.resume and self.path.exists()):
            return None
        result = Result.load(self.path)
        if result.settings.get("checkpoint_of") != key:
            raise ValueError(
                f"{self.path}: this checkpoint is from other data or settings; "
                "delete it, or start afresh without resuming"
            )
        return replace(result, _state=result._state and replace(result._state, spare=True))

    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at >= self.every_seconds

    def save(self, result: Result, key: str) -> None:
        labelled = replace(result, settings={**result.settings, "checkpoint_of": key})
        labelled.save(self.path, overwrite=True)
        self._saved_at = time.monotonic()

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
