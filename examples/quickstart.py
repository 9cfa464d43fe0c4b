"""Minimise a badly scaled Rosenbrock valley in 10 variables with pymoo."""

import numpy as np
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from de_variants import AutoDE


class Valley(Problem):
    def __init__(self):
        self.scale = np.logspace(0, 2, 10)
        super().__init__(n_var=10, xl=-5.0, xu=5.0)

    def _evaluate(self, X, out, *args, **kwargs):  # X has one row for each point
        Z = X * self.scale
        out["F"] = (100 * (Z[:, 1:] - Z[:, :-1] ** 2) ** 2 + (1 - Z[:, :-1]) ** 2).sum(axis=1)


res = minimize(Valley(), AutoDE(), ("n_eval", 20_000), seed=1)
print(f"best value: {res.F[0]:.3g}")
print("best point:", res.X.round(4))
