"""The checkpoint file: plain data in an ``.npz`` archive, as docs/formats.md describes."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from de_variants._describe import differences

FORMAT = "de-variants checkpoint"
FORMAT_VERSION = 1
_INLINE = 32  # arrays up to this size stand in the JSON header, which keeps saving quick


class CheckpointError(ValueError):
    """A checkpoint file cannot be used for this run. The file is left as it was."""


class Plain:
    """A part of an algorithm's state whose attributes are plain data, so a checkpoint holds it."""


def is_plain(value: Any) -> bool:
    """Tell whether a checkpoint can hold `value`."""
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biufU"
    if isinstance(value, Plain):
        return is_plain(vars(value))
    if isinstance(value, dict):
        return all(map(is_plain, value)) and all(map(is_plain, value.values()))
    if isinstance(value, list | tuple):
        return all(map(is_plain, value))
    return value is None or isinstance(value, bool | int | float | str)


def plain_part(mapping: dict[Any, Any]) -> dict[Any, Any]:
    """Return the entries that a checkpoint can hold."""
    return {key: value for key, value in mapping.items() if is_plain(value)}


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        if value.size <= _INLINE:
            return {"array": [value.ravel().tolist(), value.dtype.str, value.shape]}
        arrays[f"array{len(arrays)}"] = value
        return {"member": f"array{len(arrays) - 1}"}
    if isinstance(value, Plain):
        return {"part": [type(value).__name__, _encode(vars(value), arrays)]}
    if isinstance(value, dict):
        return {"dict": [[_encode(k, arrays), _encode(v, arrays)] for k, v in value.items()]}
    if isinstance(value, list | tuple):
        kind = "list" if isinstance(value, list) else "tuple"
        return {kind: [_encode(item, arrays) for item in value]}
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "array":
        return np.array(content[0], dtype=content[1]).reshape(content[2])
    if kind == "member":
        return arrays[content]
    if kind == "part":
        part = object.__new__({cls.__name__: cls for cls in Plain.__subclasses__()}[content[0]])
        vars(part).update(_decode(content[1], arrays))
        return part
    if kind == "dict":
        return {_decode(k, arrays): _decode(v, arrays) for k, v in content}
    return {"list": list, "tuple": tuple}[kind](_decode(item, arrays) for item in content)


def save(path: Path, identity: dict[str, Any], state: dict[str, Any]) -> None:
    """Replace the file in one step, so that a crash leaves either the old or the new one."""
    arrays: dict[str, Any] = {}
    header = {"format": FORMAT, "version": FORMAT_VERSION, "identity": identity}
    text = json.dumps({**header, "state": _encode(state, arrays)})
    partial = path.with_name(path.name + ".partial")
    with partial.open("wb") as file:
        np.savez(file, header=np.frombuffer(text.encode(), dtype=np.uint8), **arrays)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def load(path: Path, identity: dict[str, Any]) -> dict[str, Any] | None:
    """Return the stored state, or None if there is no file yet."""
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise CheckpointError(f"the checkpoint's folder {path.parent} is missing or not writable")
    if not path.exists():
        return None
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if header["format"] != FORMAT:
                raise ValueError(header["format"])
            if header["version"] > FORMAT_VERSION:
                raise CheckpointError(
                    f"{path} has format version {header['version']}, and this release reads up "
                    f"to {FORMAT_VERSION}; upgrade de-variants"
                )
            changes, state = differences(header["identity"], identity), header["state"]
            state = _decode(state, arrays)
    except CheckpointError:
        raise
    except Exception as error:  # zipfile, NumPy and json each have their own ways to fail
        raise CheckpointError(
            f"{path} is damaged or not a checkpoint; move it away to start afresh"
        ) from error
    if changes:
        raise CheckpointError(
            f"{path} is from a run with other settings or bounds ({changes}); "
            "restore them, or choose another file"
        )
    return state
