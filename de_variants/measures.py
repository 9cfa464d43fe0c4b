"""The measures by which the papers describe a population's spread. They fit any algorithm."""

import numpy as np
from numpy.typing import ArrayLike
from pymoo.core.population import Population

from de_variants._jit import Floats
from de_variants.operators.comparison import UNEVALUATED, score
from de_variants.operators.donors import NO_ROWS

__all__ = ["distance_from_best", "exploration_and_exploitation"]


def exploration_and_exploitation(diversities: ArrayLike) -> tuple[Floats, Floats]:
    """Return how far each generation of a run explores and exploits, as the PR-DE paper has it.

    Exploration is the diversity as a percentage of its maximum so far (Eq. 10), which is the
    number that `DiversityReduction` watches. Exploitation is the rest.

    Parameters
    ----------
    diversities : array_like, shape (k,)
        An algorithm's ``diversity`` after each generation, beginning with the first.

    Returns
    -------
    exploration, exploitation : ndarray, shape (k,)
        Percentages that add up to 100. Until there has been any diversity, exploration is 0.

    Raises
    ------
    ValueError
        If `diversities` is not one row of finite numbers, all at least 0.

    Examples
    --------
    >>> exploration_and_exploitation([2.0, 4.0, 1.0])
    (array([100., 100.,  25.]), array([ 0.,  0., 75.]))
    """
    values = np.asarray(diversities, dtype=float)
    if values.ndim != 1:
        raise ValueError(f"diversities must have shape (k,), got {values.shape}")
    if (bad := values[~(np.isfinite(values) & (values >= 0))]).size:
        raise ValueError(f"diversities must be finite and at least 0, got {bad[0]}")
    largest = np.maximum.accumulate(values)
    exploration = 100 * (values / np.where(largest > 0, largest, 1.0))
    return exploration, 100 - exploration


def distance_from_best(pop: Population) -> float:
    """Return the members' mean Euclidean distance from the best of them.

    This is the "mean deviation" of the S-LSHADE-DP paper (Section 4.3). The best member has the
    least violation, then the least value; it counts in the mean, with distance 0.

    Parameters
    ----------
    pop : Population
        Evaluated members whose variables are numbers, such as an algorithm's ``pop``.

    Returns
    -------
    float
        In the variables' own units.

    Raises
    ------
    TypeError
        If `pop` is no population, or has mixed variables, between which there is no distance.
    ValueError
        If it is empty, or a member has not exactly one objective value.

    Examples
    --------
    >>> pop = Population.new(X=[[0, 0], [3, 4], [3, 0]], F=[[2], [1], [3]])
    >>> distance_from_best(pop)  # (5 + 0 + 4) / 3
    3.0
    """
    if not isinstance(pop, Population):
        raise TypeError(f"pop must be a pymoo Population, got {type(pop).__name__}")
    counts = sorted({np.size(member.F) for member in pop})
    if counts != [1]:
        raise ValueError(f"pop must have members with 1 objective value each, got counts {counts}")
    X = pop.get("X")
    if X.dtype.kind not in "biuf":
        raise TypeError(f"a distance needs variables that are numbers, got {X[0]!r}")
    X, f, cv = (np.array(part, dtype=float) for part in (X, *pop.get("F", "CV")))
    best, scores = np.empty((1, X.shape[1])), np.empty((len(X), len(UNEVALUATED)))
    score(X, NO_ROWS, f.ravel(), cv.ravel(), 0, best, np.array([UNEVALUATED]), scores)
    return float(np.hypot.reduce(X - best, axis=1, initial=0.0).mean())  # squares could underflow
