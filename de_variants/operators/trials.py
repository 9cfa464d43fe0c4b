"""Mutation, crossover and bound repair: from donors to trials."""

import math

import numpy as np

from de_variants._jit import Floats, Ints, RandomState, kernel
from de_variants.operators.random import bits, uniform_at

CROSSOVERS = {"bin": 0, "exp": 1}
REPAIRS = {"clip": 0, "reflect": 1, "midpoint": 2, "wrap": 3, "redraw": 4}
_EXPONENTIAL = CROSSOVERS["exp"]
_, _REFLECT, _MIDPOINT, _WRAP, _REDRAW = REPAIRS.values()


@kernel
def repaired(v: float, parent: float, low: float, high: float, repair: int, u: float) -> float:
    """Bring the coordinate `v` back between its bounds. `u` is a uniform number."""
    bound = low if v < low else high
    if repair == _REFLECT:
        v = bound + (bound - v)
    elif repair == _MIDPOINT:
        v = parent + (bound - parent) / 2
    elif repair == _WRAP and high > low:
        v -= (high - low) * np.floor((v - low) / (high - low))
    elif repair == _REDRAW:
        v = low + u * (high - low)
    return parent if math.isnan(v) else min(max(v, low), high)


@kernel
def breed(
    rng: RandomState,
    stream: int,
    X: Floats,
    old: Floats,
    archive: Floats,
    rows: Ints,
    donors: Ints,
    K: Floats,
    F: Floats,
    CR: Floats,
    bounds: Floats,
    crossover: int,
    repair: int,
    trials: Floats,
) -> None:
    """Fill `trials`, one for each member in `rows`, or for all if it is empty.

    Member i takes donors below i from `X`, other members from `old`, and indices past the
    population from `archive`. `K`, `F` and `CR` hold one value, or one for each member. Random
    numbers depend on `stream` and i alone.
    """
    size, n_var = X.shape
    key = bits(rng[1], stream)
    for t in range(len(trials)):
        i = rows[t] if len(rows) else t
        d0, d1, d2, d3, d4 = donors[i, 0], donors[i, 1], donors[i, 2], donors[i, 3], donors[i, 4]
        if min(d0, d1, d2, d3, d4) < 0 or max(d0, d1, d2, d3) >= size or d4 >= size + len(archive):
            raise IndexError("a donor is outside the population")
        x, u = X[i], trials[t]
        base = X[d0] if d0 < i else old[d0]
        a, b = X[d1] if d1 < i else old[d1], X[d2] if d2 < i else old[d2]
        c = X[d3] if d3 < i else old[d3]
        d = X[d4] if d4 < i else old[d4] if d4 < size else archive[d4 - size]
        k, f, cr = K[min(i, len(K) - 1)], F[min(i, len(F) - 1)], CR[min(i, len(CR) - 1)]
        for j in range(n_var):
            u[j] = base[j] + k * (a[j] - b[j]) + f * (c[j] - d[j])

        seed = bits(key, i)
        forced = int(uniform_at(seed, 2 * n_var) * n_var)  # j_rand
        if crossover == _EXPONENTIAL:
            length = 1
            while length < n_var and uniform_at(seed, length) < cr:
                length += 1
            for j in range(forced + length, forced + n_var):
                u[j % n_var] = x[j % n_var]
        elif cr < 1:
            kept = u[forced]
            for j in range(n_var):
                mutant, parent = u[j], x[j]
                u[j] = mutant if uniform_at(seed, j) < cr else parent
            u[forced] = kept

        inside = True
        for j in range(n_var):
            inside &= (bounds[0, j] <= u[j]) & (u[j] <= bounds[1, j])
        if not inside:
            for j in range(n_var):
                if not bounds[0, j] <= u[j] <= bounds[1, j]:
                    chance = uniform_at(seed, n_var + j)
                    u[j] = repaired(u[j], x[j], bounds[0, j], bounds[1, j], repair, chance)
