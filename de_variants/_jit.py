"""How this package compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.cpu import CPUTargetOptions
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
RandomState = NDArray[np.uint64]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_UNCOUNTED = {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


def _compile(function: _Function, **options: Any) -> _Function:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package nor the user's cache folder is writable
        return cast(_Function, numba.njit(**options)(function))


def allocating_kernel(function: _Function) -> _Function:
    """Compile on first use, with IEEE arithmetic, and keep the machine code on disk."""
    return _compile(function)


def kernel(function: _Function) -> _Function:
    """Compile a function that creates no array: its caller passes the arrays to be filled.

    Numba can then leave out reference counting, a third of the cost of a call on ten members.
    """
    return _compile(function, **_UNCOUNTED)
