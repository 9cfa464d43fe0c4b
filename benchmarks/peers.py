"""Other libraries' optimizers, dressed as pymoo algorithms so that a study can score them."""

import minionpy
import numpy as np
from pymoo.core.algorithm import Algorithm
from scipy.optimize import differential_evolution


class Minion(Algorithm):
    """One of minionpy's algorithms with its defaults, but without the DEs' early stop."""

    def __init__(self, name):
        super().__init__()
        self.name = name

    def run(self):
        problem = self.problem
        minionpy.Minimizer(
            lambda X: problem.evaluate(np.array(X))[:, 0].tolist(),
            list(zip(problem.xl, problem.xu, strict=True)),
            algo=self.name,
            maxevals=self.termination.n_max_evals,
            seed=self.seed,
            options={} if "CMAES" in self.name else {"x_tol": -1.0},  # CMA-ES restarts on x_tol
        ).optimize()


class SciPyDE(Algorithm):
    """SciPy's default strategy and population, vectorised, running until the budget is spent."""

    def run(self):
        problem = self.problem
        differential_evolution(
            lambda X: problem.evaluate(X.T)[:, 0],
            list(zip(problem.xl, problem.xu, strict=True)),
            maxiter=self.termination.n_max_evals,
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            seed=self.seed,
        )
