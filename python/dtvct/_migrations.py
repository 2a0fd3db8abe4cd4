"""What lets the pickles of earlier releases open. They name the module in which each class was."""

from . import _result
from ._formats._result_format import SolverState
from ._formats._summary import Summary
from ._pipeline import _job

_MOVED = ((_job, Summary), (_result, SolverState))

for _module, _class in _MOVED:
    setattr(_module, _class.__name__, _class)
