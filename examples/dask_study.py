"""Use Dask twice: for the evaluations of one run, and for the runs of a study.

For a real cluster, replace the `LocalCluster` with your scheduler's address.
"""

import numpy as np
from distributed import Client, LocalCluster
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from pymoo.parallelization import DaskParallelization

from de_variants import LSHADE, MRDE, AutoDE
from de_variants.problems import get_problem
from de_variants.study import run_study


class Cluster(ElementwiseProblem):
    """The Lennard-Jones energy of four atoms; the least is -6."""

    def __init__(self, **kwargs):
        super().__init__(n_var=9, xl=-1.5, xu=1.5, **kwargs)

    def _evaluate(self, x, out, *args, **kwargs):
        atoms = np.vstack([np.zeros(3), x.reshape(3, 3)])
        i, k = np.triu_indices(4, 1)
        inverse = np.linalg.norm(atoms[i] - atoms[k], axis=1) ** -6
        out["F"] = 4 * (inverse**2 - inverse).sum()


if __name__ == "__main__":
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        problem = Cluster(elementwise_runner=DaskParallelization(client))
        print(f"energy: {minimize(problem, AutoDE(), ('n_eval', 600), seed=1).F[0]:.3f}")

        problems = [get_problem(f"classic/{name}", 10) for name in ("ackley", "rosenbrock")]
        algorithms = [AutoDE(), LSHADE(), MRDE()]
        results = run_study(algorithms, problems, budget=5000, seeds=4, client=client)
    print(f"{len(results)} runs\n\n{results}")
