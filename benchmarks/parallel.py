"""The speed-up from two worker processes on an objective that computes for 10 ms."""

import multiprocessing
import time

from common import markdown
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from pymoo.parallelization import StarmapParallelization

from de_variants import LSHADE, PRDE, AutoDE


class Costly(ElementwiseProblem):
    def __init__(self, **kwargs):
        super().__init__(n_var=30, xl=-5, xu=5, **kwargs)

    def _evaluate(self, x, out, *args, **kwargs):
        end = time.process_time() + 0.01
        while time.process_time() < end:
            pass
        out["F"] = x @ x


def seconds(problem, algorithm, budget=600):
    return minimize(problem, algorithm, ("n_eval", budget), seed=1).exec_time


if __name__ == "__main__":
    algorithms = {
        "PRDE": PRDE(),
        "PRDE, immediate": PRDE(pop_size=50, updating="immediate"),
        "LSHADE": LSHADE(),
        "AutoDE": AutoDE(),
    }
    rows = []
    with multiprocessing.Pool(2) as pool:
        shared = Costly(elementwise_runner=StarmapParallelization(pool.starmap))
        for name, algorithm in algorithms.items():
            seconds(shared, algorithm, 100)  # loads the kernels
            rows.append([name, f"{seconds(Costly(), algorithm) / seconds(shared, algorithm):.2f}"])
    markdown(["", "speed-up"], rows)
