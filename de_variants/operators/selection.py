"""Selection: which trials take a member's place."""

import math

import numpy as np

from de_variants._jit import Floats, Ints, RandomState, allocating_kernel, kernel
from de_variants.operators.comparison import SERIAL, VALUE, VIOLATION, better, copy_row
from de_variants.operators.random import below

_LEAST_GAIN = 1e-300


@kernel
def select(
    rng: RandomState,
    X: Floats,
    scores: Floats,
    rows: Ints,
    trials: Floats,
    results: Floats,
    accept_ties: bool,
    gain: Floats,
    archive: Floats,
    archived: int,
) -> int:
    """Let each trial meet its own parent in `rows` (all members, if empty).

    ``gain[i]`` becomes the drop in violation or else in value: finite, and positive exactly for
    strict improvements. Parents that are beaten go to `archive`, over a random entry once it is
    full. Returns the new number of entries.
    """
    for t in range(len(trials)):
        i = rows[t] if len(rows) else t
        gain[i] = 0.0
        if better(results, t, scores, i):
            column = VALUE if results[t, VIOLATION] == scores[i, VIOLATION] else VIOLATION
            drop = scores[i, column] - results[t, column]
            gain[i] = drop if math.isfinite(drop) else _LEAST_GAIN
            if archived < len(archive):
                copy_row(X, i, archive, archived)
                archived += 1
            elif archived:
                copy_row(X, i, archive, below(rng, archived))
        elif not accept_ties or better(scores, i, results, t) or results[t, SERIAL] < 0:
            continue
        copy_row(trials, t, X, i)
        copy_row(results, t, scores, i)
    return archived


@allocating_kernel
def crowd(X: Floats, scores: Floats, trials: Floats, results: Floats) -> Ints:
    """Let each trial in turn meet the nearest member, and win ties. Returns the rows won, or -1."""
    size, n_var = X.shape
    won = np.empty(len(trials), dtype=np.int64)
    # With members along the rows, the distances are summed by vector instructions, in the order
    # in which a plain loop would sum them.
    columns, distance = np.empty((n_var, size)), np.empty(size)
    for j in range(n_var):
        for i in range(size):
            columns[j, i] = X[i, j]
    for t in range(len(trials)):
        for i in range(size):
            distance[i] = 0.0
        for j in range(n_var):
            u = trials[t, j]
            for i in range(size):
                distance[i] += (columns[j, i] - u) * (columns[j, i] - u)
        nearest, least = 0, distance[0]
        for i in range(1, size):
            if distance[i] < least:
                nearest, least = i, distance[i]
        won[t] = -1
        if results[t, SERIAL] >= 0 and not better(scores, nearest, results, t):
            won[t] = nearest
            copy_row(trials, t, X, nearest)
            copy_row(results, t, scores, nearest)
            for j in range(n_var):
                columns[j, nearest] = trials[t, j]
    return won


@allocating_kernel
def halve(scores: Floats) -> Ints:
    """Return the winners when member i meets member i + size // 2, who wins ties.

    In a population of odd size, the last member meets the winner of the last pair.
    """
    half = len(scores) // 2
    winners = np.empty(half, dtype=np.int64)
    for i in range(half):
        winners[i] = i if better(scores, i, scores, i + half) else i + half
    if len(scores) % 2 and better(scores, len(scores) - 1, scores, winners[-1]):
        winners[-1] = len(scores) - 1
    return winners
