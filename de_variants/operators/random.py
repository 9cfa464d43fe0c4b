"""Random numbers for kernels: SplitMix64 (Steele, Lea and Flood 2014), its state in an array.

Handing a NumPy ``Generator`` to a kernel costs more than a generation of ten members. SplitMix64
is also counter-based: the k-th number of a stream needs none of the earlier ones, so crossover
uses vector instructions, and a trial is the same in whichever batch it is built.
"""

import math
from typing import Any

import numba
import numpy as np

from de_variants._jit import Floats, Ints, RandomState, kernel

_GAMMA = np.uint64(0x9E3779B97F4A7C15)


def new_state(generator: np.random.Generator) -> RandomState:
    """Return a state: the running counter, and the fixed key of the trials' streams."""
    return generator.integers(0, 2**64, size=2, dtype=np.uint64)


@kernel
def bits(seed: Any, k: Any) -> Any:
    """Return the k-th 64 bits of the stream `seed`."""
    z = seed + np.uint64(k) * _GAMMA
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


if numba.config.DISABLE_JIT:  # NumPy warns of the wrap-around on which the generator relies
    bits = np.errstate(over="ignore")(bits)


@kernel
def uniform_at(seed: Any, k: Any) -> float:
    """Return the k-th number in [0, 1) of the stream `seed`."""
    return float(np.int64(bits(seed, k) >> np.uint64(11))) * 2.0**-53


@kernel
def uniform(rng: RandomState) -> float:
    """Return the next number in [0, 1)."""
    rng[0] += np.uint64(1)
    return uniform_at(rng[1] ^ _GAMMA, rng[0])


@kernel
def below(rng: RandomState, n: int) -> int:
    """Return one of 0, ..., n - 1."""
    return int(uniform(rng) * n)


@kernel
def between(rng: RandomState, low: float, high: float) -> float:
    """Return a uniform number from `low` to `high`."""
    return min(low + uniform(rng) * (high - low), high)


@kernel
def normal(rng: RandomState) -> float:
    """Return a standard normal number, by Marsaglia's polar method."""
    while True:
        a, b = 2 * uniform(rng) - 1, 2 * uniform(rng) - 1
        s = a * a + b * b
        if 0 < s < 1:
            return a * math.sqrt(-2 * math.log(s) / s)


@kernel
def roulette(rng: RandomState, weights: Floats) -> int:
    """Return an index, with probabilities given by `weights` that sum to 1."""
    left = uniform(rng)
    for k in range(len(weights) - 1):
        left -= weights[k]
        if left < 0:
            return k
    return len(weights) - 1


@kernel
def shuffle(rng: RandomState, rows: Ints) -> None:
    """Put `rows` in random order (Fisher and Yates)."""
    for i in range(len(rows) - 1, 0, -1):
        k = below(rng, i + 1)
        rows[i], rows[k] = rows[k], rows[i]
