"""Declared state: what a checkpoint holds, under names that outlive the attributes' own.

A class lists its state in its body::

    _slot: int = stored("memory_slot")  # saved as "memory_slot", whatever the attribute is called
    _bounds: Floats = scratch()  # built again by every run, and not saved

The declarations vanish when the class is made, so the attributes cost nothing extra to use.
"""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np


class _Declaration:
    def __init__(self, name: str | None) -> None:
        self.name = name

    def __set_name__(self, owner: Any, attribute: str) -> None:
        owner._declarations = {**vars(owner).get("_declarations", {}), attribute: self.name}
        delattr(owner, attribute)


def stored(name: str) -> Any:
    """Declare an attribute that a checkpoint holds as `name`, which is part of the format."""
    return _Declaration(name)


def scratch() -> Any:
    """Declare an attribute that a checkpoint leaves out."""
    return _Declaration(None)


def _read_declarations(cls: type) -> dict[str, str | None]:
    """Return the stable name of each declared attribute; None for scratch."""
    found: dict[str, str | None] = {}
    for base in reversed(cls.__mro__):
        found |= vars(base).get("_declarations", {})
    return found


declarations: Callable[[Any], dict[str, str | None]] = functools.lru_cache(_read_declarations)


def state_of(owner: object) -> dict[str, Any]:
    """Return the stored attributes that `owner` has by now, under their stable names."""
    names = declarations(type(owner)).items()
    return {name: getattr(owner, key) for key, name in names if name and hasattr(owner, key)}


def restore(owner: object, state: dict[str, Any]) -> None:
    """Set what `state_of` returned."""
    for attribute, name in declarations(type(owner)).items():
        if name in state:
            setattr(owner, attribute, state[name])


class Part:
    """An object within a search's state: ``class Descent(Part, kind="descent")``.

    All its attributes are declared. `kind` is its name in a checkpoint.
    """

    kinds: ClassVar[dict[str, type]] = {}
    kind: ClassVar[str]

    def __init_subclass__(cls, kind: str) -> None:
        cls.kind, Part.kinds[kind] = kind, cls


def is_plain(value: Any) -> bool:
    """Tell whether a checkpoint can hold `value`."""
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biufU"
    if isinstance(value, Part):
        return declarations(type(value)).keys() >= vars(value).keys() and is_plain(state_of(value))
    if isinstance(value, dict):
        return all(map(is_plain, value)) and all(map(is_plain, value.values()))
    if isinstance(value, list | tuple):
        return all(map(is_plain, value))
    return value is None or isinstance(value, bool | int | float | str)


def plain_part(mapping: dict[Any, Any]) -> dict[Any, Any]:
    """Return the entries that a checkpoint can hold."""
    return {key: value for key, value in mapping.items() if is_plain(value)}
