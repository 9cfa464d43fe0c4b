"""Getting a job into another process."""

import ast
import contextlib
import functools
import inspect
import io
import linecache
import marshal
import multiprocessing
import pickle
import threading
import types
import uuid
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from de_variants.core.workers import generators, remote
from de_variants.core.workers.pool import Job, Outcome, unpacked

# A function of the main script takes its globals along. A process needs its own of these.
_MADE_ANEW: dict[type, Any] = {
    type(threading.Lock()): threading.Lock,
    type(threading.RLock()): threading.RLock,
    ThreadPoolExecutor: ThreadPoolExecutor,
}


@functools.cache
def pickler() -> Any:
    """Return the class that pickles `by_value`."""
    import cloudpickle

    cloudpickle.register_pickle_by_value(remote)
    cloudpickle.register_pickle_by_value(generators)

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if type(value) is types.CodeType:  # cloudpickle drops its file, which tracebacks need
                return marshal.loads, (marshal.dumps(value),)
            if (make := _MADE_ANEW.get(type(value))) is None:
                return super().reducer_override(value)
            return make, (size_of(value),) if make is ThreadPoolExecutor else ()

    return Pickler


def size_of(executor: Any) -> int | None:
    """Return an executor's number of workers, for which the standard has no public name."""
    found = (
        getattr(executor, name, None) for name in ("num_workers", "max_workers", "_max_workers")
    )
    return next((size for size in found if isinstance(size, int) and size > 0), None)


def by_value(value: Any) -> bytes:
    """Pickle `value` for a process that has never seen the main script. Lambdas pass."""
    pickler()(file := io.BytesIO()).dump(value)
    return file.getvalue()


def by_name(job: Job, obstacle: BaseException) -> bytes:
    """Pickle a job that cannot go `by_value`, for a process that has the main script."""
    try:
        return pickle.dumps(job)
    except Exception:
        raise TypeError(
            f"the objective must go to other processes, but it cannot be pickled ({obstacle}); "
            "let it open such a resource itself, or pass a ThreadPoolExecutor as workers"
        ) from obstacle


def shipped(job: Job) -> bytes:
    """Pickle a job in whichever way works."""
    try:
        return by_value(job)
    except Exception as obstacle:
        return by_name(job, obstacle)


def context_with_main() -> Any:
    """Return a `multiprocessing` context whose processes know the main script.

    A fork has all of it, but none of its threads, on which the objective might wait for ever.
    """
    if threading.active_count() > 1 and _is_guarded():
        return multiprocessing.get_context("spawn")
    default = multiprocessing.get_all_start_methods()[0]
    return multiprocessing.get_context(multiprocessing.get_start_method(True) or default)


def _is_guarded() -> bool:
    """Tell whether this call comes from under the main script's ``if __name__ == "__main__"``."""
    frame = inspect.currentframe()
    while frame and (frame.f_code.co_name, frame.f_globals.get("__name__")) != (
        "<module>",
        "__main__",
    ):
        frame = frame.f_back
    if frame is None:
        return False
    with contextlib.suppress(SyntaxError):
        for node in ast.parse("".join(linecache.getlines(frame.f_code.co_filename))).body:
            if isinstance(node, ast.If) and node.lineno <= frame.f_lineno <= (node.end_lineno or 0):
                return "__name__" in ast.unparse(node.test)
    return False


class Sealed:
    """An outcome on its way back through someone else's workers, pickled or not."""

    def __init__(self, content: Outcome | bytes) -> None:
        self.content = content

    def opened(self) -> Outcome:
        return unpacked(self.content) if isinstance(self.content, bytes) else self.content


class Parcel:
    """A job for someone else's workers, which never raises. It is pickled only if they need it."""

    def __init__(self, job: Job) -> None:
        self.job, self.token = job, uuid.uuid4().hex

    @functools.cached_property
    def payload(self) -> bytes:
        return shipped(self.job)

    def __call__(self, item: Any) -> Sealed:
        return Sealed(Outcome(*remote.attempt(self.job, item)))

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (run_shipped, self.token, self.payload)


@functools.lru_cache(maxsize=4)
def _loaded(token: str, payload: bytes) -> Job:
    """Unpickle a run's job once in a process, so that it keeps what it has cached."""
    return pickle.loads(payload)


def run_shipped(token: str, payload: bytes, item: Any) -> Sealed:
    """Run a `Parcel` in the process that has received it."""
    return Sealed(remote.packed(*remote.attempt(_loaded(token, payload), item)))
