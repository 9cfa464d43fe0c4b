"""Mutation rules, and the choice of donors.

Every rule has the form  v = x[d0] + K (x[d1] - x[d2]) + F (x[d3] - x[d4]),  usually with K = F.
A rule is therefore five codes that say where each donor comes from.
"""

import numpy as np

from de_variants._jit import Ints, RandomState, allocating_kernel, kernel
from de_variants.operators.random import below, uniform

TARGET = 0  # the member for which the trial is built
BEST = 1  # the best member
PBEST = 2  # one of the best few
MEMBER = 3  # a random member, distinct from the target and from the other random donors
POOL = 4  # like MEMBER, from the population and the archive
ANY = 5  # a random member, with no restriction
BASE = 6  # the same as d0

RULES = {
    "rand/1": (MEMBER, TARGET, TARGET, MEMBER, MEMBER),
    "rand/2": (MEMBER, MEMBER, MEMBER, MEMBER, MEMBER),
    "best/1": (BEST, TARGET, TARGET, MEMBER, MEMBER),
    "best/2": (BEST, MEMBER, MEMBER, MEMBER, MEMBER),
    "pbest/1": (PBEST, TARGET, TARGET, MEMBER, MEMBER),
    "target/1": (TARGET, TARGET, TARGET, MEMBER, POOL),
    "current-to-rand/1": (TARGET, MEMBER, TARGET, MEMBER, MEMBER),
    "current-to-best/1": (TARGET, BEST, TARGET, MEMBER, MEMBER),
    "current-to-pbest/1": (TARGET, PBEST, TARGET, MEMBER, POOL),
    "rand-to-best/1": (MEMBER, BEST, BASE, MEMBER, MEMBER),
}
NO_ROWS = np.empty(0, dtype=np.int64)


def table(*rules: tuple[int, ...]) -> Ints:
    """Return rules in the form that `draw` takes."""
    return np.array(rules, dtype=np.int64)


def least_size(rule: tuple[int, ...]) -> int:
    """Return the smallest population that can supply a rule's distinct donors."""
    return 1 + rule.count(MEMBER) + rule.count(POOL)


@kernel
def draw(
    rng: RandomState,
    rules: Ints,
    choice: Ints,
    extra: int,
    order: Ints,
    fewest: float,
    most: float,
    donors: Ints,
) -> None:
    """Fill `donors` with five indices for each member.

    Member i follows ``rules[choice[i]]``, or the first rule if `choice` is empty. Indices past
    the population mean the `extra` rows of the archive. A PBEST donor is one of the first k of
    `order`, with k drawn for each trial between `fewest` and `most`, and rounded.
    """
    size = len(donors)
    for i in range(size):
        rule = choice[i] if len(choice) else 0
        for k in range(5):
            code, donor = rules[rule, k], i
            if code == BEST:
                donor = order[0]
            elif code == PBEST:
                count = fewest + (most - fewest) * uniform(rng) if most > fewest else fewest
                donor = order[below(rng, min(int(count + 0.5), size))]
            elif code == ANY:
                donor = below(rng, size)
            elif code == BASE:
                donor = donors[i, 0]
            elif code != TARGET:
                while donor == i:
                    donor = below(rng, size + extra if code == POOL else size)
                    for earlier in range(k):
                        if donors[i, earlier] == donor and MEMBER <= rules[rule, earlier] <= POOL:
                            donor = i
            donors[i, k] = donor


@allocating_kernel
def waves(donors: Ints) -> tuple[Ints, Ints]:
    """Split a generation into batches that give the result of evaluating one trial at a time.

    In that order, trial i sees the outcome of every earlier trial and of no later one. It can
    thus be built once its donors below i are settled, if it takes the old values of the others.
    Batch k is ``rows[ends[k]:ends[k + 1]]``.
    """
    n = len(donors)
    wave, count = np.empty(n, dtype=np.int64), 0
    for i in range(n):
        wave[i] = 0
        for k in range(5):
            if 0 <= donors[i, k] < i:
                wave[i] = max(wave[i], wave[donors[i, k]] + 1)
        count = max(count, wave[i] + 1)
    rows, ends = np.empty(n, dtype=np.int64), np.empty(count + 1, dtype=np.int64)
    ends[0] = filled = 0
    for k in range(count):
        for i in range(n):
            if wave[i] == k:
                rows[filled] = i
                filled += 1
        ends[k + 1] = filled
    return rows, ends
