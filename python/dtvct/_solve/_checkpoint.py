"""A solve's state on disk, from which it goes on to the same bits. It is a result file."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

from .._formats import _result_format
from .._result import Result
from .._support._notes import warn

# Unless told otherwise: this often, but with no more than this share of the time spent saving.
_USUAL_SECONDS = 10.0
_SHARE_SPENT_SAVING = 0.05


@dataclass
class Checkpoint:
    """Where and how often to save. A solve goes on from what is there."""

    path: Path
    every_seconds: float | None = None
    solves_on_this_thread: int = 1

    def __post_init__(self) -> None:
        self._plan_next(seconds_taken=0.0)

    def load(self, key: str) -> Result | None:
        """The saved solve, if there is one. It must have this `key`."""
        if not self.path.exists():
            return None
        result = Result.load(self.path)
        if result.settings.get("checkpoint_of") != key:
            raise ValueError(f"{self.path}: this checkpoint is from other data or settings")
        state = result._state  # Nobody else holds it.
        return replace(result, _state=state and replace(state, spare=True))

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, result: Result, key: str) -> None:
        """A failure is only a warning: the solve may well finish, and the last checkpoint stays."""
        started = time.monotonic()
        settings = {**result.settings, "checkpoint_of": key}
        # Turning the image upright would only delay an exit.
        content = _result_format.ResultFile(
            result.image, result.grid, result.geometry, settings, result, findings=result.findings
        )
        try:
            _result_format.write(self.path, content, overwrite=True)
        except OSError as error:
            warn(f"no checkpoint was saved in {self.path}: {error.strerror}")
        self._plan_next(time.monotonic() - started)

    def _plan_next(self, seconds_taken: float) -> None:
        usual = max(
            _USUAL_SECONDS, seconds_taken * self.solves_on_this_thread / _SHARE_SPENT_SAVING
        )
        self._due = time.monotonic() + (usual if self.every_seconds is None else self.every_seconds)
