"""Checks of settings. Each error names the setting, its limit and the value found."""

import difflib
import math
import operator
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any

import numpy as np


def integer(name: str, value: Any, low: int) -> int:
    """Return `value` as an int of at least `low`. Whole floats such as 1e5 pass."""
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value).is_integer():
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if value < low:
        raise ValueError(f"{name} must be at least {low}, got {value}")
    return operator.index(math.floor(value))


def optional_integer(name: str, value: Any, low: int) -> int | None:
    """Like `integer`, but let None pass."""
    return None if value is None else integer(name, value, low)


def number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, open_low: bool = False
) -> float:
    """Return `value` as a finite float in [low, high], or in (low, high] with `open_low`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    found = float(value)
    if not (math.isfinite(found) and low <= found <= high) or (open_low and found == low):
        interval = f"{'(' if open_low else '['}{low:g}, {high:g}{')' if high == math.inf else ']'}"
        raise ValueError(f"{name} must be in {interval}, got {value}")
    return found


def numbers(name: str, values: Any, count: int, low: float, high: float) -> tuple[float, ...]:
    """Return `values` as `count` floats in [low, high]."""
    if np.shape(values) != (count,):
        raise ValueError(f"{name} must be {count} numbers, got {values!r}")
    return tuple(number(name, value, low, high) for value in values)


def interval(name: str, values: Any, low: float, high: float) -> tuple[float, ...]:
    """Return `values` as an ascending pair of floats in [low, high]."""
    pair = numbers(name, values, 2, low, high)
    if pair[0] > pair[1]:
        raise ValueError(f"{name} must be (low, high), got {values!r}")
    return pair


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool, refusing things that are merely truthy."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def instance(name: str, value: Any, kinds: Any = object) -> None:
    """Refuse a class of one of `kinds`, which is given where an instance is meant."""
    if isinstance(value, type) and issubclass(value, kinds):
        raise TypeError(
            f"{name} must be an instance, such as {value.__name__}(...); got the class itself"
        )


def choice(name: str, value: Any, options: Collection[Any]) -> Any:
    """Return `value` if it is one of `options`."""
    if not any(value == option for option in options):
        listed = ", ".join(map(str, options))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}{_hint(value, options)}")
    return value


def keywords(owner: str, given: Iterable[str], known: Collection[str]) -> None:
    """Refuse the first keyword in `given` that is not `known`."""
    for name in given:
        if name not in known:
            raise TypeError(f"{owner} got an unexpected keyword {name!r}{_hint(name, known)}")


def _hint(value: Any, options: Collection[Any]) -> str:
    names = {str(option).lower(): option for option in options}
    close = difflib.get_close_matches(str(value).lower(), names, n=1)
    return f" (did you mean {names[close[0]]!r}?)" if close and isinstance(value, str) else ""
