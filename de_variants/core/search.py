"""The search as arrays: its settings, its state, and the two steps that every host drives."""

import functools
import inspect
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.repair import NoRepair

from de_variants import _checks
from de_variants._describe import describe
from de_variants._jit import Floats, Ints
from de_variants.core import start
from de_variants.core.budget import Budget
from de_variants.core.space import Space
from de_variants.operators import random
from de_variants.operators.comparison import (
    SERIAL,
    UNEVALUATED,
    VIOLATION,
    better,
    ranking,
    relax,
    score,
)
from de_variants.operators.diversity import diversity
from de_variants.operators.donors import NO_ROWS
from de_variants.sizing import Scheduled, Sizing

NO_VALUES = np.empty(0)


def _read_defaults(cls: type) -> dict[str, Any]:
    """Return the keywords that a class takes, with their defaults."""
    found: dict[str, Any] = {}
    for base in cls.__mro__[:-1]:
        if "__init__" in vars(base):
            _, *parameters = inspect.signature(vars(base)["__init__"]).parameters.values()
            for p in parameters:
                if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
                    found.setdefault(p.name, p.default)
    return found


_defaults: Callable[[Any], dict[str, Any]] = functools.cache(_read_defaults)
PYMOO_KEYWORDS = frozenset(_defaults(Algorithm))


class Search(Algorithm):
    """A population of points in a box.

    A subclass supplies `_propose`, which returns a batch of points, and `_learn`, which takes
    their scores. A host calls `_ask` and `_tell`, which add what all algorithms share: the first
    sample, repair, the exact budget and the best point ever seen.
    """

    # pymoo's own attributes, which its `setup` fills.
    problem: Any
    display: Any
    output: Any
    archive: Any
    history: Any
    is_initialized: bool
    # The members, a row each; `operators.comparison` describes the scores.
    X: Floats
    _scores: Floats
    _traits: Floats

    _least_size = 4
    _least_default_size = 0  # a host may raise it, to keep its workers busy
    _n_traits = 0  # numbers that each member carries, in the columns of `_traits`
    _sizing_settings: tuple[str, ...] = ()  # the keywords that a `sizing` would override
    _may_converge = False  # whether a host may stop the run long before its budget is spent
    _needs_whole_batch = False  # whether a host should wait for the last results of this batch
    sizing: Sizing | None = None

    def __init__(
        self,
        *,
        pop_size: int | None = None,
        sampling: Any = None,
        repair: Any = None,
        max_evals: int | None = None,
        **kwargs: Any,
    ) -> None:
        if not PYMOO_KEYWORDS.issuperset(kwargs):
            _checks.keywords(type(self).__name__, kwargs, _defaults(type(self)))
        super().__init__(**kwargs)
        if not (repair is None or callable(repair)):
            raise TypeError(f"repair must be a pymoo Repair, got {repair!r}")
        self.pop_size = _checks.optional_integer("pop_size", pop_size, self._least_size)
        self.sampling = start.checked_sampling(sampling)
        self.repair: Any = None if type(repair) is NoRepair else repair
        self.max_evals = _checks.optional_integer("max_evals", max_evals, 1)

    def _set_sizing(self, sizing: Sizing | None) -> None:
        """Check and store a policy; call it once the other settings are in place."""
        if not isinstance(sizing, Sizing | None):
            raise TypeError(f"sizing must be a policy such as LinearReduction(), got {sizing!r}")
        defaults = _defaults(type(self))
        changed = [name for name in self._sizing_settings if getattr(self, name) != defaults[name]]
        if sizing and changed:
            raise ValueError(f"{changed[0]} sets the default policy, so it cannot go with sizing=")
        self.sizing = sizing
        self._policy = sizing or self._default_sizing()
        if self._policy and (least := self._policy._least()):
            _checks.integer(f"the final size of {self._policy}", least, self._least_size)
            if self.pop_size and (sizing or changed):
                _checks.integer(f"pop_size for {self._policy}", self.pop_size, least)

    def _settings(self) -> dict[str, Any]:
        """Return the settings that differ from their defaults, so later keywords change nothing."""
        defaults = _defaults(type(self))
        return {
            name: value
            for name, value in vars(self).items()
            if not (name.startswith(("_", "checkpoint")) or name in self._not_settings)
            and (name not in defaults or describe(value) != describe(defaults[name]))
        }

    _not_settings = PYMOO_KEYWORDS | {"problem", "random_state", "history", "data", "n_iter"}
    _not_settings |= {"is_initialized", "start_time"}
    _policy: Sizing | None = None

    # What a subclass supplies

    def _default_size(self) -> int:
        """Return the paper's population size."""
        return 100

    def _default_sizing(self) -> Sizing | None:
        return None

    def _first_size(self) -> int:
        least = max(self._least_size, self._least_default_size)
        return self.pop_size or start.fitted_size(
            self._default_size(), self._budget.evaluations, least
        )

    @property
    def _shrinks_by_budget(self) -> bool:
        """Whether the algorithm has run its course at the end of its budget."""
        return isinstance(self._policy, Scheduled)

    def _doubles_needed(self, size: int) -> float:
        """Return about how many numbers a run holds at its peak."""
        return size * (6.0 * self._n_var + 30)

    def start(self) -> None:
        """Set up the algorithm's own state. The first population has just been evaluated."""

    def _propose(self) -> Floats:
        """Return the next batch, as a new array."""
        raise NotImplementedError

    def _learn(self, points: Floats, scores: Floats) -> bool:
        """Take the scores of the batch, and tell whether that ends the generation."""
        raise NotImplementedError

    # What users watch

    @property
    def size(self) -> int:
        """The current number of members."""
        return len(self.X)

    @property
    def diversity(self) -> float:
        """The members' mean absolute distance from their median (Eqs. 8 and 9 of PR-DE)."""
        return diversity(self.X)

    @property
    def progress(self) -> float:
        """The share of the run that has passed, from 0 to 1, by whichever limit is nearest."""
        if self._budget.only_evaluations:  # the usual case needs no clock
            return min(self._n_eval / self._budget.evaluations, 1.0)
        return self._budget.progress(self._n_eval, self.n_iter, time.time() - self.start_time)

    # What subclasses share

    def _keep(self, rows: Ints) -> None:
        """Make `rows` the population, in that order."""
        self.X, self._scores = self.X.take(rows, axis=0), self._scores.take(rows, axis=0)
        if self._n_traits:
            self._traits = self._traits.take(rows, axis=0)

    def _sizing_progress(self) -> float:
        return self.progress

    def _resize(self) -> None:
        """Apply the sizing policy."""
        if len(self.X) > self._final_size:
            assert self._policy is not None
            rows = self._policy._survivors(
                self._sizing_state, self.X, self._scores, self._sizing_progress()
            )
            if rows is not None:
                self._keep(rows)

    @property
    def _best_serial(self) -> float:
        """The number of the best evaluation; it changes exactly when a better point is found."""
        return self._best.item(SERIAL)

    # What hosts call

    def _begin(self) -> None:
        """Check the problem and draw the first sample. Nothing is evaluated."""
        if self.problem.n_obj != 1:
            raise ValueError(
                f"{type(self).__name__} minimises 1 objective, but the problem has "
                f"n_obj={self.problem.n_obj}"
            )
        self._policy = self.sizing or self._default_sizing()  # a setting may have been assigned
        self._space = Space(self.problem)
        self._bounds = self._space.bounds
        self._n_var = self._bounds.shape[1]
        self._budget = Budget(self.termination, self.max_evals, self.problem.n_var)
        self._rng = random.new_state(self.random_state)
        self._n_eval = int(self.evaluator.n_eval)
        self._serial = 0
        self._epsilon = 0.0
        self.n_iter, self.start_time = 1, time.time()

        self.X, self._known = self._first_sample()
        self._scores = np.tile(UNEVALUATED, (self.size, 1))
        self._traits = np.zeros((self.size, self._n_traits))
        self._best_x, self._best = np.zeros((1, self._n_var)), np.array([UNEVALUATED])
        self._batch: Floats | None = None

    def _first_sample(self) -> tuple[Floats, list[Individual]]:
        """Return the first points, and the individuals of those that are already evaluated."""
        sample = self.sampling
        size = self._first_size() if sample is None or callable(sample) else len(sample)
        start.check_memory(size, self._n_var, self._doubles_needed(size))
        if sample is None:
            return self._space.uniform(self.random_state, size), []
        if callable(sample):
            sample = sample(self.problem, size, random_state=self.random_state)
        rows, known = start.split(sample, self.evaluator.skip_already_evaluated)
        points = self._space.encode(rows, "sampling")
        _checks.integer("the number of points in sampling", len(points), self._least_first_size())
        return points, known

    def _least_first_size(self) -> int:
        return self._least_size

    def _room(self, wanted: int) -> int:
        """Return how many of `wanted` evaluations the budget allows; all, once it is spent."""
        left = self._budget.cap - self._n_eval
        return int(left) if 0 < left < wanted else wanted

    def _ask(self) -> Floats:
        """Return the points to evaluate; the same ones until they are told."""
        batch, known = self._batch, len(self._known)
        if batch is None:
            batch = self._propose() if self.is_initialized else self.X.copy()
            if self.repair is not None and known < len(batch):
                batch[known:] = self._repaired(batch[known:])
            self._batch = batch
        if self._n_eval + len(batch) <= self._budget.cap:
            return batch
        return batch[: known + self._room(len(batch) - known)]

    def _repaired(self, points: Floats) -> Floats:
        pop = Population.new(X=self._space.decode(points))
        pop = self.repair(self.problem, pop, random_state=self.random_state, algorithm=self)
        return self._space.encode(pop.get("X"), "the repair's result", points)

    def _tell(self, f: Floats, cv: Floats = NO_VALUES, rows: Ints = NO_ROWS) -> tuple[Floats, bool]:
        """Take the results of the batch's `rows` (by default its first); the rest are lost.

        Returns the scores, and whether the generation has ended.
        """
        points, self._batch = self._batch, None
        assert points is not None
        if not self.is_initialized:
            self._first_seconds = time.time() - self.start_time  # before any kernel is compiled
        scores = self._score(points, f, cv, rows)
        self._n_eval += len(f)
        if self.is_initialized:
            return scores, self._learn(points, scores)
        self._n_eval -= len(self._known)
        self.X, self._scores, self._known = points.copy(), scores.copy(), []
        self._final_size = math.inf
        if self._policy is not None:
            self._sizing_state = self._policy._start(self.X, self._least_size)
            self._final_size = self._sizing_state["last"]
        self.start()
        self.is_initialized = True
        return scores, True

    def _score(self, points: Floats, f: Floats, cv: Floats, rows: Ints) -> Floats:
        scores = np.empty((len(points), len(UNEVALUATED)))
        score(points, rows, f, cv, self._serial, self._best_x, self._best, scores)
        self._serial += len(f)
        if self._epsilon:
            relax(scores, self._epsilon)
        return scores

    def _tolerate(self, epsilon: float) -> None:
        """From now on, count violations up to `epsilon` as none. The best point stays strict."""
        if epsilon != self._epsilon and math.isfinite(epsilon):
            self._epsilon = epsilon
            relax(self._scores, epsilon)

    def _adopt(self, point: Floats, f: float, cv: float, row: int = -1) -> None:
        """Take in a result that is not part of the current batch.

        A late trial, from `row` of an earlier batch, meets the member that is now in that row.
        Any other point meets the worst member, as do all while some member has no value.
        """
        points = point.reshape(1, -1).copy()
        scores = self._score(points, np.array([f]), np.array([cv]), NO_ROWS)
        rival = ranking(self._scores)[-1]
        if row >= 0 and self._scores[rival, VIOLATION] < math.inf:
            rival = row % len(self.X)
        if better(scores, 0, self._scores, rival):
            self.X[rival], self._scores[rival] = points[0], scores[0]
