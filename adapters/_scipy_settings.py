"""From SciPy's keywords to a configured algorithm."""

import copy
from typing import Any

import numpy as np

from de_variants import DE, _checks
from de_variants._catalogue import resolve
from de_variants._jit import Floats
from de_variants.algorithms.custom import CustomDE
from de_variants.core.algorithm import PopulationAlgorithm
from de_variants.core.base import UPDATING
from de_variants.core.space import Space

_STRATEGIES = {
    rule.replace("-", "").replace("/", "") + crossover: (rule, crossover)
    for rule in ("best/1", "best/2", "rand/1", "rand/2", "rand-to-best/1", "current-to-best/1")
    for crossover in ("bin", "exp")
}
_INITS = ("latinhypercube", "sobol", "halton", "random")


class _Classic(DE):
    accept_ties = True  # as in SciPy


def classic(strategy: Any, mutation: Any, recombination: Any, updating: str) -> DE:
    """Return the DE that SciPy would run with these settings; None means SciPy's default."""
    if callable(strategy):
        if mutation is not None or recombination is not None:
            raise ValueError("a callable strategy does its own mutation and recombination")
        return CustomDE(strategy, updating=updating)
    name = _checks.choice("strategy", "best1bin" if strategy is None else strategy, _STRATEGIES)
    mutation = (0.5, 1.0) if mutation is None else np.squeeze(mutation).tolist()
    for value in np.ravel(mutation).tolist():
        _checks.number("mutation", value, 0, 2)
    CR = _checks.number("recombination", 0.7 if recombination is None else recombination, 0, 1)
    rule, crossover = _STRATEGIES[name]
    return _Classic(
        None, mutation, CR, rule, crossover=crossover, bound_repair="redraw", updating=updating
    )


def chosen(algorithm: Any, updating: str | None) -> PopulationAlgorithm:
    """Return a copy of `algorithm`, which may be a name, with `updating` applied."""
    found = copy.deepcopy(resolve("AutoDE" if algorithm is None else algorithm))
    if found.termination is not None:
        raise ValueError("the algorithm has a termination; use maxiter, maxfev and tol instead")
    if found.repair is not None or found.save_history:
        raise ValueError("repair= and save_history= work with pymoo's minimize only")
    if updating is not None:
        _checks.choice(
            "updating", updating, UPDATING if hasattr(found, "updating") else ["deferred"]
        )
        found.updating = updating
    return found


class Start:
    """The sampler for SciPy's `init` and `x0`."""

    def __init__(self, init: str, x0: Floats | None) -> None:
        self.init, self.x0 = init, x0

    def __call__(self, problem: Any, size: int, random_state: np.random.Generator) -> Floats:
        space = problem.space()
        low, high = space.bounds
        if self.init == "latinhypercube":
            strata = random_state.permuted(np.tile(np.arange(size), (len(low), 1)), axis=1).T
            unit = (strata + random_state.random(strata.shape)) / size
        elif self.init == "random":
            unit = random_state.random((size, len(low)))
        else:
            from scipy.stats import qmc

            engine = qmc.Sobol if self.init == "sobol" else qmc.Halton
            unit = engine(len(low), seed=random_state).random(power_of_two(size))[:size]
        X = space.numbers(np.minimum(low + unit * (high - low), high))
        if self.x0 is not None:
            X[0] = self.x0
        return X


def power_of_two(size: int) -> int:
    """Round up to a power of two, as Sobol' points require."""
    return 1 << (size - 1).bit_length()


def sampling(own: Any, init: Any, x0: Any, space: Space) -> Any:
    """Return the algorithm's ``sampling``, given its `own` and SciPy's `init` and `x0`."""
    n_var = len(space.low)
    if x0 is not None:
        if np.shape(x0) != (n_var,):
            raise ValueError(f"x0 must have shape ({n_var},), got {np.shape(x0)}")
        x0 = space.numbers(space.encode([x0], "x0"))[0]
    if own is not None:
        if x0 is not None or not (isinstance(init, str) and init == _INITS[0]):
            raise ValueError("the algorithm has its own sampling, so init and x0 cannot be given")
        return own
    if isinstance(init, str):
        return Start(_checks.choice("init", init, _INITS), x0)
    X = np.array(init, dtype=float)
    if X.ndim != 2 or X.shape[1] != n_var or len(X) < 5:
        raise ValueError(f"init must have shape (S, {n_var}) with S >= 5, got {X.shape}")
    X = np.clip(X, space.low, space.high)
    X[0] = X[0] if x0 is None else x0
    return X


def seed_from(rng: Any, seed: Any, algorithm: PopulationAlgorithm) -> int | None:
    """Return the run's seed. With none given, NumPy's global generator supplies it, as in SciPy."""
    given = [source for source in (rng, seed, algorithm.seed) if source is not None]
    if len(given) > 1:
        raise TypeError("give only one of rng, seed and the algorithm's own seed")
    if not given and algorithm.checkpoint is not None:
        return None  # a drawn seed would differ when the run is resumed
    source: Any = given[0] if given else np.random
    if source is np.random or isinstance(source, np.random.RandomState):
        return int(source.randint(2**31))
    return int(np.random.default_rng(source).integers(2**63))
