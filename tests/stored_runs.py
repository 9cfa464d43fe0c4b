"""The runs behind the samples in ``fixtures/checkpoint-v*/cases``.

A case takes a checkpoint's path and a number of evaluations after which its objective crashes.
``python tests/stored_runs.py FOLDER`` writes the samples that a new format version needs; those
of a released version are never written anew.
"""

import functools
import json
import sys
from pathlib import Path

import numpy as np
from pymoo.constraints.eps import AdaptiveEpsilonConstraintHandling
from pymoo.termination import get_termination
from scipy.optimize import NonlinearConstraint
from seeds import inequality, value
from simulated import Simulated
from support import OwnVariant, Recorded, run

from de_variants import DE, J21, JDE, LRAMJAPDE, LSHADE, MRDE, PRDE, SLSHADEDP, AutoDE
from de_variants.adapters.scipy import differential_evolution


class Crash(Exception):
    pass


class Counted:
    """An objective that raises in the batch that would take it past `limit` evaluations."""

    def __init__(self, limit=np.inf, function=value):
        self.limit, self.function, self.count = limit, function, 0

    def __call__(self, X):
        if self.count + len(np.atleast_2d(X)) > self.limit:
            raise Crash
        self.count += len(np.atleast_2d(X))
        return self.function(X)


class Tinkered(LSHADE):
    """A user's subclass that changes a setting, and keeps state under likely names."""

    def start(self):
        super().start()
        self.state, self.trace, self.driver, self._seen = {"bests": []}, 0, "mine", (0.0,)

    def adapt(self, F, CR, gain):
        super().adapt(F, CR, gain)
        self.state["bests"].append(self.n_gen)
        self.trace, self._seen = self.trace + 1, (self._seen[0] + float(F.mean()),)
        self.p = 0.1 + 0.5 * ((self.trace + self._seen[0] + self.n_gen) % 1)


def under_pymoo(make, path, objective, budget=900, **settings):
    res = run(make(checkpoint=path), Recorded(objective, **settings), budget)
    return [*res.opt[0].X.tolist(), res.algorithm.n_gen, float(res.pop.get("X").sum())]


def under_scipy(make, path, objective, **settings):
    result = differential_evolution(
        lambda x, factor: factor * objective(x), [(-5, 5)] * 3, args=(2.0,), x0=[1, 1, 1],
        algorithm=make(checkpoint=path), maxfev=900, tol=0, polish=False, rng=1, **settings,
    )  # fmt: skip
    return [*result.x.tolist(), result.nit, result.nfev, float(result.population.sum())]


def stalling(path, objective):
    return under_pymoo(of(LSHADE, pop_size=10), path, objective, get_termination("soo"))


def with_epsilon(**settings):
    return AdaptiveEpsilonConstraintHandling(LSHADE(**settings))


of = functools.partial
CASES = {  # each with the evaluations after which its sample was taken
    "PRDE-immediate": (of(under_pymoo, of(PRDE, updating="immediate", target_percent=30)), 333),
    "LRAMJAPDE-immediate": (of(under_pymoo, of(LRAMJAPDE, updating="immediate")), 333),
    "JDE-immediate": (of(under_pymoo, of(JDE, updating="immediate"), g=inequality), 333),
    "J21-immediate": (of(under_pymoo, of(J21, updating="immediate"), g=inequality), 425),
    "MRDE-growing": (of(under_pymoo, of(MRDE, max_stagnation=1), g=inequality), 333),
    "SLSHADEDP-perturbing": (of(under_pymoo, of(SLSHADEDP, max_stagnation=2)), 602),
    "DE-integers": (of(under_pymoo, of(DE, F=(0.4, 0.9), strategy="best/1"), vtype=int), 333),
    "workers": (of(under_pymoo, of(LSHADE, workers=Simulated(3)), g=inequality), 333),
    "OwnVariant": (of(under_pymoo, OwnVariant), 333),
    "Tinkered": (of(under_pymoo, Tinkered), 333),
    "generations": (of(under_pymoo, LSHADE, budget=("n_gen", 30)), 333),
    "stalling": (stalling, 333),
    "epsilon": (of(under_pymoo, with_epsilon, g=inequality), 150),
    "finished": (of(under_pymoo, LSHADE), np.inf),
    "scipy": (of(under_scipy, LSHADE, integrality=[0, 0, 1]), 333),
    "scipy-constrained": (
        of(under_scipy, MRDE, constraints=NonlinearConstraint(lambda x: x[:2], 0.5, np.inf)),
        366,
    ),
}


def island(X):
    return np.where((np.abs(X - 3) < 0.4).all(axis=-1), value(X), np.nan)


def ridge(X):
    return 1e4 * np.abs(np.diff(X, axis=-1)).sum(axis=-1) + np.abs(X.sum(axis=-1) - 5)


def autode(phase, path, **kwargs):
    """Return AutoDE, set up on a problem on which it passes through `phase`."""
    objective = Counted(function={"sampling": island, "refinement": ridge}.get(phase, value))
    problem = Recorded(objective, g=None if phase == "refinement" else inequality)
    budget = 3000 if phase == "refinement" else 12_000
    kwargs |= {"noisy": True} if phase == "averaging" else {}
    return AutoDE(checkpoint=path, **kwargs).setup(problem, termination=("n_eval", budget), seed=1)


def write_case(name, path):
    case, limit = CASES[name]
    whole, part = Counted(), Counted(limit)
    end = case(None, whole)
    try:
        case(path, part)
    except Crash:
        assert part.count < whole.count
    return {"total": whole.count, "end": end}


def held(algorithm):
    population = algorithm.pop.get("X")
    best = algorithm.opt[0].X.tolist()
    return [algorithm.evaluator.n_eval, *best, len(population), *population.sum(axis=0).tolist()]


def write_phase(phase, path):
    algorithm = autode(phase, path, checkpoint_interval=0)
    while algorithm.n_gen < 2 or algorithm.phase != phase:
        assert algorithm.has_next()
        algorithm.next()
    return held(algorithm)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True)
    expected = {name: write_case(name, folder / f"{name}.npz") for name in CASES}
    for phase in sys.argv[2:]:
        expected[f"AutoDE-{phase}"] = write_phase(phase, folder / f"AutoDE-{phase}.npz")
    lines = (f"{json.dumps(name)}: {json.dumps(item)}" for name, item in expected.items())
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
