"""The driver: it stands between a search and a host, and owns what every run shares."""

import math
import time
import weakref
from typing import Any, Protocol

import numpy as np

from de_variants._jit import Floats, Ints
from de_variants.core.constraints.handling import Handling
from de_variants.core.context import Context
from de_variants.core.gains import FIRST_SAMPLE, OUT_OF_TURN, Gains
from de_variants.core.record import Record
from de_variants.core.search import Search
from de_variants.core.state import declarations, restore, state_of, stored
from de_variants.core.trace import Trace
from de_variants.operators.comparison import (
    CONSTRAINTS,
    SERIAL,
    VIOLATION,
    better,
    ranking,
    relax,
    score,
)
from de_variants.operators.donors import NO_ROWS

NO_VALUES = np.empty(0)


class Hooks:
    """What a host does around each batch and generation. Here, nothing."""

    amends = False  # whether to call `amend`
    over = False  # whether the last generation has ended the run

    def begin_generation(self, search: Any) -> None:
        """A generation is about to be proposed."""

    def amend(self, search: Any, points: Floats) -> None:
        """Change new points in place, before they are handed out."""

    def told(self, search: Any, points: Floats, scores: Floats) -> None:
        """The search has learnt from a batch."""

    def end_generation(self, search: Any) -> None:
        """A generation is complete."""


class Recorder(Protocol):
    """What the driver needs of a checkpoint's keeper."""

    lock: Any
    unsaved: bool
    replays: bool

    def hold(self, driver: "Driver") -> None: ...
    def note(self, driver: "Driver", points: Floats, scores: Floats) -> None: ...
    def save_if_due(self, driver: "Driver") -> None: ...
    def save_answers(self, driver: "Driver", at_once: bool) -> float: ...
    def close(self, driver: "Driver", broken: bool) -> None: ...


class Driver:
    """Runs a search in batches: `ask`, evaluate, `tell`, `conclude`.

    It adds what all searches share: the first sample, the exact budget, the scores, the best
    point, the trace and the checkpoint. A point of the batch that is not told is lost, and ranks
    last. `adopt` takes a result from outside the batch. `core.tickets` builds on both to hand
    out single points.

    The search holds its driver, which refers back weakly so that a dropped run is freed at once.
    A host must therefore keep the search.

    Parameters
    ----------
    search : Search
        It has joined `context`.
    context : Context
    first : ndarray
        The first sample.
    free : int
        How many of its first rows are already evaluated. They are told, but cost nothing.
    hooks : Hooks

    Attributes
    ----------
    batch : ndarray or None
        The points that await their results.
    handling : Handling or None
        What stands between the search and its results, with ``constraint_handling="adaptive"``.
    started : bool
        Whether the first sample has been told.
    between_generations : bool
    settled : bool
        False from the moment a step changes the state until the step is complete.
    notes : dict
        The host's own counts, which the checkpoint holds.
    gains : Gains or None
        Kept for a search that is made of several, and declares the present one as its ``phase``.
    """

    batch: Floats | None = stored("batch")
    between_generations: bool = stored("between_generations")
    generations: int = stored("generations")  # completed ones
    epsilon: float = stored("epsilon")
    handling: Handling | None = stored("handling")
    notes: dict[str, int] = stored("notes")
    keeper: Recorder | None
    search: Any  # a weak reference

    def __init__(
        self, search: Search, context: Context, first: Floats, free: int = 0,
        hooks: Hooks | None = None,
    ) -> None:  # fmt: skip
        self.search, self.context, self.hooks = weakref.ref(search), context, hooks or Hooks()
        self.batch, self.free = None, free
        self.started, self.between_generations, self.settled = False, True, True
        self.generations, self.epsilon, self.notes = 0, 0.0, {}
        self.start_time = time.time()
        self.course, self.keeper, self.handling = Trace(), None, None
        search._populate(first)
        self.gains = Gains(context.best) if "phase" in declarations(type(search)) else None

    # One batch

    def ask(self) -> Floats:
        """Return the points to evaluate, as far as the budget goes; the same until `tell`."""
        context, batch, free = self.context, self.batch, self.free
        if self.keeper is not None and self.keeper.lock is None:
            self.keeper.hold(self)
        if batch is None:
            search, self.settled, begins = self.search(), False, self.between_generations
            if begins:
                self.between_generations, context.n_gen = False, self.generations + 1
                if not self.started:
                    self.start_time = time.time()
                self.hooks.begin_generation(search)
            if self.handling is not None:
                batch = self.handling.propose(search, begins)
            else:
                batch = search._propose() if self.started else search.X.copy()
            if self.hooks.amends:
                self.hooks.amend(search, batch[free:])
            self.batch, self.settled = batch, True
        if context.n_eval + len(batch) <= context.budget.cap:
            return batch
        return batch[: free + context.room(len(batch) - free)]

    def tell(
        self,
        f: Floats,
        violation: Floats = NO_VALUES,
        G: Floats | None = None,
        H: Floats | None = None,
        rows: Ints = NO_ROWS,
        *,
        seconds: float | None = None,
    ) -> None:
        """Close the batch with the results that there are. `conclude` must follow.

        Parameters
        ----------
        f, violation : ndarray, shape (k,)
            The values, and the total violations by the host's own rule; empty for none.
        G, H : ndarray, shape (k, m), optional
            The value of each inequality and each equality.
        rows : ndarray of int, shape (k,)
            The rows of the batch to which the results belong; by default its first k.
        seconds : float, optional
            The time that the run has taken; by default the clock is read.
        """
        context, search, points = self.context, self.search(), self.batch
        assert points is not None
        self.batch, self.settled = None, False
        context.seconds = time.time() - self.start_time if seconds is None else seconds
        scores = self._score(points, f, violation, G, H, rows)
        context.n_eval += len(f) - self.free
        if self.gains is not None and self.gains.serial != context.best_serial:
            self.gains.note(context.n_eval, context.best, search._finder(scores) or self.phase)
        if self.keeper is not None:
            self.keeper.note(self, points, scores)
        if self.handling is not None:
            ended = self.handling.learn(search, points, scores)
        elif self.started:
            ended = search._learn(points, scores)
        else:
            self.free, members = 0, (points.copy(), scores.copy())
            is_asked = search.constraint_handling == "adaptive" and not search._handles_constraints
            if is_asked and context.constrained:
                self.handling = Handling(context, *members)
            search._take_over(*members)
            self.started = ended = True
        self.between_generations = ended or context.n_eval == context.budget.cap
        self.hooks.told(search, points, scores)

    def conclude(self) -> None:
        """After `tell`: end the generation if it is complete, and save if that is due."""
        if self.between_generations:
            context, search, course = self.context, self.search(), self.course
            self.generations += 1
            if context.n_eval >= course.due or len(search.X) != course.size:
                course.add(context.n_eval, context.best, search.X)
            self.hooks.end_generation(search)
            context.n_gen += 1
        self.settled = True
        if self.keeper is not None:
            self.keeper.save_if_due(self)

    def begin_generation(self) -> None:
        """Begin a generation unless one is under way, as a result has come before any `ask`."""
        if self.between_generations:
            self.between_generations, self.context.n_gen = False, self.generations + 1
            self.hooks.begin_generation(self.search())

    def close(self, broken: bool = False) -> None:
        """Save what is unsaved and free the checkpoint; `broken` after an exception."""
        if self.keeper is not None:
            self.keeper.close(self, broken)

    def __enter__(self) -> "Driver":
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self.close(broken=kind is not None)

    # Scores

    def _score(
        self, points: Floats, f: Floats, cv: Floats, G: Floats | None, H: Floats | None, rows: Ints
    ) -> Floats:
        context = self.context
        if G is None and H is None and context.best.size == CONSTRAINTS:
            scores = np.empty((len(points), CONSTRAINTS))
        else:
            scores = self._blank_scores(len(points), G, H, rows if len(rows) else slice(len(f)))
        best_x, best = context.best_x, context.best
        if context.error is not None:  # under noise a lucky result is not the best
            best_x, best = best_x.copy(), best.copy()
        score(points, rows, f, cv, context.serial, best_x, best, scores)
        context.serial += len(f)
        if self.epsilon:
            relax(scores, self.epsilon)
        return scores

    def _blank_scores(self, count: int, G: Floats | None, H: Floats | None, rows: Any) -> Floats:
        """Return scores that hold only the constraints. All scores widen to take new ones."""
        context, search = self.context, self.search()
        n_G, n_H = (0 if values is None else values.shape[1] for values in (G, H))
        end = CONSTRAINTS + context.n_inequalities
        more = [end] * (CONSTRAINTS + n_G - end)
        more += [context.best.size] * (end + n_H - context.best.size)
        if more:
            context.best = np.insert(context.best, more, math.nan, axis=1)
            search._scores = np.ascontiguousarray(np.insert(search._scores, more, math.nan, axis=1))
            context.n_inequalities, context.constrained = max(context.n_inequalities, n_G), True
        scores = np.full((count, context.best.size), math.nan)
        if n_G:
            context.inequalities(scores)[rows, :n_G] = G
        if n_H:
            context.equalities(scores)[rows, :n_H] = H
        return scores

    def tolerate(self, epsilon: float) -> None:
        """From now on, count violations up to `epsilon` as none. The best point stays strict."""
        if epsilon != self.epsilon and math.isfinite(epsilon):
            self.epsilon = epsilon
            relax(self.search()._scores, epsilon)

    def adopt(
        self, point: Floats, f: float, violation: float = 0.0, G: Floats | None = None,
        H: Floats | None = None, row: int = -1,
    ) -> Floats:  # fmt: skip
        """Take in a result that is not part of the current batch, once the run has started.

        A late trial, from `row` of an earlier batch, meets the member that is now in that row.
        Any other point meets the worst member, as do all while some member has no value. Returns
        the point's score, as a matrix of one row.
        """
        search, points = self.search(), point.reshape(1, -1).copy()
        scores = self._score(points, np.array([f]), np.array([violation]), G, H, NO_ROWS)
        if self.gains is not None:
            self.gains.note(self.context.n_eval, self.context.best, OUT_OF_TURN)
        rival = ranking(search._scores)[-1]
        if row >= 0 and search._scores[rival, VIOLATION] < math.inf:
            rival = row % len(search.X)
        handling = self.handling
        own = search._ordered(scores) if handling is None else handling.order(self.context, scores)
        if better(own, 0, search._scores, rival):
            search.X[rival], search._scores[rival] = points[0], own[0]
        return scores

    # What hosts read

    def members(self) -> tuple[Floats, Floats]:
        """Return the members and their scores. One with no result has a negative SERIAL."""
        search = self.search()
        return search.X, search._scores

    def closeness(self) -> float | None:
        """Return the search's own measure of convergence, if it has one; from 1 on it is over."""
        return self.search()._closeness()

    @property
    def needs_whole_batch(self) -> bool:
        """Whether to wait for the batch's last results. A late trial could not be repaired."""
        return self.handling is not None or self.search()._needs_whole_batch()

    @property
    def exhausted(self) -> bool:
        """Whether the search has tried every point that there is."""
        return self.started and self.search()._exhausted

    def living(self) -> list[int]:
        """Return the serial numbers of the members, of those that may yet be, and of the best."""
        search = self.search()
        others = search._candidates()
        if self.handling is not None:
            others = self.handling.candidates(others)
        serials = np.r_[search._scores[:, SERIAL], others[:, SERIAL]]
        return [*serials.astype(int).tolist(), int(self.context.best_serial)]

    def trace(self) -> Floats:
        """Return the course of the run up to now, with the columns of `core.trace`."""
        return self.course.up_to(self.context.n_eval, self.context.best, self.search().X)

    @property
    def phase(self) -> str:
        """Which of the search's own searches has proposed the current batch, if it says."""
        return self.search().phase if self.started and self.gains else FIRST_SAMPLE

    def record(self) -> Record:
        """Return the trace and the gains up to now."""
        gains = None if self.gains is None else self.gains.state(self.course.offset)
        names = (cls.__name__ for cls in type(self.search()).__mro__)
        name = next(name for name in names if name[0] != "_")
        return Record(name, self.trace(), gains, self.context.error)

    # Declared state

    def state(self) -> dict[str, Any]:
        """Return the declared state of the run and of its search. Arrays are not copied."""
        search = self.search()
        run = state_of(self.context) | state_of(self)
        run |= {"generator": search.random_state.bit_generator.state, "trace": self.course.table()}
        run |= {} if self.gains is None else {"gains": self.gains.state()}
        return {"run": run, "search": state_of(search), "revision": search._revision}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from what `state` returned."""
        search, context, run = self.search(), self.context, state["run"]
        restore(context, run)
        restore(self, run)
        search.random_state.bit_generator.state = run["generator"]
        self.course, self.start_time = Trace(run["trace"]), time.time() - context.seconds
        self.gains = None if self.gains is None else Gains(context.best, run.get("gains"))
        self.started, self.settled, self.free = True, True, 0
        context.constrained |= context.best.size > CONSTRAINTS
        search._join(context)
        if state["revision"] == search._revision:
            restore(search, state["search"])
            search._resumed()
        else:
            self.batch, self.between_generations, context.starts = None, True, 0
            search._take_over(state["search"]["members"], state["search"]["scores"])

    def opening(self) -> dict[str, Any]:
        """In place of `state`, return what there is while the first sample is being evaluated."""
        search = self.search()
        return {
            "members": search.X,
            "batch": self.batch,
            "generator": search.random_state.bit_generator.state,
            "rng": self.context.rng,
            "notes": self.notes,
            "seconds": time.time() - self.start_time,
        }

    def reopen(self, opening: dict[str, Any]) -> None:
        """Go on from what `opening` returned, in a run that has just been set up."""
        search = self.search()
        search.X[:] = opening["members"]
        self.ask()
        self.batch, self.notes, self.context.rng[:] = (
            opening[k] for k in ("batch", "notes", "rng")
        )
        search.random_state.bit_generator.state = opening["generator"]
        self.start_time = time.time() - opening["seconds"]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "search": self.search()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, search=weakref.ref(state["search"]))
