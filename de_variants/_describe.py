"""Descriptions of settings, by which a checkpoint or a study notices that they have changed."""

import functools
import hashlib
import json
import os
import types
from collections.abc import Mapping
from typing import Any

import numpy as np

# Attributes of pymoo objects that say how something is run or shown, not what is computed.
_INCIDENTAL = {"cache", "callback", "display", "elementwise_runner", "output", "verbose"}


def describe(value: Any, _parents: tuple[int, ...] = ()) -> Any:
    """Return JSON data that is equal for equally configured objects, in any process.

    An object can name what matters in a `_settings` method; otherwise its attributes count.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if np.isfinite(value) else repr(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        digest = hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()
        return f"array{value.shape} {digest[:16]}"
    if id(value) in _parents:
        return "itself"
    inner = functools.partial(describe, _parents=(*_parents, id(value)))
    if isinstance(value, Mapping):
        return {str(key): inner(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [inner(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted((inner(item) for item in value), key=json.dumps)
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if hasattr(value, "__qualname__") or isinstance(value, types.ModuleType):
        return value.__name__
    if hasattr(value, "_settings"):
        settings = value._settings()
    elif hasattr(value, "__array__"):  # a data frame, say
        settings = {"values": np.asarray(value)}
    else:
        attributes = getattr(value, "__dict__", {})
        settings = {key: item for key, item in attributes.items() if key not in _INCIDENTAL}
    return {"class": type(value).__name__, **inner(settings)}


def differences(stored: Mapping[str, Any], given: Mapping[str, Any]) -> str:
    """Say in words where two descriptions differ; the empty string if they do not."""
    changes = []
    for key in {**stored, **given}:
        old, new = stored.get(key, "the default"), given.get(key, "the default")
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            changes.append(differences(old, new))
        elif old != new:
            changes.append(f"{key} was {old}, now {new}")
    return "; ".join(filter(None, changes))
