"""From a problem's outputs to arrays, and from arrays back to pymoo individuals."""

from typing import Any

import numpy as np
from pymoo.core.individual import Individual, default_config
from pymoo.core.population import Population

from de_variants._jit import Floats
from de_variants.core.space import Space
from de_variants.operators.comparison import RAW_VALUE, SERIAL

BATCH, ROW = "batch_serial", "batch_row"  # where an individual was asked for
_EQUALITY_TOLERANCE = default_config()["cv_eq"]["eps"]


def violation(out: dict[str, Any], n: int) -> Floats:
    """Return pymoo's CV for the `n` points of a problem's output."""
    total = np.zeros(n)
    for key in ("G", "H"):
        if out.get(key) is not None:
            values = np.ascontiguousarray(out[key], dtype=float).reshape(n, -1)
            excess = values if key == "G" else np.abs(values) - _EQUALITY_TOLERANCE
            total += np.maximum(excess, 0.0).sum(axis=1)
    return total


def _outputs_of(individual: Individual) -> dict[str, Any]:
    """Return what an evaluated individual holds besides its point and value."""
    keys = {"G", "H", *individual.evaluated, *individual.data} - {
        "F",
        BATCH,
        ROW,
        "n_gen",
        "n_iter",
    }
    return {key: individual.get(key) for key in sorted(keys)}


class Ledger:
    """The outputs other than F (constraints, extra keys), by the serial number of a point.

    Whole batches wait untouched, since most of their points die unseen.
    """

    def __init__(self) -> None:
        self.batches: list[tuple[int, int, dict[str, Any]]] = []  # first serial, count, output
        self.points: dict[int, dict[str, Any]] = {}
        self.crowded = False  # whether it is time for `keep`

    def add_batch(self, first_serial: int, count: int, out: dict[str, Any]) -> None:
        """Note the output of a problem."""
        self.batches.append((first_serial, count, out))
        self.crowded = len(self.batches) > 32

    def add_individuals(self, first_serial: int, individuals: Population) -> None:
        """Note the outputs of evaluated individuals."""
        self.points.update(enumerate(map(_outputs_of, individuals), start=first_serial))
        self.crowded = True

    def get(self, serial: int) -> dict[str, Any]:
        """Return the outputs of one point."""
        for first, count, out in reversed(self.batches):
            if first <= serial < first + count:
                return {k: _item(v, serial - first, count) for k, v in out.items() if k != "F"}
        return self.points.get(serial, {})

    def keep(self, serials: Floats) -> None:
        """Forget all other points."""
        known = {s: self.points.get(s) or self.get(s) for s in map(int, serials.tolist())}
        self.points, self.batches = {s: outputs for s, outputs in known.items() if outputs}, []
        self.crowded = False


def _item(values: Any, row: int, count: int) -> Any:
    item = values[row] if np.ndim(values) and len(values) == count else values
    return item.copy() if isinstance(item, np.ndarray) else item


def population(space: Space, ledger: Ledger, points: Floats, scores: Floats) -> Population:
    """Return the evaluated ones among `points` as individuals."""
    evaluated = scores[:, SERIAL] >= 0
    individuals = []
    for x, row in zip(space.decode(points[evaluated]), scores[evaluated].tolist(), strict=True):
        outputs = ledger.get(int(row[SERIAL]))
        individual = Individual(X=x, F=np.array([row[RAW_VALUE]]))
        individual.set_by_dict(**outputs)
        individual.evaluated.update(("F", "G", "H"), outputs)
        individuals.append(individual)
    return Population(individuals) if individuals else Population.empty()
