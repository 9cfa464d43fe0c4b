"""AutoDE's local search: BFGS on forward differences, in two batches an iteration.

The inverse Hessian is kept as ``basis.T @ basis``, and differences are taken along the rows of
`basis`. The curvature along each is near 1, so forward differences stay accurate however badly
the function is conditioned.
"""

import math

import numpy as np

from de_variants._jit import Floats
from de_variants.core.state import Part, stored
from de_variants.operators.box import fold
from de_variants.operators.comparison import VALUE, VIOLATION

_LINE = np.array([0.25, 1.0, 4.0])  # the steps of a line search, as multiples of its guess


class Descent(Part, kind="descent"):
    """Descends from `point`, whose value is `value`, along combinations of the rows of `basis`.

    `unit` holds each variable's range, and `basis` is in shares of it.

    Attributes
    ----------
    done : bool
        No further step is to be expected.
    converged : bool
        The last gradient promised next to nothing: this is a smooth minimum.
    """

    point: Floats = stored("point")
    unit: Floats = stored("unit")
    basis: Floats = stored("basis")
    gradient: Floats = stored("gradient")
    h: Floats = stored("h")
    value: float = stored("value")
    step: float = stored("step")
    safe_step: float = stored("safe_step")
    guess: float = stored("guess")
    retreats: int = stored("retreats")
    idle: int = stored("idle")
    scaled: bool = stored("scaled")
    on_line: bool = stored("on_line")
    done: bool = stored("done")
    converged: bool = stored("converged")

    def __init__(self, point: Floats, value: float, unit: Floats, basis: Floats) -> None:
        self.point, self.value, self.unit, self.basis = point, value, unit, basis
        self.gradient = np.zeros(len(basis))  # at `point`, along the rows of `basis`
        self.step = 0.0  # the next point is this many Newton steps away
        self.safe_step = 0.0  # a step that the line search has seen to descend
        self.guess = 1.0
        self.scaled = self.on_line = self.done = self.converged = False
        self.retreats = self.idle = 0

    def _along(self, steps: Floats | float) -> Floats:
        return self.point - np.multiply.outer(steps, (self.gradient @ self.basis) * self.unit)

    def propose(self, generator: np.random.Generator) -> Floats:
        if self.on_line:
            return self._along(self.guess * _LINE)
        lengths = np.linalg.norm(self.basis, axis=1)
        ideal = 4e-8 * math.sqrt(abs(self.value))  # balances rounding against curvature
        self.h = np.clip(ideal, 1e-11 / lengths, 1e-7 / lengths) if self.scaled else 1e-8 / lengths
        offsets = np.vstack([np.zeros(len(self.unit)), self.h[:, None] * self.basis])
        return self._along(self.step) + offsets * self.unit

    def learn(self, scores: Floats) -> None:
        values = np.where(scores[:, VIOLATION] == 0, scores[:, VALUE], math.inf)
        with np.errstate(all="ignore"):  # whatever is not finite ends the descent below
            (self._search_line if self.on_line else self._take_gradient)(values)
            self.done |= not 0 < self._newton_length() < math.inf

    def fold(self, bounds: Floats) -> None:
        """Leave a mirror image of the box for the box itself, where the descent goes on alike."""
        signs = np.empty(len(self.point))
        if fold(self.point, bounds, signs):
            self.basis = self.basis * signs

    def _newton_length(self) -> float:
        return np.linalg.norm(self.gradient @ self.basis)  # type: ignore[return-value]

    def _take_gradient(self, values: Floats) -> None:
        if self.step != self.safe_step and not values[0] < self.value:
            self.step = self.safe_step  # the interpolated step was no good
            return
        point, gradient = self._along(self.step), (values[1:] - values[0]) / self.h
        s, y = -self.step * self.gradient, gradient - self.gradient
        if s @ y > 1e-10 * np.linalg.norm(s) * np.linalg.norm(y):
            if not self.scaled:  # generously: BFGS mends long steps sooner than short ones
                k, self.scaled = 10 * np.sqrt((s @ s) / (s @ y)), True
                self.basis, s, y, gradient = k * self.basis, s / k, k * y, k * gradient
            v = s / np.sqrt((s @ s) * (s @ y)) - y / (s @ y)  # the BFGS update in product form
            self.basis = self.basis + np.outer(v, s @ self.basis)
            gradient = gradient + v * (s @ gradient)
        negligible = 1e-13 * abs(self.value)
        self.idle = self.idle + 1 if self.value - values[0] <= negligible else 0
        self.point, self.value, self.gradient = point, float(values[0]), gradient
        self.converged = self.scaled and bool(gradient @ gradient <= 100 * negligible)
        self.done = self.idle > 2
        length = self._newton_length()
        self.guess = min(self.guess, 0.25 / length) if self.scaled else 0.05 / length
        self.on_line, self.retreats = True, 0

    def _search_line(self, values: Floats) -> None:
        steps, best = self.guess * _LINE, int(values.argmin())
        if not values[best] < self.value:
            promised = steps[0] * (self.gradient @ self.gradient)
            vertex = steps[0] * promised / (2 * (values[0] - self.value + promised))
            self.guess = min(self.guess / 40, max(self.guess / 1e4, vertex))
            self.retreats += 1
            self.done = self.retreats >= 5 or self.converged
            return
        # Go to the vertex of the parabola through the best step and its neighbours.
        around = slice(min(best, 1), min(best, 1) + 3)
        (t0, t1, t2), (f0, f1, f2) = np.r_[0, steps][around], np.r_[self.value, values][around]
        slope = (f1 - f0) / (t1 - t0)
        curvature = ((f2 - f1) / (t2 - t1) - slope) / (t2 - t0)
        self.safe_step = self.step = steps[best]
        if np.isfinite(curvature):
            vertex = (t0 + t1 - slope / curvature) / 2 if curvature > 0 else 4 * steps[best]
            self.step = min(vertex, 16 * steps[best], 0.75 / self._newton_length())
        self.guess = 1.0 if self.step > 0.05 else max(4 * self.step, 1e-4)
        self.on_line = False
