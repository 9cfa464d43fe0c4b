"""AutoDE's covariance-adapting search: CMA-ES that knows when to stop."""

import math

from de_variants._jit import Floats
from de_variants.algorithms._distribution import Distribution
from de_variants.core.state import stored
from de_variants.operators.comparison import VALUE, VIOLATION, ranking

LARGEST_FULL_MATRIX = 100  # with more variables, only the variances adapt


class CovarianceSearch(Distribution, kind="covariance"):
    """A `Distribution` that follows its own progress."""

    gap: float = stored("gap")
    best: tuple[float, float] = stored("best")
    improved_at: int = stored("improved_at")
    done: bool = stored("done")

    def __init__(self, mean: Floats, unit: Floats, sigma: float, size: int, haste: float) -> None:
        full = len(mean) <= LARGEST_FULL_MATRIX
        haste = haste if full else (len(mean) + 2) / 3
        super().__init__(mean, unit, sigma, size, haste=haste, full=full)
        self.best, self.gap = (math.inf, math.inf), math.inf
        self.improved_at, self.done = 0, False

    @property
    def spread(self) -> float:
        """The largest standard deviation of a variable, as a share of its range."""
        return float(self.deviations.max())

    def learn(self, scores: Floats) -> None:
        order = ranking(scores)
        self.done |= not self.update(order)
        self._take_stock(scores[order[0]].tolist(), scores[order[len(order) // 2]].tolist())

    def _take_stock(self, first: list[float], median: list[float]) -> None:
        """Note the best (violation, value) and its `gap` to the median, and whether to go on."""
        if (first[VIOLATION], first[VALUE]) < self.best:
            self.best, self.improved_at = (first[VIOLATION], first[VALUE]), self.generation
        comparable = first[VIOLATION] == median[VIOLATION] == 0
        self.gap = median[VALUE] - first[VALUE] if comparable else math.inf
        idle = self.generation - self.improved_at
        flat = self.gap <= 1e-13 * abs(self.best[1]) < math.inf and idle > 2
        stuck = idle > 40 + 60 * len(self.mean) / len(self.weights)
        if flat or stuck or not 1e-15 < self.spread < 1e3:
            self.done = True
