"""``updating="async"``: a worker gets a new point as soon as it is free."""

import collections
import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from de_variants._jit import Floats
from de_variants.core.driver import NO_VALUES
from de_variants.core.tickets import stopgap
from de_variants.core.workers.crew import Answer, Crew

_NOTHING = NO_VALUES, NO_VALUES, None, None
_PATIENCE = 3  # the stopgaps for each worker that may come back while a batch waits


class Overlapping(Protocol):
    """What a search supplies whose `_overlaps` is true. `_propose` then gives one point or none."""

    def _set_aside(self) -> Any:
        """Return what it needs to know again of the batch that it has just proposed."""

    def _take_up(self, held: Any) -> None:
        """Expect `_learn` for the batch for which `_set_aside` returned `held`."""

    def _recall(self) -> None:
        """Propose the open batches again, as their results will not come."""


class _Ticket(NamedTuple):
    """A point from `row` of a `batch`, or a stopgap with row -1, or a batch of its own."""

    points: Floats  # one row
    X: Any  # the same as the host takes it
    batch: int = 0
    row: int = -1
    held: Any = None  # what the search needs in order to learn from it


def generation(crew: Crew) -> None:
    """Run until a generation has ended. Evaluations stay under way unless the run is over."""
    if crew.stream is None:
        crew.stream = _Stream(crew)
    crew.stream.generation()


def finish(crew: Crew) -> None:
    """Between generations: wait for the evaluations under way, and take in their results."""
    if crew.stream is not None:
        crew.stream.drain()


class _Stream:
    """Hands out points as long as the budget allows, counting those under way.

    A search that can have many batches open gives one point for each. For any other, late
    results mean what they do in `core.tickets`: a batch that is used up is closed with the
    results that have come, and a later one meets the member in its row.
    """

    def __init__(self, crew: Crew) -> None:
        self.crew, self.driver = crew, crew.driver
        self.batch = self.stopgaps_back = 0
        self.sample = int(not self.driver.started)  # the number of the batch that has no trials
        self.X: Any = None  # the open batch, as the host takes it
        self.rows: collections.deque[int] = collections.deque()  # those yet to be handed out
        search: Overlapping = self.driver.search()
        if self.driver.started and self.driver.search()._overlaps():
            search._recall()
            self.driver.batch = None

    def generation(self) -> None:
        crew, driver = self.crew, self.driver
        if driver.keeper is not None:
            driver.keeper.hold(driver)
            driver.keeper.replays = False
        done = driver.generations
        while driver.generations == done and not crew.stopped:
            if not self._hand_out() and (arrival := crew.wait()) is not None:
                self._receive(*arrival)
        if crew.stopped:
            self._stop()
        if driver.hooks.over:
            self.drain()
            driver.close()

    def drain(self) -> None:
        while self.crew.out or self.crew.aside:
            if (arrival := self.crew.wait()) is not None:
                self._receive(*arrival, goes_on=False)

    def _stop(self) -> None:
        """End with all the results that there are, as the objective has raised StopIteration."""
        self.drain()
        if self.crew.kept or self.crew.spare:
            self._close_batch()
        raise StopIteration

    # Handing out

    def _left(self) -> float:
        """Return how many more points the budget allows; any number, once it is spent."""
        crew, context = self.crew, self.driver.context
        taken = len(crew.out) + len(crew.aside) + len(crew.kept) + len(crew.spare)
        left = context.budget.cap - context.n_eval
        return left - taken if left > 0 else math.inf

    def _hand_out(self) -> bool:
        """Take a step that needs no waiting, and tell whether there was one."""
        crew, driver = self.crew, self.driver
        may_submit = crew.has_room and self._left() > 0
        if driver.started and self.X is None and driver.search()._overlaps():
            return may_submit and self._hand_out_alone()
        if self.X is None:
            self.X = driver.context.space.decode(driver.ask())
            self.rows = collections.deque(k for k in range(len(self.X)) if k not in crew.kept)
            self.batch, self.stopgaps_back = self.batch + 1, 0
        assert driver.batch is not None
        if len(crew.kept) == len(self.X) or not (may_submit or crew.out or crew.aside):
            self._close_batch()
        elif not may_submit:
            return False
        elif self.rows:
            row = self.rows.popleft()
            rows = slice(row, row + 1)
            self._submit(_Ticket(driver.batch[rows].copy(), self.X[rows], self.batch, row))
        elif not driver.started and driver.context.space.integer.all():
            return False  # stopgaps could repeat its designs
        elif driver.started and (share := driver.search()._enough_of_a_batch()):
            if len(crew.kept) < share * len(self.X) and (crew.out or crew.aside):
                return False
            self._close_batch()
        elif self._should_wait():
            self._hand_out_stopgap()
        else:
            self._close_batch()
        return True

    def _hand_out_alone(self) -> bool:
        driver = self.driver
        points = driver.ask()
        driver.batch, held = None, driver.search()._set_aside()
        if len(points):
            self._submit(_Ticket(points, driver.context.space.decode(points), held=held))
        return bool(len(points))

    def _should_wait(self) -> bool:
        """Tell whether the batch needs results that may still come."""
        crew, driver = self.crew, self.driver
        if self.stopgaps_back >= _PATIENCE * driver.context.slots:
            return False
        if driver.started:
            return driver.needs_whole_batch
        has_starts = all(row in crew.kept for row in range(driver.context.starts))
        return not has_starts or len(crew.kept) + len(crew.spare) < len(self.X)

    def _hand_out_stopgap(self) -> None:
        driver, search, space = self.driver, self.driver.search(), self.driver.context.space
        points = stopgap(driver)[None] if driver.started else space.uniform(search.random_state, 1)
        if driver.hooks.amends:
            driver.hooks.amend(search, points)
        self._submit(_Ticket(points, space.decode(points), self.batch))

    def _submit(self, ticket: _Ticket) -> None:
        self.crew.submit(ticket, ticket.X[0], self.crew.task.items(ticket.X)[0])

    # Taking results in

    def _receive(self, ticket: _Ticket, answer: Answer, goes_on: bool = True) -> None:
        crew, driver = self.crew, self.driver
        is_current = self.X is not None and ticket.batch == self.batch
        if is_current and ticket.row >= 0:
            crew.kept[ticket.row] = answer
            return
        self.stopgaps_back += is_current
        if not driver.started:
            crew.spare.append((ticket.points, answer))
            return
        if goes_on:
            driver.begin_generation()
        if ticket.held is None:
            self._adopt(ticket.points, answer, -1 if ticket.batch == self.sample else ticket.row)
        else:
            results = crew.task.results(ticket.X, [answer])
            driver.batch, driver.settled = ticket.points, False
            driver.search()._take_up(ticket.held)
            driver.tell(*results)
        if not goes_on:
            driver.between_generations |= self.X is None
            driver.settled = True
        elif self.X is None:
            driver.between_generations |= driver.context.n_eval == driver.context.budget.cap
            self._conclude()
        elif driver.context.n_eval == driver.context.budget.cap:
            self._close_batch()
        else:
            driver.settled = True

    def _adopt(self, points: Floats, answer: Answer, row: int) -> None:
        driver, context = self.driver, self.driver.context
        f, violation, G, H = self.crew.task.results(context.space.decode(points), [answer])
        driver.settled = False
        context.n_eval += 1
        scores = driver.adopt(points[0], f.item(), violation.sum(), G, H, row)
        driver.hooks.told(driver.search(), points, scores)

    def _close_batch(self) -> None:
        crew, driver = self.crew, self.driver
        rows = np.array(sorted(crew.kept), dtype=np.int64)
        answers = [crew.kept[row] for row in rows.tolist()]
        f, violation, G, H = crew.task.results(self.X[rows], answers) if answers else _NOTHING
        driver.settled, self.X, crew.kept = False, None, {}
        driver.tell(f, violation, G, H, rows)
        while crew.spare:
            self._adopt(*crew.spare.pop(), row=-1)
        driver.between_generations |= driver.context.n_eval == driver.context.budget.cap
        self._conclude()

    def _conclude(self) -> None:
        self.driver.settled = True  # a callback that raises leaves a state that can be saved
        self.driver.conclude()
        if self.driver.keeper is not None:
            self.driver.keeper.unsaved = True
