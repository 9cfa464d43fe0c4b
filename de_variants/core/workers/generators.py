"""Keeping worker processes from drawing the same random numbers.

Each process starts with equal copies of the objective's seeded generators. Seeding them afresh at
once would change an objective that only clones one, or that builds its data from one in its first
call. So a generator is left alone until an evaluation has drawn from it.

Like `remote`, this module travels by value, and imports nothing of the package.
"""

from __future__ import annotations

import contextlib
import gc
import hashlib
import pickle
import random
import threading
from collections.abc import Callable
from typing import Any

import numpy as np


def _state(generator: Any) -> bytes:
    if isinstance(generator, np.random.RandomState):
        return pickle.dumps(generator.get_state(legacy=False))
    is_pythons = isinstance(generator, random.Random)
    return pickle.dumps(generator.getstate() if is_pythons else generator.state)


def _seed_afresh(generator: Any) -> None:
    if isinstance(generator, np.random.BitGenerator):
        generator.state = type(generator)().state
    else:  # this also drops a normal number that it has in store
        with contextlib.suppress(TypeError):  # a RandomState around another bit generator
            generator.seed()


def _census() -> dict[int, tuple[Any, bytes]]:
    """Return Python's and NumPy's generators in this process, each with its state, by identity."""
    bits = np.random.MT19937, np.random.PCG64, np.random.PCG64DXSM, np.random.Philox
    kinds = {*map(id, (random.Random, np.random.RandomState, np.random.SFC64, *bits))}
    return {id(g): (g, _state(g)) for g in gc.get_objects() if id(type(g)) in kinds}


class _Census:
    """Unpickles as the `_census` of that moment."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _census, ()


class _Arrived:
    """A `Parted` job in another process, whose generators were as `before` when it was loaded."""

    def __init__(self, before: dict[int, tuple[Any, bytes]], job: Callable[[Any], Any]) -> None:
        self.before, self.job = before, job
        self.unused: dict[int, tuple[Any, bytes]] | None = None

    def __call__(self, item: Any) -> tuple[Any, list[bytes]]:
        if self.unused is None:
            # Beside a Dask worker's thread other tasks may run. What they use is not the job's.
            is_alone = threading.current_thread() is threading.main_thread()
            found = _census().items()
            self.unused = {k: g for k, g in found if is_alone or self.before.get(k) != g}
        value, origins = self.job(item), []
        for key, (generator, state) in [*self.unused.items()]:
            if _state(generator) != state:
                self.unused.pop(key, None)
                origins.append(hashlib.sha256(state).digest())
                _seed_afresh(generator)
        return value, origins


class Parted:
    """A job that, in another process, seeds each generator afresh after its first use.

    It returns the job's value, and its *origins*: a digest of the state of each generator from
    which that evaluation was the first to draw. Equal origins have given the same numbers.
    """

    def __init__(self, job: Callable[[Any], Any]) -> None:
        self.job = job

    def __call__(self, item: Any) -> tuple[Any, list[bytes]]:
        return self.job(item), []

    def __reduce__(self) -> tuple[Any, ...]:
        return _Arrived, (_Census(), self.job)
