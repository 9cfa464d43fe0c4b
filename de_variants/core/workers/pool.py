"""What every kind of workers offers, and the simplest kind."""

import pickle
import traceback
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any, NamedTuple

Job = Callable[[Any], Any]
PATIENCE = 1.0  # seconds, after which `collect` returns at the latest


class Outcome(NamedTuple):
    """What a job returned, or else its error and the text of its traceback."""

    value: Any
    error: BaseException | None = None
    trace: str = ""


class WorkerDied(BrokenExecutor):
    """A worker ended in the middle of an evaluation."""


class Overdue(TimeoutError):
    """An evaluation was ended at its timeout."""


class Unusable(NamedTuple):
    """An outcome's value when the workers as a whole have failed, so that skipping cannot help."""

    advice: str = ""


def unpacked(data: bytes) -> Outcome:
    """Undo `remote.packed`."""
    try:
        return Outcome(*pickle.loads(data))
    except Exception as error:
        return Outcome(None, error)


class Pool:
    """Runs one job on single items. It can be opened again after it was closed.

    Attributes
    ----------
    size : int
        How many items it can work on at once. That may change as it runs.
    queues : bool
        Whether it wants a whole batch at once, however large.
    copies : bool
        Whether several processes may each run a copy of the job, and keep it from item to item.
    """

    size = 1
    queues = copies = False

    def open(self, job: Job) -> None:
        """Get ready for `job`, or raise if it cannot be sent to the workers."""
        raise NotImplementedError

    def submit(self, ticket: int, item: Any) -> None:
        """Start on an item."""
        raise NotImplementedError

    def collect(self, seconds: float) -> list[tuple[int, Outcome]]:
        """Return the items that have ended. Wait for one, but for `seconds` at most."""
        raise NotImplementedError

    def close(self) -> None:
        """Give up what is under way, and end every process that the pool has started."""


class Here(Pool):
    """The calling thread as the only worker."""

    def open(self, job: Job) -> None:
        self.job = job
        self.waiting: list[tuple[int, Any]] = []

    def submit(self, ticket: int, item: Any) -> None:
        self.waiting.append((ticket, item))

    def collect(self, seconds: float) -> list[tuple[int, Outcome]]:
        ticket, item = self.waiting.pop(0)
        try:
            return [(ticket, Outcome(self.job(item)))]
        except Exception as error:  # an exit may come from a signal's handler, so it goes through
            return [(ticket, Outcome(None, error, traceback.format_exc()))]
