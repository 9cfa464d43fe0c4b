"""Local worker processes, each of which can be ended and replaced alone.

They are loky's, which start a fresh interpreter and do not run the main script again. Its executor
is not used, since one dead or hung worker takes all the others with it.
"""

import collections
import contextlib
import math
import os
import signal
import time
import warnings
import weakref
from multiprocessing.connection import wait
from multiprocessing.util import register_after_fork
from typing import Any

from loky import cpu_count
from loky.backend import get_context
from loky.backend.utils import kill_process_tree

from de_variants.core.workers import modules, remote, shipping
from de_variants.core.workers.pool import (
    PATIENCE,
    Job,
    Outcome,
    Overdue,
    Pool,
    Unusable,
    WorkerDied,
    unpacked,
)

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_GRACE = 2.0  # seconds in which idle workers may end by themselves
_MOST_TIED = 256  # workers with a lifeline; more could exceed the usual 1,024 open files


class _Worker:
    def __init__(self, context: Any, job: Any, is_tied: bool, **options: Any) -> None:
        self.connection, far_end = context.Pipe()
        lifeline, self.tie = context.Pipe(duplex=False)  # nothing is sent; it only closes
        register_after_fork(self.tie, lambda tie: tie.close())
        with far_end, lifeline:
            args = far_end, lifeline if is_tied else None, job
            self.process = context.Process(target=remote.serve, args=args, daemon=True, **options)
            self.process.start()
        if not is_tied:
            self.tie.close()
        self.ready = False  # whether it has loaded the job
        self.ticket: int | None = None
        self.deadline = math.inf

    def kill(self) -> None:
        """End it, with every program that it has started."""
        if self.process.is_alive():  # this also finds programs that have left its group
            with warnings.catch_warnings(), contextlib.suppress(OSError):
                warnings.simplefilter("ignore")  # that neither psutil nor pgrep is there
                kill_process_tree(self.process)
        if hasattr(os, "killpg"):
            with contextlib.suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.join()
        self.tie.close()

    def last_words(self) -> str:
        self.process.join(_GRACE)
        code = self.process.exitcode
        names = {-number: number.name for number in signal.Signals}
        return f"was killed by {names[code]}" if code in names else f"exited with code {code}"


def _end(workers: list[_Worker], owner: int) -> None:
    if owner != os.getpid():
        return
    try:
        idle = [worker for worker in workers if worker.ready and worker.ticket is None]
        for worker in idle:
            with contextlib.suppress(OSError):
                worker.connection.send_bytes(b"")
        end = time.monotonic() + _GRACE
        for worker in idle:
            worker.process.join(max(0.0, end - time.monotonic()))
    finally:
        while workers:
            workers[-1].kill()
            workers.pop().connection.close()


class Processes(Pool):
    """Up to `size` processes, started as they are needed.

    The `timeout` of an item runs from when a process that has loaded the job receives it.
    """

    def __init__(self, size: int, timeout: float | None = None, share: bool = True) -> None:
        self.size, self.timeout, self.copies = size, timeout or math.inf, size > 1
        threads = str(max(1, cpu_count() // size))
        names = [f"{name}_NUM_THREADS" for name in _THREAD_LIMITS if share]
        self.environment = {name: threads for name in names if name not in os.environ}
        self.workers: list[_Worker] = []
        weakref.finalize(self, _end, self.workers, os.getpid())

    def open(self, job: Job | bytes) -> None:
        self.job, self.inherits, self.has_loaded = job, False, False
        self.waiting: collections.deque[tuple[int, bytes]] = collections.deque()
        try:
            self.payload = job if isinstance(job, bytes) else modules.with_their_state(job)
        except Exception as obstacle:
            self._inherit(obstacle)
        shipping.by_value(None)  # from here on, `remote` travels by value

    def _inherit(self, obstacle: BaseException) -> None:
        """Use processes that have the main script, as the job cannot do without it."""
        assert not isinstance(self.job, bytes)
        self.payload = shipping.by_name(self.job, obstacle)
        self.inherits, self.context = True, shipping.context_with_main()

    def submit(self, ticket: int, item: Any) -> None:
        self.waiting.append((ticket, shipping.by_value(item)))
        self._dispatch()

    def _dispatch(self) -> None:
        for worker in [w for w in self.workers if w.ready and w.ticket is None]:
            if not self.waiting:
                return
            try:
                worker.connection.send_bytes(self.waiting[0][1])
            except OSError:  # it has died while idle, which is no point's fault
                self._drop(worker)
                continue
            worker.ticket = self.waiting.popleft()[0]
            worker.deadline = time.monotonic() + self.timeout
        starting = sum(not worker.ready for worker in self.workers)
        is_tied = self.size <= _MOST_TIED
        for _ in range(min(len(self.waiting) - starting, self.size - len(self.workers))):
            if self.inherits:
                self.workers.append(_Worker(self.context, self.payload, is_tied))
            else:
                self.workers.append(
                    _Worker(get_context("loky"), self.payload, is_tied, env=self.environment)
                )

    def _drop(self, worker: _Worker) -> None:
        worker.kill()
        self.workers.remove(worker)
        worker.connection.close()

    def collect(self, seconds: float) -> list[tuple[int, Outcome]]:
        until = min([worker.deadline for worker in self.workers], default=math.inf)
        seconds = max(0.0, min(seconds, PATIENCE, until - time.monotonic()))
        readable = wait([worker.connection for worker in self.workers], seconds)
        ended, now = [], time.monotonic()
        for worker in self.workers.copy():
            if worker not in self.workers:
                continue
            if worker.connection in readable:
                outcome = self._read(worker)
            elif now >= worker.deadline and not worker.connection.poll():
                outcome = Outcome(None, Overdue(f"it took longer than timeout={self.timeout:g} s"))
                self._drop(worker)
            elif not (readable or worker.process.is_alive() or worker.connection.poll()):
                outcome = self._bury(worker)  # a child of its own holds the pipe open
            else:
                continue
            if not worker.ready:
                ended += self._greet(worker, outcome)
            elif worker.ticket is not None:
                ended.append((worker.ticket, outcome))
                worker.ticket, worker.deadline = None, math.inf
        self._dispatch()
        return ended

    def _read(self, worker: _Worker) -> Outcome:
        try:
            return unpacked(worker.connection.recv_bytes())
        except (EOFError, OSError):
            return self._bury(worker)

    def _bury(self, worker: _Worker) -> Outcome:
        error = WorkerDied(f"its worker process {worker.last_words()}")
        self._drop(worker)
        return Outcome(None, error)

    def _greet(self, worker: _Worker, outcome: Outcome) -> list[tuple[int, Outcome]]:
        """Take a new process's word that it has loaded the job, or why it could not."""
        if outcome.error is None:
            worker.ready = self.has_loaded = True
            return []
        if worker in self.workers:
            self._drop(worker)
        if not (self.inherits or self.has_loaded or isinstance(self.job, bytes)):
            with contextlib.suppress(TypeError):  # its module may not be importable by name
                self._inherit(outcome.error)
                self.close()
                return []
        if not self.waiting:
            return []
        if self.has_loaded:  # so the trouble may pass
            return [(self.waiting.popleft()[0], outcome)]
        advice = "a new worker process could not load the objective"
        return [(self.waiting.popleft()[0], outcome._replace(value=Unusable(advice)))]

    def close(self) -> None:
        _end(self.workers, os.getpid())
