"""Differential evolution whose trials come from a user's function."""

from typing import Any

import numpy as np

from de_variants._jit import Floats, Ints
from de_variants.algorithms.de import DE
from de_variants.operators.comparison import best_row


class CustomDE(DE):
    """Takes each trial from ``function(candidate, population, rng=)``, as SciPy calls it.

    The best member comes first in ``population``, and a trial wins ties. Coordinates outside the
    bounds are drawn anew.
    """

    accept_ties = True

    def __init__(self, function: Any, **kwargs: Any) -> None:
        self.function = function
        super().__init__(strategy="best/1", **kwargs)  # like that rule, it needs the current best

    def _breed(self, count: int, old: Floats, archive: Floats) -> Floats:
        space, order, best = self._run_context.space, np.arange(self.size), best_row(self._scores)
        order[[0, best]] = best, 0
        members = space.numbers(self.X[order])
        rows: Ints = self._rows if len(self._rows) else np.arange(count)
        trials = [self.function(int(order[i]), members.copy(), rng=self.random_state) for i in rows]
        if np.shape(trials) != (count, members.shape[1]):
            shape = np.shape(trials[0])
            raise ValueError(f"strategy must return shape {members[0].shape}, got {shape}")
        points, (low, high) = np.array(trials, dtype=float)[:, space.free], self._bounds
        inside = (low <= points) & (points <= high)
        return np.ascontiguousarray(
            np.where(inside, points, space.uniform(self.random_state, count))
        )
