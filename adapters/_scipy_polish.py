"""Polishing that calls the objective only inside the bounds, the constraints and the budget."""

import contextlib
import math
import warnings
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from de_variants._jit import Floats
from de_variants.adapters._scipy_problem import Objective


class _Stop(Exception):
    """Polishing cannot go on."""


class Polisher:
    """Improves the real variables of `x`. The best feasible point seen is kept in `x` and `fun`."""

    def __init__(self, objective: Objective, x: Floats, fun: float, maxfev: float) -> None:
        self.objective, self.x, self.fun, self.maxfev = objective, x, fun, maxfev
        self.jac: Floats | None = None
        self.low = np.where(objective.integrality, x, objective.xl)
        self.high = np.where(objective.integrality, x, objective.xu)
        self.free = np.flatnonzero(self.low < self.high)

    def run(self, polish: Any) -> None:
        """Polish with the user's function, or else with L-BFGS-B or SLSQP."""
        if not len(self.free):
            return
        with contextlib.suppress(_Stop):
            if callable(polish):
                self._run_callable(polish)
            elif self.objective.constraints:
                self._run_slsqp()
            else:
                bounds = Bounds(self.low, self.high)
                minimize(self._with_gradient, self.x, jac=True, method="L-BFGS-B", bounds=bounds)

    def _values(self, X: Floats) -> Floats:
        """Return the objective at the rows of `X`; inf where it may not be called."""
        objective, f = self.objective, np.full(len(X), math.inf)
        allowed: Any = ((self.low <= X) & (self.high >= X)).all(axis=1)
        if allowed.any():
            allowed[allowed] = objective.violation(X[allowed]) == 0
        if objective.counts["nfev"] + allowed.sum() > self.maxfev:
            raise _Stop
        if allowed.any():
            f[allowed] = objective.values(X[allowed])
        f[~np.isfinite(f)] = math.inf
        if f.min() < self.fun:
            self.x, self.fun = X[f.argmin()].copy(), float(f.min())
        return f

    def _stencil(self, x: Floats) -> tuple[Floats, Floats]:
        """Return `x` and its neighbours for forward differences, and their steps."""
        free, width = self.free, (self.high - self.low)[self.free]
        h = np.minimum(1.5e-8 * np.maximum(np.abs(x[free]), np.minimum(width, 1.0)), width / 2)
        h = np.where(x[free] + h <= self.high[free], h, -h)
        X = np.tile(x, (1 + len(free), 1))
        X[1 + np.arange(len(free)), free] += h
        return X, h

    def _with_gradient(self, x: Floats) -> tuple[float, Floats]:
        X, h = self._stencil(np.clip(x, self.low, self.high))
        before, f = self.fun, self._values(X)
        if not np.isfinite(f).all():
            raise _Stop
        gradient = np.zeros(len(x))
        gradient[self.free] = (f[1:] - f[0]) / h
        if self.fun < before:
            self.jac = gradient.copy()
        return f[0], gradient

    def _run_slsqp(self) -> None:
        """Run SLSQP in the unit cube. Its iterates stray outside the constraints.

        There the objective is extended linearly from the nearest point inside. The constraints
        are tightened just enough to leave room for the steps of a gradient.
        """
        width = np.where(self.low < self.high, self.high - self.low, 1.0)
        inside, off = self.objective.slacks(self._stencil(self.x)[0])
        if not (np.isfinite(inside).all() and np.isfinite(off).all()):
            return
        margin = 4 * np.abs(inside - inside[0]).max(axis=0)

        def point(z: Floats) -> Floats:
            return np.clip(self.low + width * z, self.low, self.high)

        def slacks(z: Floats) -> list[Floats]:
            return [part[0] for part in self.objective.slacks(point(z)[None])]

        kinds = [{"type": "ineq", "fun": lambda z: slacks(z)[0] - margin}] if inside.size else []
        kinds += [{"type": "eq", "fun": lambda z: slacks(z)[1]}] if off.size else []

        def slsqp(function: Any, z: Floats) -> Floats:
            bounds = Bounds(0 * width, (self.high - self.low) / width)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Values in x were outside bounds")
                return minimize(
                    function,
                    z,
                    jac=True,
                    method="SLSQP",
                    bounds=bounds,
                    constraints=kinds,
                    tol=1e-12,
                ).x

        def extended(z: Floats) -> tuple[float, Floats]:
            near, (within, missed) = z, slacks(z)
            if (within < margin / 2).any() or (np.abs(missed) > 1e-9).any():
                near = slsqp(lambda y: ((y - z) @ (y - z) / 2, y - z), z)
            f, gradient = self._with_gradient(point(near))
            return float(f + (width * gradient) @ (z - near)) / scale, width * gradient / scale

        scale, start = 1.0, (self.x - self.low) / width
        scale = float(np.linalg.norm(extended(start)[1])) or 1.0
        slsqp(extended, start)

    def _run_callable(self, polish: Any) -> None:
        def func(x: Floats, *args: Any) -> float:
            return float(self._values(np.array(x, dtype=float).reshape(1, -1))[0])

        bounds, constraints = Bounds(self.low, self.high), self.objective.constraints
        result = polish(func, self.x.copy(), bounds=bounds, constraints=constraints)
        if not isinstance(result, OptimizeResult):
            raise TypeError(f"polish must return an OptimizeResult, got {result!r}")
        if not np.array_equal(result.x, self.x):
            func(result.x)
