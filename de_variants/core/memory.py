"""Refusing a run that would not fit into memory."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

_UNCHECKED = 2**24  # bytes; smaller runs are not worth the look at the system
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLarge(MemoryError, ValueError):
    """The settings need more memory than the process can have."""


def _limits() -> Iterator[tuple[int, str]]:
    """Yield each limit in bytes, with words that lead up to it."""
    if sys.platform == "win32":
        return
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    yield page * os.sysconf("SC_PHYS_PAGES"), "this machine has"
    for name in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # no such file, or it says "max"
            yield int(Path(name).read_text()), "this container has"
    used = [0] * 6
    with contextlib.suppress(OSError):
        used = [page * int(pages) for pages in Path("/proc/self/statm").read_text().split()]
    for kind, taken, flag in ((resource.RLIMIT_AS, 0, "v"), (resource.RLIMIT_DATA, 5, "d")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield max(0, limit - used[taken]), f"the process's limit (ulimit -{flag}) leaves"


def check_memory(size: int, n_var: int, doubles: float) -> None:
    """Refuse a run of `size` members that needs more `doubles` than fit."""
    needed = 8 * doubles
    if needed < _UNCHECKED:
        return
    available, words = min(_limits(), default=(needed, ""))
    if needed > available:
        raise TooLarge(
            f"{size:,} members of {n_var:,} variables need about {needed / 1e9:,.2f} GB of memory, "
            f"and {words} {available / 1e9:,.2f} GB; lower pop_size"
        )
