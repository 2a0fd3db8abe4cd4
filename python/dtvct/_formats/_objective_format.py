"""The objective in a result file. docs/formats.md gives the layout."""

from typing import Any

from .._constraints import Constraint
from .._geometry import Geometry
from .._grid import Grid
from .._objective import Objective, Penalty, PixelCosts
from . import _hdf5

_VALUES = {"geometry": Geometry, "grid": Grid, "window": Grid, "constraint": Constraint}
_TERMS = {"penalty": Penalty, "pixel_costs": PixelCosts}
_ALWAYS_ZERO = {"knee", "slope"}  # Earlier releases stored these among the pixel costs.


def write(parent: Any, objective: Objective) -> None:
    group, fields = parent.create_group("objective"), dict(vars(objective))
    for name in _VALUES:
        _hdf5.write_value(group, name, fields.pop(name))
    for name in _TERMS:
        if (term := fields.pop(name)) is not None:
            _hdf5.write_fields(group, name, vars(term))
    _hdf5.write_fields(group, "data_and_box", fields)


def read(parent: Any) -> Objective:
    group = _hdf5.group_member(parent, "objective")
    fields: dict[str, Any] = {"weights": None} | _hdf5.read_fields(group, "data_and_box")
    fields |= {name: _hdf5.read_value(group, name, kind) for name, kind in _VALUES.items()}
    try:
        for name in _TERMS.keys() & set(group):
            own = _hdf5.read_fields(group, name)
            fields[name] = _TERMS[name](**{k: own[k] for k in own.keys() - _ALWAYS_ZERO})
        return Objective(**fields)
    except (TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"{group.name} is damaged ({error})") from error
