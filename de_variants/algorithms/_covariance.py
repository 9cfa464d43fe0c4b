"""AutoDE's covariance-adapting search.

This is CMA-ES with negative weights (N. Hansen, "The CMA Evolution Strategy: A Tutorial", 2016),
with a Cholesky factor in place of the symmetric root.
"""

import math
from typing import Any

import numpy as np

from de_variants._jit import Floats
from de_variants.core.state import Part, stored
from de_variants.operators.comparison import VALUE, VIOLATION, ranking

LARGEST_FULL_MATRIX = 100  # with more variables, only the variances adapt


def usual_size(n_var: int) -> int:
    """Return CMA-ES's default number of offspring."""
    return 4 + int(3 * math.log(max(n_var, 2)))


class CovarianceSearch(Part, kind="covariance"):
    """Draws `size` points from a normal distribution, and moves it towards the better ones.

    `unit` holds each variable's range, and `sigma` is a share of it. `haste` multiplies the usual
    learning rates of the covariance.
    """

    mean: Floats = stored("mean")
    unit: Floats = stored("unit")
    C: Floats = stored("C")
    root: Any = stored("root")
    path_sigma: Floats = stored("path_sigma")
    path_C: Floats = stored("path_C")
    weights: Floats = stored("weights")
    z: Floats = stored("z")
    y: Floats = stored("y")
    sigma: float = stored("sigma")
    mass: float = stored("mass")
    c_one: float = stored("c_one")
    c_mu: float = stored("c_mu")
    c_path: float = stored("c_path")
    c_sigma: float = stored("c_sigma")
    damping: float = stored("damping")
    gap: float = stored("gap")
    best: tuple[float, float] = stored("best")
    generation: int = stored("generation")
    improved_at: int = stored("improved_at")
    full: bool = stored("full")
    done: bool = stored("done")

    def __init__(self, mean: Floats, unit: Floats, sigma: float, size: int, haste: float) -> None:
        n, parents = len(mean), size // 2
        self.mean, self.unit, self.sigma = mean, unit, sigma
        self.full = n <= LARGEST_FULL_MATRIX
        self.C = np.eye(n) if self.full else np.ones(n)
        self.root = self.C.copy()
        self.path_sigma, self.path_C = np.zeros(n), np.zeros(n)

        weights = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        good, bad = weights[:parents] / weights[:parents].sum(), weights[parents:]
        self.mass = mass = float(1 / (good @ good))
        haste = haste if self.full else (n + 2) / 3
        self.c_one = min(0.3, haste * 2 / ((n + 1.3) ** 2 + mass))
        self.c_mu = min(
            0.95 - self.c_one, haste * 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass)
        )
        self.c_path = (4 + mass / n) / (n + 4 + 2 * mass / n)
        self.c_sigma = (mass + 2) / (n + mass + 5)
        self.damping = 1 + self.c_sigma + 2 * max(0, math.sqrt((mass - 1) / (n + 1)) - 1)
        bad_share = min(
            1 + self.c_one / self.c_mu,
            1 + 2 * bad.sum() ** 2 / (bad @ bad) / (mass + 2),
            (1 - self.c_one - self.c_mu) / (n * self.c_mu),  # keeps C positive definite
        )
        self.weights = np.concatenate([good, bad_share * bad / -bad.sum()])

        self.generation = self.improved_at = 0
        self.best, self.gap = (math.inf, math.inf), math.inf
        self.done = False

    @property
    def spread(self) -> float:
        """The largest standard deviation of a variable, as a share of its range."""
        return self.sigma * math.sqrt((self.C.diagonal() if self.full else self.C).max())

    def propose(self, generator: np.random.Generator) -> Floats:
        self.z = generator.standard_normal((len(self.weights), len(self.mean)))
        self.y = self.z @ self.root.T if self.full else self.z * self.root
        return self.mean + self.y * (self.sigma * self.unit)

    def learn(self, scores: Floats) -> None:
        order, n, parents = ranking(scores), len(self.mean), len(self.weights) // 2
        z, y, good = self.z[order], self.y[order], self.weights[:parents]
        self.generation += 1
        step = good @ y[:parents]
        self.mean = self.mean + self.sigma * self.unit * step

        cs, cc = self.c_sigma, self.c_path
        self.path_sigma *= 1 - cs
        self.path_sigma += math.sqrt(cs * (2 - cs) * self.mass) * (good @ z[:parents])
        expected = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        length = math.sqrt(self.path_sigma @ self.path_sigma) / expected
        steady = length < (1.4 + 2 / (n + 1)) * math.sqrt(1 - (1 - cs) ** (2 * self.generation))
        self.path_C *= 1 - cc
        self.path_C += steady * math.sqrt(cc * (2 - cc) * self.mass) * step
        self.sigma *= math.exp(min(1.0, cs / self.damping * (length - 1)))

        weights = self.c_mu * self.weights
        self.C *= 1 - self.c_one * (1 - (not steady) * cc * (2 - cc)) - weights.sum()
        weights[parents:] *= n / (z[parents:] ** 2).sum(axis=1)
        if self.full:
            self.C += self.c_one * self.path_C[:, None] * self.path_C + (y.T * weights) @ y
            try:
                self.root = np.linalg.cholesky(self.C)
            except np.linalg.LinAlgError:
                self.done = True
        else:
            self.C += self.c_one * self.path_C**2 + weights @ (y * y)
            self.root = np.sqrt(self.C)
        self._take_stock(scores[order[0]].tolist(), scores[order[parents]].tolist())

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
