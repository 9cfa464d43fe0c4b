"""The box of real numbers that is searched, and its mapping to a problem's own variables."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from pymoo.core.variable import Binary, Choice, Integer, Real

from de_variants._describe import Described
from de_variants._jit import Floats


class Space(Described):
    """A problem's variables as a box.

    An integer's interval is widened by a half at each end, so that rounding gives all its values
    equal shares; members keep their fractions. A `Binary` is an integer from 0 to 1, a `Choice`
    the index of an option. Fixed variables are left out.

    Parameters
    ----------
    problem : Problem
    integer : array of bool, optional
        The variables to round, in place of the problem's ``vtype``.
    discrete : array of bool, optional
        The variables that the host rounds itself.
    choices : array of bool, optional
        The integers that stand for options, besides those of a `Choice`.
    draw : callable, optional
        ``draw(generator, n)`` returns random points, in place of uniform ones.

    Attributes
    ----------
    bounds : ndarray, shape (2, n)
        The lower and upper bounds of the box.
    discrete : ndarray of bool, shape (n,)
        The coordinates in which a small step changes nothing.
    whole : ndarray of bool, shape (n,)
        Those among them that the space rounds itself.
    unordered : ndarray of bool, shape (n,)
        Those among these that stand for three or more options.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        integer: Any = None,
        discrete: Any = False,
        choices: Any = False,
        draw: Callable[[np.random.Generator, int], Floats] | None = None,
    ) -> None:
        self.variables: dict[Any, Any] | None = getattr(problem, "vars", None)
        self.dtype: Any = float
        self._draw = draw
        if self.variables:
            labels = [repr(name) for name in self.variables]
            table = np.array([_row(name, v) for name, v in self.variables.items()], dtype=float)
            low, high, self.integer = table[:, 0], table[:, 1], table[:, 2] > 0
            choices = [isinstance(v, Choice) for v in self.variables.values()]
        else:
            low, high = _array_bounds(problem)
            labels = list(map(str, range(len(low))))
            if isinstance(problem.vtype, type) and np.dtype(problem.vtype).kind in "iub":
                self.dtype = problem.vtype
            whole = self.dtype is not float if integer is None else integer
            self.integer = np.broadcast_to(whole, len(low)).copy()
        self.low = np.where(self.integer, np.ceil(low), low)
        self.high = np.where(self.integer, np.floor(high), high)

        with np.errstate(invalid="ignore", over="ignore"):
            faults = {
                "must be finite": ~np.isfinite(high - low),
                "are reversed": low > high,
                "hold no integer": self.low > self.high,
            }
        for fault, where in faults.items():
            for j in np.flatnonzero(where):
                raise ValueError(
                    f"the bounds of variable {labels[j]} {fault}: [{low[j]}, {high[j]}]"
                )

        varies = self.low < self.high
        self.free = np.flatnonzero(varies) if varies.any() else np.zeros(1, dtype=int)
        margin = 0.5 * self.integer
        self.bounds = np.array([(self.low - margin)[self.free], (self.high + margin)[self.free]])
        self.discrete, self.whole = (self.integer | discrete)[self.free], self.integer[self.free]
        self.unordered = (self.integer & choices & (self.high - self.low > 1))[self.free]
        self.plain = len(self.free) == len(low) and not self.integer.any() and not self.variables

    def _settings(self) -> dict[str, Any]:
        choices = {name: getattr(v, "options", None) for name, v in (self.variables or {}).items()}
        return {"lower": self.low, "upper": self.high, "integer": self.integer, "vars": choices}

    def uniform(self, generator: np.random.Generator, n: int) -> Floats:
        """Return `n` points drawn uniformly from the box, unless a host has its own way."""
        if self._draw is not None:
            return self._draw(generator, n)
        low, high = self.bounds
        return np.minimum(low + generator.random((n, len(low))) * (high - low), high)

    def middle(self) -> tuple[Floats, Floats]:
        """Return the centre of the random points, and the share of each range that they cover."""
        low, high = self.bounds
        centre, extent = low + (high - low) / 2, np.ones(len(low))
        if self._draw is None:
            return centre, extent
        points = self._draw(np.random.default_rng(0), 100)
        extent = np.minimum(extent, 5 * points.std(axis=0) / (high - low))
        return np.where(extent < 1, np.median(points, axis=0), centre), extent

    def numbers(self, points: Floats) -> Floats:
        """Return all variables as numbers, with the integers rounded."""
        if self.plain:
            return np.array(points, dtype=float)
        full = np.tile(self.low, (len(points), 1))
        full[:, self.free] = points
        return np.where(self.integer, np.clip(np.rint(full), self.low, self.high) + 0.0, full)

    def rounded(self, points: Floats) -> Floats:
        """Return `points` with the integers rounded; the same array if there are none."""
        return self.numbers(points)[:, self.free] if self.whole.any() else points

    def decode(self, points: Floats) -> Any:
        """Return `points` as the problem takes them. It is a copy, which a problem may change."""
        if self.plain:
            return points.copy()
        full = self.numbers(points)
        if not self.variables:
            return full.astype(self.dtype, copy=False)
        items = self.variables.items()
        return np.array(
            [
                {k: _value(v, x) for (k, v), x in zip(items, row, strict=True)}
                for row in full.tolist()
            ]
        )

    def encode(self, X: Any, source: str, previous: Floats | None = None) -> Floats:
        """Return the points for the problem's rows `X`, which came from `source`.

        Where the rows still agree with the points `previous`, integers keep their fractions.
        """
        if self.variables:
            if not all(isinstance(row, Mapping) and set(row) == set(self.variables) for row in X):
                raise ValueError(f"{source} must give dicts with the keys {list(self.variables)}")
            X = [[_number(source, v, row[k]) for k, v in self.variables.items()] for row in X]
        full = np.array(X, dtype=float, ndmin=2)
        if full.ndim != 2 or full.shape[1] != len(self.low):
            raise ValueError(f"{source} must have shape (n, {len(self.low)}), got {full.shape}")
        margin = self.integer * (0.5 + 0.5 * (full != np.rint(full))) if self.integer.any() else 0.0
        for i, j in np.argwhere(~((self.low - margin <= full) & (full <= self.high + margin))):
            raise ValueError(
                f"row {i} of {source} is outside the bounds: variable {j} is {full[i, j]}, "
                f"not in [{self.low[j]}, {self.high[j]}]"
            )
        points = full if self.plain else np.clip(full[:, self.free], *self.bounds)
        if previous is not None:
            points = np.where(self.numbers(previous)[:, self.free] == points, previous, points)
        return np.ascontiguousarray(points)


def _array_bounds(problem: Problem) -> tuple[Floats, Floats]:
    if problem.xl is None or problem.xu is None:
        raise ValueError("the problem has no bounds: give it finite xl and xu")
    low, high = (np.array(b, dtype=float, ndmin=1) for b in (problem.xl, problem.xu))
    if problem.n_var < 1 or not low.shape == high.shape == (problem.n_var,):
        raise ValueError(
            f"xl and xu must hold one bound for each of the n_var={problem.n_var} variables, "
            f"got shapes {low.shape} and {high.shape}"
        )
    return low, high


def _row(name: Any, variable: Any) -> tuple[float, float, bool]:
    """Return a variable's bounds, and whether it is an integer."""
    if isinstance(variable, Binary):
        return 0, 1, True
    if isinstance(variable, Choice):
        if variable.options is None or not len(variable.options):
            raise ValueError(f"variable {name!r} has no options")
        return 0, len(variable.options) - 1, True
    if not isinstance(variable, Real | Integer):
        raise TypeError(
            f"variable {name!r} must be Real, Integer, Binary or Choice, got {variable!r}"
        )
    low, high = variable.bounds
    if low is None or high is None:
        raise ValueError(f"variable {name!r} needs both bounds, got {variable.bounds}")
    return low, high, isinstance(variable, Integer)


def _value(variable: Any, number: float) -> Any:
    return variable.options[int(number)] if isinstance(variable, Choice) else variable.vtype(number)


def _number(source: str, variable: Any, value: Any) -> float:
    if not isinstance(variable, Choice):
        return float(value)
    for index, option in enumerate(variable.options):
        if option is value or np.array_equal(option, value):
            return index
    raise ValueError(f"{source} holds {value!r}, which is not one of {list(variable.options)}")
