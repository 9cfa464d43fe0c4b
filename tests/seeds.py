"""What fixed seeds give under each host, as recorded from release 0.1.0.

``python tests/seeds.py NAME ...`` prints the record of the named algorithms, or of all.
"""

import functools
import itertools
import json
import sys
import warnings

import nevergrad as ng
import numpy as np
from scipy.optimize import NonlinearConstraint
from support import OwnVariant, Recorded, run

from de_variants._catalogue import ALGORITHMS
from de_variants.adapters.nevergrad import DEVariant
from de_variants.adapters.scipy import differential_evolution


def value(X):
    """A rugged function of nothing but exactly rounded operations, the same on every machine."""
    return (X * X + 9 * np.abs(X - np.rint(X))).sum(axis=-1)


def inequality(X):
    return 1 - X[..., 0] - X[..., 1]


def equality(X):
    return np.floor(X[..., 2])


def headroom(x):
    return 4 - x[2]


def under_pymoo(algorithm, constrained):
    constraints = {"g": inequality, "h": equality} if constrained else {}
    return run(algorithm, Recorded(value, **constraints), 1500).problem.points


def under_scipy(algorithm, constrained):
    seen = []
    constraints = [NonlinearConstraint(inequality, -np.inf, 0), NonlinearConstraint(equality, 0, 0)]
    differential_evolution(
        lambda x: seen.append(x.copy()) or value(x),
        [(-5, 5)] * 3,
        constraints=constraints if constrained else (),
        algorithm=algorithm, maxfev=800, tol=0, polish=False, rng=1,
    )  # fmt: skip
    return np.array(seen)


def under_nevergrad(algorithm, constrained):
    """With results that are late, lost and foreign, and with asks past the budget."""
    space = ng.p.Array(shape=(3,), lower=-5, upper=5)
    if constrained:
        space.register_cheap_constraint(headroom)
    space.random_state.seed(1)
    optimizer, random = DEVariant(algorithm)(space, 120, 3), np.random.default_rng(0)
    seen, waiting = [], []
    for step in range(150):
        if step % 40 == 0:
            waiting.append(space.spawn_child(new_value=random.uniform(-2, 2, 3)))
        else:
            waiting.append(optimizer.ask())
            seen.append(waiting[-1].value)
        while len(waiting) > step % 7:
            candidate = waiting.pop(random.integers(len(waiting)))
            violation = [inequality(candidate.value)] if constrained else None
            if random.random() < 0.95:
                optimizer.tell(candidate, value(candidate.value), violation)
    return np.array(seen)


def record(name):
    """Return, for each case, the number of points and a checksum that depends on their order."""
    cls, found = {**ALGORITHMS, "OwnVariant": OwnVariant}[name], {}
    modes = ["deferred", "immediate"] if hasattr(cls(), "updating") else [None]
    hosts = under_pymoo, under_scipy, under_nevergrad
    for host, mode, constrained in itertools.product(hosts, modes, (False, True)):
        make = functools.partial(cls, updating=mode) if mode else cls
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ng.errors.NevergradWarning)
            points = host(make(), constrained).ravel()
        checksum = sum((k % 97 + 1) * abs(x) for k, x in enumerate(points.tolist()))
        found[f"{host.__name__}, {mode}, {constrained=}"] = [len(points) // 3, checksum]
    return found


if __name__ == "__main__":
    for name in sys.argv[1:] or [*ALGORITHMS, "OwnVariant"]:
        print(json.dumps({name: record(name)}))
