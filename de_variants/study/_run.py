"""One run of any pymoo algorithm, scored from the outside by watching its problem."""

import copy
import functools
import math
import random
import time
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem
from pymoo.termination.max_eval import MaximumFunctionCallTermination

from de_variants._jit import Floats, Ints, allocating_kernel
from de_variants.core.points import violation
from de_variants.core.search import Search
from de_variants.operators.diversity import diversity
from de_variants.problems._base import Benchmark
from de_variants.study._store import Outcome, pack

_BUFFER = 1 << 17  # coordinates that may wait to be scored


class Task(NamedTuple):
    """A problem with the rules under which it is run."""

    problem: Problem
    budget: int
    optimum: float | None
    zero_threshold: float | None


class _Finished(BaseException):
    """Ends a run from inside its objective, past any ``except Exception``."""


@functools.lru_cache(maxsize=64)
def _trace_marks(budget: int) -> Ints:
    """Return the evaluation counts of a trace, spread both evenly and logarithmically."""
    count = min(50, max(10, budget // 200))
    marks = np.r_[np.geomspace(1, budget, count), np.linspace(1, budget, count)]
    return np.unique(marks.round().astype(np.int64))


@allocating_kernel
def _scan(
    X: Floats, f: Floats, cv: Floats, xl: Floats, xu: Floats, best: Floats, goal: float
) -> tuple[Floats, int]:
    """Update `best` (value, violation); return the running best, and its row or -1.

    Points outside the bounds do not count, and the scan ends at a value below `goal`.
    """
    running, row = np.empty(len(f)), -1
    for i in range(len(f)):
        if cv[i] < best[1] or (cv[i] <= 0 and f[i] < best[0]):
            inside = True
            for j in range(X.shape[1]):
                inside &= xl[j] <= X[i, j] <= xu[j]
            if inside:
                best[1] = cv[i]
                if cv[i] <= 0 and -math.inf < f[i] < best[0]:
                    best[0], row = f[i], i
        running[i] = best[0]
        if best[0] < goal:
            return running[: i + 1], row
    return running, row


class _Scorer:
    """Stands in for ``Problem.evaluate``. It scores batches many at a time, which is cheaper."""

    def __init__(self, task: Task, problem: Problem, algorithm: Algorithm) -> None:
        self.problem, self.algorithm, self.budget = problem, algorithm, task.budget
        self.goal = -math.inf
        if task.optimum is not None and task.zero_threshold is not None:
            self.goal = task.optimum + task.zero_threshold
        self.numeric = getattr(problem, "vars", None) is None
        # Our algorithms hand over a copy, and our problems leave it as it is.
        self.untouched = isinstance(algorithm, Search) and isinstance(problem, Benchmark)
        self.waiting: list[tuple[Any, dict[str, Any]]] = []
        self.asked = self.scored = 0
        self.finished = False
        self.best, self.x = np.array([math.inf, math.inf]), np.empty(0)
        self.marks = _trace_marks(task.budget)
        self.trace = np.empty(len(self.marks))
        self.population: list[tuple[float, float, float]] = []
        self.look_every = task.budget // min(50, max(3, task.budget // 1000))
        self.next_look = self.next_pause = 1

    def evaluate(self, X: Any, *args: Any, **kwargs: Any) -> Any:
        if self.asked >= self.next_pause:
            self._pause()
        points = X if self.untouched else np.array(X, ndmin=1 + self.numeric)
        result = out = self.problem.evaluate(X, *args, **kwargs)
        if not isinstance(out, dict):
            present = (True, self.problem.n_ieq_constr, self.problem.n_eq_constr)
            names = kwargs.get("return_values_of") or [
                name for name, count in zip("FGH", present, strict=True) if count
            ]
            out = dict(zip(names, out if len(names) > 1 else [out], strict=True))
        self.waiting.append((points, out))
        self.asked += len(points)
        if self.asked >= self.budget:  # nothing that the algorithm does now can count
            self._finish()
        return result

    def _finish(self) -> None:
        self.finished, self.next_pause = True, 0
        raise _Finished

    def _pause(self) -> None:
        if self.finished:  # the algorithm has swallowed the first signal
            self._finish()
        if self.asked >= self.next_look:
            self._look()
        room = _BUFFER // self.problem.n_var
        if self.asked >= self.scored + room // 2:
            self._score()
            if self.best[0] < self.goal:
                self._finish()
        self.next_pause = min(self.next_look, self.scored + room)

    def _look(self) -> None:
        """Note the size and the diversity of the population, if there is one."""
        self.next_look = self.asked + self.look_every
        algorithm, at = self.algorithm, min(self.asked, self.budget)
        if isinstance(algorithm, Search):
            self.population.append((at, algorithm.size, algorithm.diversity))
        elif algorithm.pop is not None and len(algorithm.pop):
            X = algorithm.pop.get("X")
            spread = diversity(X.astype(float)) if X.ndim == 2 and self.numeric else math.nan
            self.population.append((at, len(X), spread))

    def _score(self) -> None:
        waiting, self.waiting = self.waiting, []
        if not waiting or self.best[0] < self.goal:
            return
        problem, left = self.problem, self.budget - self.scored
        f = np.concatenate([out["F"] for _, out in waiting], axis=None, dtype=float)[:left]
        cv = np.zeros(len(f))
        if problem.n_constr:
            cv = np.concatenate([violation(out, len(X)) for X, out in waiting])[:left]
        X, xl, xu = np.empty((len(f), 0)), np.empty(0), np.empty(0)
        if self.numeric:
            X = np.concatenate([X for X, _ in waiting], dtype=float, casting="unsafe")
            xl, xu = np.full(problem.n_var, -math.inf), np.full(problem.n_var, math.inf)
            if problem.has_bounds():
                xl[:], xu[:] = problem.xl, problem.xu
            if problem.vtype is int:  # a fraction is no solution
                cv[(X[: len(f)] % 1 != 0).any(axis=1)] = math.inf
        running, row = _scan(np.ascontiguousarray(X), f, cv, xl, xu, self.best, self.goal)
        if row >= 0:
            self.x = X[row].copy()
        first = self.marks.searchsorted(self.scored, side="right")
        self.trace[first:] = running.take(self.marks[first:] - self.scored - 1, mode="clip")
        self.scored += len(running)

    def outcome(self, seconds: float) -> Outcome:
        self._score()
        if not self.scored:
            raise RuntimeError("the algorithm never called Problem.evaluate")
        if not self.population or self.population[-1][0] < self.scored:
            self._look()
        arrays = pack(self.x), pack(np.array([self.marks, self.trace]).T), pack(self.population)
        return Outcome(self.best[0], self.best[1], self.scored, seconds, None, *arrays)


def _fresh(problem: Problem, seed: int) -> Problem:
    """Return a problem that no other run has touched, so that the order of runs is irrelevant."""
    if isinstance(problem, Benchmark):
        return problem.for_run(seed)
    fresh, runner = object.__new__(type(problem)), problem.elementwise_runner
    memo = {id(problem): fresh, id(runner): runner}  # a copy of the runner would lose its pool
    for name, value in vars(problem).items():
        try:
            vars(fresh)[name] = copy.deepcopy(value, memo)
        except (TypeError, NotImplementedError, RuntimeError):  # a lock, a file or a pool is shared
            vars(fresh)[name] = value
    return fresh


def run_once(algorithm: Algorithm, task: Task, seed: int) -> Outcome:
    """Run a copy of `algorithm`. An exception becomes the outcome's `failure`."""
    start = time.perf_counter()
    try:
        algorithm, problem = copy.deepcopy(algorithm), _fresh(task.problem, seed)
        if not isinstance(problem, Benchmark):
            np.random.seed(seed)  # for objectives that draw from the global generators
            random.seed(seed)
        scorer = _Scorer(task, problem, algorithm)
        watched = object.__new__(type(problem))
        watched.__dict__.update(problem.__dict__, evaluate=scorer.evaluate)
        termination = MaximumFunctionCallTermination(task.budget)
        try:
            algorithm.setup(watched, termination=termination, seed=seed)
            algorithm.run()
        except (_Finished, Exception):  # compiled optimizers wrap it in an error of their own
            if not scorer.finished:
                raise
        outcome = scorer.outcome(time.perf_counter() - start)
        scorer.algorithm = None  # break the cycle, so that memory is freed at once
        return outcome
    except (Exception, SystemExit) as error:
        return failed(error, time.perf_counter() - start)


def failed(error: BaseException, seconds: float = 0.0) -> Outcome:
    """Return the outcome of a run that raised `error`."""
    return Outcome(seconds=seconds, failure=f"{type(error).__name__}: {error}")
