"""Validators for arguments. Every error names the argument and the cause."""

import math
import operator
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

FloatArray: TypeAlias = NDArray[np.floating[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]


class OptionError(ValueError):
    """A bad value of one option. The command line words it with the flag's name."""

    def __init__(self, option: str, problem: str) -> None:
        super().__init__(option, problem)
        self.option, self.problem = option, problem

    def __str__(self) -> str:
        return f"{self.option}: {self.problem}"


def finite(name: str, value: Any) -> float:
    """`value` as a float, if it is one finite real number."""
    given = np.asarray(value)
    if given.ndim != 0 or given.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a real number, not {value!r}")
    number = float(given)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}")
    return number


def positive(name: str, value: Any) -> float:
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {number:g}")
    return number


def non_negative(name: str, value: Any) -> float:
    number = finite(name, value)
    if number < 0:
        raise ValueError(f"{name} must not be negative, but is {number:g}")
    return number


def count(name: str, value: Any, minimum: int = 1) -> int:
    """`value` as an int, if it is an integer of at least `minimum`."""
    if isinstance(value, float | np.floating):
        finite(name, value)
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    number = operator.index(value)
    if number < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {number}")
    return number


def ceiling(name: str, value: Any) -> float:
    """`value` as a float, if it is one number from 0 to infinity."""
    return math.inf if np.ndim(value) == 0 and value == math.inf else non_negative(name, value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return str(value)


def instance(name: str, value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")
    return value


def precision_of(array: ArrayLike, dtype: DTypeLike | None = None) -> np.dtype[Any]:
    """The precision to work in: `dtype` if given, float64 for doubles, and otherwise float32."""
    if dtype is None:
        given = np.asarray(array).dtype
        return np.dtype(np.float64 if given.kind == "f" and given.itemsize >= 8 else np.float32)
    try:
        chosen = np.dtype(dtype)
    except TypeError:
        raise ValueError(f"dtype must be float32 or float64, not {dtype!r}") from None
    if chosen.kind != "f" or chosen.itemsize not in (4, 8):
        raise ValueError(f"dtype must be float32 or float64, not {chosen}")
    return np.dtype(chosen.type)


def clean_array(name: str, array: ArrayLike, dtype: DTypeLike | None = None) -> FloatArray:
    """`array` as a C-contiguous, aligned, native array; by default in its own precision.

    The result is the input itself when that is clean already, so do not write to it.
    """
    if np.ma.is_masked(array):
        raise ValueError(f"{name} has masked values; fill them first")
    try:
        given = np.asarray(array)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers") from error
    if given.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {given.dtype}")
    precision = precision_of(given, dtype)
    try:
        with np.errstate(over="raise"):
            return np.require(given, precision, ["C", "A"])
    except FloatingPointError:
        raise ValueError(f"{name} has values too large for {precision}") from None


def frozen_copy(array: FloatArray) -> FloatArray:
    """A read-only copy, for immutable objects to keep."""
    return read_only(array.copy())


def check_shape(
    name: str, array: NDArray[Any], expected: Sequence[int], axes: str | Sequence[str]
) -> None:
    """Refuse another shape than `expected`, whose `axes` are like ("y", "x") or "y, x"."""
    expected = tuple(expected)
    if array.shape == expected:
        return
    names = axes.strip("[]") if isinstance(axes, str) else ", ".join(axes)
    hint = "; it looks transposed" if sorted(array.shape) == sorted(expected) else ""
    raise ValueError(f"{name} must have shape [{names}] = {expected}, not {array.shape}{hint}")


def check_finite(name: str, array: NDArray[Any]) -> None:
    """Refuse NaN and infinity, saying how many there are and where the first is."""
    good = np.isfinite(array)
    if good.all():
        return
    bad = good.size - np.count_nonzero(good)
    first = tuple(int(index) for index in np.unravel_index(np.argmin(good), good.shape))
    values = "value" if bad == 1 else "values"
    raise ValueError(f"{name} has {bad} non-finite {values} (NaN or inf), the first at {first}")


def read_only(array: FloatArray) -> FloatArray:
    view = array.view()
    view.flags.writeable = False
    return view
