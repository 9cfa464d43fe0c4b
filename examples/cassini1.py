"""Plan Cassini's route to Saturn, and plot how three algorithms converge to cassini1.png."""

import numpy as np

from de_variants import LSHADE, PRDE, AutoDE
from de_variants.problems import get_problem
from de_variants.study import run_study

problem = get_problem("gtop/cassini1")
results = run_study([AutoDE(), LSHADE(), PRDE(target_percent=50)], [problem], seeds=5)

print(f"median and least delta-v in km/s; the best known is {problem.pareto_front().item()}")
for name in results.algorithms:
    values = [run.best for run in results.select(name)]
    print(f"{name:8}{np.median(values):7.3f}{min(values):7.3f}")

ax = results.plot_convergence("gtop/cassini1")
ax.set_ylabel("km/s above the best known")
ax.figure.savefig("cassini1.png", dpi=120)
