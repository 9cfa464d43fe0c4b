"""Choosing a member by its distance from another."""

import math

from de_variants._jit import Floats, kernel


@kernel
def best_neighbour(columns: Floats, i: int, count: int, far: bool, distance: Floats) -> int:
    """Return the first of the `count` members nearest to member `i`, or farthest from it.

    `columns` holds a member in each column, best first, and `distance` is scratch space for one
    row. Member `i` is not its own neighbour. Members that tie for the last place all count.
    """
    n_var, size = columns.shape
    sign = -1.0 if far else 1.0
    for k in range(size):
        distance[k] = 0.0
    for j in range(n_var):  # along rows, for the sake of vector instructions
        x = columns[j, i]
        for k in range(size):
            distance[k] += sign * (columns[j, k] - x) * (columns[j, k] - x)
    distance[i] = math.inf

    # No sorting: once a member proves too distant, so are all that are no nearer than it.
    limit = math.nan
    for k in range(size):
        if k != i and not distance[k] >= limit:
            limit, nearer = distance[k], 0
            for other in range(size):
                nearer += distance[other] < limit
            if nearer < count:
                return k
    return i
