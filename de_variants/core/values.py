"""What a user's objective or constraint returns, read as floats. Every host reads it here.

A masked entry is NaN. A single number counts whatever its type and however it is wrapped.
Anything else is refused, by the function's name.
"""

import itertools
import math
import reprlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from de_variants._jit import Floats

_PLAIN = frozenset({float, np.float64, np.float32})
_IMAGINARY = 1e-8  # an imaginary part up to this, absolute or relative, is rounding


class ReturnError(TypeError, ValueError, RuntimeError):
    """A user's function returned the wrong thing. The hosts raise any of these three for that."""


class _Unreadable(Exception):
    pass


def refusal(demand: str, value: Any) -> ReturnError:
    """Return the error for `value`, given a `demand` such as "func must return a number"."""
    if isinstance(value, np.ndarray) and value.size != 1:
        return ReturnError(f"{demand}, got an array of shape {value.shape} and type {value.dtype}")
    return ReturnError(f"{demand}, got {reprlib.repr(value)}")


def name_of(function: Any) -> str:
    """Return what to call a user's function in a message."""
    while not hasattr(function, "__name__") and hasattr(function, "func"):  # a partial, say
        function = function.func
    return getattr(function, "__name__", type(function).__name__)


def is_array(value: Any) -> bool:
    """Tell whether `value` is a plain array of floats, which needs no reading."""
    return type(value) is np.ndarray and value.dtype == float


def is_regular(items: Sequence[Any]) -> bool:
    """Tell whether NumPy itself reads `items` rightly: floats, or equal arrays or lists of them."""
    kinds = set(map(type, items))
    if kinds == {np.ndarray}:
        return len({(item.shape, item.dtype) for item in items}) == 1 and is_array(items[0])
    if kinds == {list} and len(set(map(len, items))) == 1:
        kinds = set(map(type, itertools.chain.from_iterable(items)))
    return kinds <= _PLAIN


def array(value: Any, demand: str, *, none_is_nan: bool = False) -> Floats:
    """Return `value` as a new array of floats, or raise its `refusal`."""
    try:
        return _read(value, none_is_nan)
    except _Unreadable:
        raise refusal(demand, value) from None


def number(value: Any, demand: str, *, none_is_nan: bool = False) -> float:
    """Return `value` as one float, or raise its `refusal`."""
    if type(value) in _PLAIN:
        return float(value)
    found = array(value, demand, none_is_nan=none_is_nan)
    if found.size != 1:
        raise refusal(demand, value)
    return found.item()


def numbers(answers: list[Any], demand: str) -> Floats:
    """Return the `number` of each of `answers`."""
    if _PLAIN.issuperset(map(type, answers)):
        return np.array(answers, dtype=float)
    return np.array([number(answer, demand) for answer in answers], dtype=float)


def _read(value: Any, none_is_nan: bool) -> Floats:
    if isinstance(value, list | tuple):
        if is_regular(value):
            return np.array(value, dtype=float)
        items = [_read(item, none_is_nan) for item in value]
        if len({item.shape for item in items}) > 1:  # rows may still differ in their wrapping
            items = [item.squeeze() for item in items]
        if len({item.shape for item in items}) > 1:
            raise _Unreadable
        return np.array(items)
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), math.nan, _read(value.filled(0), none_is_nan))
    try:
        found = np.asarray(value)
    except (TypeError, ValueError, RuntimeError):  # a tensor that is not on the CPU, say
        return np.array(_single(value))
    if found.dtype.kind == "c":
        if (np.abs(found.imag) > _IMAGINARY * np.fmax(np.abs(found.real), 1.0)).any():
            raise _Unreadable
        found = found.real
    if found.dtype.kind in "biuf":
        return found.astype(float)
    if found.dtype.kind != "O":
        raise _Unreadable
    if found.ndim:
        return _read(found.tolist(), none_is_nan)
    return np.array(math.nan if none_is_nan and found.item() is None else _single(found.item()))


def _single(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:  # an integer or a fraction
        return math.inf if value > 0 else -math.inf
    except (TypeError, ValueError, RuntimeError):
        raise _Unreadable from None


class UntilStop:
    """Calls `function` until it raises StopIteration, and from then on returns a StopIteration.

    Raised inside a ``map`` or a pool, that exception would silently cut the results short.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function, self.stopped = function, False

    def __call__(self, x: Any) -> Any:
        if not self.stopped:
            try:
                return self.function(x)
            except StopIteration:
                self.stopped = True
        return StopIteration()
