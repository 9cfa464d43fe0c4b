"""The first population: its size, and its points."""

from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

LARGEST_DEFAULT_SIZE = 2000  # for default sizes that grow with n_var
_GENERATIONS = 20  # a default size shrinks until the budget allows this many


def fitted_size(default: int, evaluations: float, least: int) -> int:
    """Return a default size, shrunk if the budget is too small for it."""
    if evaluations < _GENERATIONS * default:
        default = min(default, int(max(evaluations // _GENERATIONS, min(10, evaluations // 3))))
    return max(least, min(default, LARGEST_DEFAULT_SIZE))


def checked_sampling(sampling: Any) -> Any:
    """Return `sampling` as None, a sampler, a `Population` or an array."""
    if sampling is None or callable(sampling) or isinstance(sampling, Population):
        return sampling
    if not isinstance(sampling, np.ndarray | list | tuple):
        raise TypeError(f"sampling must be a Sampling, an array or a Population, got {sampling!r}")
    return np.array(sampling)


def split(sample: Any, reuse: bool) -> tuple[Any, list[Individual]]:
    """Return a sample's rows, and its evaluated individuals, whose rows come first."""
    if not isinstance(sample, Population):
        return sample, []

    def evaluated(individual: Individual) -> bool:
        return reuse and "F" in individual.evaluated

    ordered = sorted(sample, key=evaluated, reverse=True)
    return [individual.X for individual in ordered], list(filter(evaluated, ordered))
