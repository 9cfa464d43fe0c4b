"""The workers of a Dask client, which may come and go."""

import contextlib
import functools
import math
import time
from concurrent.futures import Future
from typing import Any

from distributed import get_client

from de_variants.core.workers import children, remote
from de_variants.core.workers.executors import Executors
from de_variants.core.workers.pool import Job, Outcome, WorkerDied
from de_variants.core.workers.shipping import Sealed, run_shipped

_RECOUNT = 0.5  # seconds from one count of the workers to the next


class Cluster(Executors):
    """Keeps as many items in flight as the cluster has threads, unless `size` is given."""

    def __init__(self, client: Any, size: int | None, timeout: float | None) -> None:
        if client.asynchronous:
            raise ValueError("workers must be a Dask client that is not asynchronous")
        self.client, self.timeout = client, timeout
        self.size, self.counted = size or 1, math.inf if size else -math.inf
        self._count()

    def _count(self) -> None:
        if time.monotonic() > self.counted + _RECOUNT:
            self.size, self.counted = max(1, sum(self.client.nthreads().values())), time.monotonic()

    def open(self, job: Job) -> None:
        self.executor = self.client.get_executor(pure=False)
        super().open(job)
        # As a task's result it is sent to each worker once, and made again if they all die.
        self.payload = self.client.submit(bytes, self.parcel.payload, pure=False)
        self.slots: dict[int, int] = {}  # by ticket; they keep the scheduler's notes few

    def _start(self, ticket: int, item: Any) -> Future[Any]:
        self.slots[ticket] = slot = min({*range(len(self.slots) + 1)} - {*self.slots.values()})
        task = functools.partial(_once, self.parcel.token, slot, ticket, self.timeout, item)
        return self.executor.submit(task, self.payload, key=f"evaluate-{self.parcel.token}{ticket}")

    def collect(self, seconds: float) -> list[tuple[int, Outcome]]:
        ended = super().collect(min(seconds, _RECOUNT))
        for ticket, _ in ended:
            del self.slots[ticket]
        self._count()
        return ended

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the cluster may be gone
            self.executor.shutdown(wait=False)
            self.client.set_metadata([self.parcel.token], {})
            if self.timeout is not None:
                self.client.run(children.release, self.parcel.token, on_error="ignore")
        self.payload = None


def _once(token: str, slot: int, ticket: int, timeout: Any, item: Any, payload: bytes) -> Sealed:
    """Evaluate on a Dask worker, unless another one has died of it or with it.

    Dask would run the task again, which exceeds the budget and may kill the next worker too.
    """
    client, key = get_client(), [token, str(slot)]
    if client.get_metadata(key, None) == ticket:
        return Sealed(Outcome(None, WorkerDied("its Dask worker died")))
    client.set_metadata(key, ticket)
    if timeout is None:
        return run_shipped(token, payload, item)
    outcome = children.run(token, payload, item, timeout)
    return Sealed(remote.packed(*(outcome or Outcome(None, WorkerDied("the run has ended")))))
