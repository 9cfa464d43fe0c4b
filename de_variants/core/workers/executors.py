"""Workers that belong to the user: an executor, or SciPy's map-like callable."""

import queue
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, CancelledError, Future, ProcessPoolExecutor
from typing import Any

import numpy as np

from de_variants.core import values
from de_variants.core.workers.pool import PATIENCE, Job, Outcome, Pool, Unusable, WorkerDied
from de_variants.core.workers.shipping import Parcel, Sealed


class Executors(Pool):
    """A `concurrent.futures.Executor`, which is never shut down here."""

    copies = True

    def __init__(self, executor: Any, size: int) -> None:
        self.executor, self.size = executor, size

    def open(self, job: Job) -> None:
        self.parcel = Parcel(job)
        if isinstance(self.executor, ProcessPoolExecutor):
            self.parcel.payload  # noqa: B018  it raises if the job cannot be pickled
        self.running: dict[int, Future[Any]] = {}
        self.ended: queue.SimpleQueue[int] = queue.SimpleQueue()

    def _start(self, ticket: int, item: Any) -> Future[Any]:
        return self.executor.submit(self.parcel, item)

    def submit(self, ticket: int, item: Any) -> None:
        ended = self.ended
        try:
            future = self._start(ticket, item)
        except BrokenExecutor as error:  # the evaluation that broke it is yet to be collected
            future = Future()
            future.set_exception(error)
        self.running[ticket] = future
        future.add_done_callback(lambda _: ended.put(ticket))

    def collect(self, seconds: float) -> list[tuple[int, Outcome]]:
        try:
            tickets = [self.ended.get(timeout=min(seconds, PATIENCE))]
        except queue.Empty:
            return []
        tickets += [self.ended.get() for _ in range(self.ended.qsize())]
        return [(ticket, self._outcome(ticket)) for ticket in tickets]

    def _outcome(self, ticket: int) -> Outcome:
        future = self.running.pop(ticket)
        if future.cancelled():
            return Outcome(Unusable("the workers were shut down"), CancelledError("cancelled"))
        if (error := future.exception()) is None:
            return future.result().opened()
        if not isinstance(error, BrokenExecutor):
            return Outcome(None, error)
        advice = "the executor cannot replace a dead worker; give workers= a number instead"
        return Outcome(Unusable(advice), WorkerDied(str(error)))

    def close(self) -> None:
        while self.running:
            self.running.popitem()[1].cancel()


class Mapped(Pool):
    """A callable ``map(function, items)``, which gets each batch whole.

    Unless it is `sealed`, the function is the job itself, and its errors are the callable's.
    """

    queues = True

    def __init__(self, mapper: Callable[..., Any], size: int, sealed: bool) -> None:
        self.mapper, self.size = mapper, size
        self.sealed = self.copies = sealed

    def open(self, job: Job) -> None:
        self.job = Parcel(job) if self.sealed else job
        self.waiting: dict[int, Any] = {}

    def submit(self, ticket: int, item: Any) -> None:
        self.waiting[ticket] = item

    def collect(self, seconds: float) -> list[tuple[int, Outcome]]:
        waiting, self.waiting = self.waiting, {}
        function = self.job if self.sealed else values.UntilStop(self.job)
        items: Any = [*waiting.values()]
        answers = self.mapper(function, np.array(items) if values.is_array(items[0]) else items)
        found = list(answers) if isinstance(answers, Iterable) else []
        if len(found) != len(waiting):
            demand = "The map-like callable in workers must return a value for each of"
            raise values.refusal(f"{demand} {len(waiting)} x", found or answers)
        return list(zip(waiting, map(_outcome_of, found), strict=True))


def _outcome_of(answer: Any) -> Outcome:
    if type(answer) is Sealed:
        return answer.opened()
    return Outcome(None, answer) if type(answer) is StopIteration else Outcome(answer)
