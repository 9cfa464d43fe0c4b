"""Drawing F and CR, and learning from the values that succeeded."""

import math

from de_variants._jit import Floats, RandomState, kernel
from de_variants.operators.random import below, normal, uniform

TERMINAL = -1.0  # a CR memory slot that yields CR = 0


@kernel
def cauchy_F(rng: RandomState, centre: float, scale: float) -> float:
    """Return a Cauchy number, drawn again while it is not positive, and capped at 1."""
    while True:
        F = centre + scale * math.tan(math.pi * (uniform(rng) - 0.5))
        if F > 0:
            return min(F, 1.0)


@kernel
def normal_CR(rng: RandomState, centre: float, scale: float) -> float:
    """Return a normal number clipped to [0, 1]."""
    return 0.0 if centre == TERMINAL else min(max(centre + scale * normal(rng), 0.0), 1.0)


@kernel
def from_memory(
    rng: RandomState, memory_F: Floats, memory_CR: Floats, F: Floats, CR: Floats
) -> None:
    """Fill `F` and `CR`, drawing each pair around one random slot."""
    for i in range(len(F)):
        slot = below(rng, len(memory_F))
        F[i], CR[i] = cauchy_F(rng, memory_F[slot], 0.1), normal_CR(rng, memory_CR[slot], 0.1)


@kernel
def weighted_means(values: Floats, gain: Floats) -> tuple[float, float]:
    """Return the arithmetic and the Lehmer mean, weighted by `gain`; NaN if no gain is positive."""
    largest = weights = first = second = 0.0
    for i in range(len(gain)):
        largest = max(largest, gain[i])
    if largest == 0:
        return math.nan, math.nan
    for i in range(len(gain)):
        weight = gain[i] / largest  # so that huge gains cannot overflow the sums
        weights += weight
        first += weight * values[i]
        second += weight * values[i] * values[i]
    return first / weights, second / first if first else 0.0


@kernel
def self_adapt(rng: RandomState, traits: Floats, ranges: Floats, drawn: Floats) -> None:
    """Draw jDE's F (row 0) and CR (row 1) for members that carry the pairs in `traits`.

    A row of `ranges` is (probability of a new value, its lower limit, the width of its range).
    """
    for i in range(len(traits)):
        for k in range(2):
            renew = uniform(rng) < ranges[k, 0]
            drawn[k, i] = ranges[k, 1] + ranges[k, 2] * uniform(rng) if renew else traits[i, k]
