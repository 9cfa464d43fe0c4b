"""How spread out a population is."""

import numpy as np

from de_variants._jit import Floats


def diversity(X: Floats) -> float:
    """Return the mean absolute distance from the median, over members and variables.

    These are Eqs. 8 and 9 of the PR-DE paper. The median cancels: the distances from it add up
    to the upper half of a sorted column minus its lower half.
    """
    ordered, half = np.sort(X, axis=0), len(X) // 2
    return float((ordered[len(X) - half :] - ordered[:half]).sum() / X.size)
