"""SciPy's objective, bounds and constraints as a pymoo problem."""

import contextlib
import multiprocessing
import pickle
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from de_variants import _checks
from de_variants._jit import Floats
from de_variants.core.space import Space

EQUALITY_TOLERANCE = 1e-6  # no search could meet an equality exactly


class WithArguments:
    """``func(x, *args)`` as a function of x that can be pickled."""

    def __init__(self, func: Callable[..., Any], args: Sequence[Any]) -> None:
        self.func, self.args = func, args

    def __call__(self, x: Floats) -> Any:
        return self.func(x, *self.args)


@contextlib.contextmanager
def mapper(workers: Any, func: WithArguments) -> Iterator[Callable[..., Any]]:
    """Yield the ``map`` that SciPy's `workers` stands for."""
    if callable(workers) or workers == 1:
        yield workers if callable(workers) else map
        return
    count = None if workers == -1 else _checks.integer("workers", workers, 1)
    try:
        pickle.dumps(func)
    except Exception as error:
        raise TypeError(
            f"with workers={workers}, func and args go to other processes, but they cannot be "
            f"pickled ({error}); define func at the top of a module, or pass a thread pool's map"
        ) from error
    with multiprocessing.Pool(count) as pool:
        yield pool.map


def _limits(bounds: Any) -> Floats:
    if isinstance(bounds, Bounds):
        return np.array(np.broadcast_arrays(bounds.lb, bounds.ub), dtype=float).reshape(2, -1)
    limits = np.array(bounds, dtype=float)
    if limits.ndim != 2 or limits.shape[1] != 2 or not len(limits):
        raise ValueError(f"bounds must be a (min, max) pair for each variable, got {bounds!r}")
    return limits.T.copy()


def _total(inside: Floats, off: Floats) -> Floats:
    return np.maximum(np.hstack([-inside, np.abs(off) - EQUALITY_TOLERANCE]), 0.0).sum(axis=1)


class Objective(Problem):
    """Evaluates as SciPy does: constraints first, and `func` only where they hold."""

    def __init__(
        self, func: WithArguments, bounds: Any, constraints: Any, integrality: Any, vectorized: bool
    ) -> None:
        low, high = _limits(bounds)
        self.func, self.vectorized = func, vectorized
        self.map: Callable[..., Any] = map
        self.constraints = list(
            constraints if isinstance(constraints, list | tuple | set) else [constraints]
        )
        for constraint in self.constraints:
            if not isinstance(constraint, NonlinearConstraint | LinearConstraint | Bounds):
                raise TypeError(
                    "constraints must be NonlinearConstraint, LinearConstraint or Bounds, "
                    f"got {constraint!r}"
                )
        integrality = np.asarray(False if integrality is None else integrality, dtype=bool)
        if integrality.shape not in ((), (1,), low.shape):
            raise ValueError(f"integrality must have shape {low.shape}, got {integrality.shape}")
        self.integrality = np.broadcast_to(integrality, low.shape)
        self.counts = {"nfev": 0, "nit": 0}  # the driver's notes, which a checkpoint holds
        super().__init__(n_var=len(low), n_ieq_constr=int(bool(self.constraints)), xl=low, xu=high)

    def space(self) -> Space:
        """Return the box of the variables."""
        return Space(self, integer=self.integrality)

    def name(self) -> str:
        return getattr(self.func.func, "__name__", type(self.func.func).__name__)

    def values(self, X: Floats) -> Floats:
        """Return `func` at the rows of `X`, which it may change."""
        found = self.func(X.T) if self.vectorized else list(self.map(self.func, X))
        if not self.vectorized and any(value is None for value in found):
            raise TypeError("func must return a number, got None")
        f = np.array(found, dtype=float).ravel()
        if len(f) != len(X):
            wanted = (
                f"shape ({len(X)},) for x of shape {X.T.shape}" if self.vectorized else "a number"
            )
            got = np.shape(found if self.vectorized else found[0])
            raise ValueError(f"func must return {wanted}, got shape {got}")
        self.counts["nfev"] += len(X)
        return f

    def _sides(self, constraint: Any, X: Floats) -> tuple[Floats, Floats, Floats]:
        """Return a constraint's values, a row for each point, with its lower and upper limits."""
        if isinstance(constraint, Bounds):
            values = X
        elif isinstance(constraint, LinearConstraint):
            values = np.asarray(constraint.A @ X.T).T
        elif self.vectorized:
            values = np.array(constraint.fun(X.T.copy()), dtype=float, ndmin=2).T
            values = values.reshape(1, -1) if len(X) == 1 else values
        else:
            values = np.array([np.ravel(constraint.fun(x)) for x in X.copy()], dtype=float)
        fits = all(np.size(b) in (1, values.shape[1]) for b in (constraint.lb, constraint.ub))
        if len(values) != len(X) or not fits:
            raise ValueError(
                f"a constraint gave values of shape {values.T.shape} for {len(X)} point(s), and "
                f"has limits of shape {np.shape(constraint.lb)} and {np.shape(constraint.ub)}"
            )
        low, high = (
            np.resize(b, values.shape[1]).astype(float) for b in (constraint.lb, constraint.ub)
        )
        return values, low, high

    def slacks(self, X: Floats) -> tuple[Floats, Floats]:
        """Return how far each point is inside each inequality, and off each equality."""
        inside, off = [np.empty((len(X), 0))], [np.empty((len(X), 0))]
        for constraint in self.constraints:
            values, low, high = self._sides(constraint, X)
            equal = low == high
            above, below = ~equal & (low > -np.inf), ~equal & (high < np.inf)
            inside += [values[:, above] - low[above], high[below] - values[:, below]]
            off.append(values[:, equal] - low[equal])
        return np.hstack(inside), np.hstack(off)

    def violation(self, X: Floats) -> Floats:
        """Return the total violation of each point."""
        return _total(*self.slacks(X))

    def excesses(self, x: Floats) -> list[Floats]:
        """Return SciPy's ``constr``: by how much `x` misses each component of each constraint."""
        sides = [self._sides(constraint, x[None]) for constraint in self.constraints]
        with np.errstate(invalid="ignore"):
            return [np.maximum(np.fmax(low - v[0], v[0] - high), 0.0) for v, low, high in sides]

    def results(self, X: Floats) -> tuple[Floats, ...]:
        """Return the values; under constraints also the violations, inequalities and equalities."""
        if not self.constraints:
            return (self.values(X),)
        inside, off = self.slacks(X)
        violation, f = _total(inside, off), np.full(len(X), np.inf)
        if (feasible := violation == 0).any():
            f[feasible] = self.values(X[feasible])
        return f, violation, -inside, off

    def evaluate(self, X: Floats, *args: Any, **kwargs: Any) -> dict[str, Floats]:
        """Serve an algorithm's own pymoo evaluator, with the total violation as one constraint."""
        return {key: column[:, None] for key, column in zip("FG", self.results(X), strict=False)}
