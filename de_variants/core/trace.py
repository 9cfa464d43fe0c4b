"""The course of a run, in a table of bounded size."""

import math
from array import array

import numpy as np

from de_variants._jit import Floats
from de_variants.operators.comparison import RAW_VALUE, RAW_VIOLATION
from de_variants.operators.diversity import diversity

COLUMNS = ("evaluations", "best", "violation", "size", "diversity")
CAPACITY = 10_000  # rows, besides one for each member of the first population
_GROWTH = 1.03  # of the evaluations, from one regular row to the next
_SAMPLE = 128  # members from which the diversity is taken, so that large runs are not slowed
_WIDE = 500  # variables; an average over more needs only a quarter of those members


class Trace:
    """A row for every change of size, and whenever the evaluations have grown by 3 %.

    A population that only shrinks cannot fill it. One that shrinks and grows for ever loses its
    oldest changes of size, and keeps the regular rows.

    Attributes
    ----------
    due, size : float
        The next row is wanted at `due` evaluations, or once the size is no longer `size`.
    """

    def __init__(self, table: Floats | None = None, offset: int = 0) -> None:
        """Begin a trace, or carry on `table`, whose run had spent `offset` evaluations."""
        self.cells = array("d", b"" if table is None else table.tobytes())
        self.offset, self.due, self.size = offset, 0.0, 0.0
        if self.cells:
            self._plan()

    def _plan(self) -> None:
        self.due = _GROWTH ** (stage(self.cells[-5]) + 1) - self.offset
        self.size = self.cells[-2]

    def _row(self, n_eval: int, best: Floats, X: Floats) -> tuple[float, ...]:
        count = _SAMPLE if X.shape[1] <= _WIDE else _SAMPLE // 4
        spread = diversity(X[:: -(-len(X) // count)])
        return self.offset + n_eval, best.item(RAW_VALUE), best.item(RAW_VIOLATION), len(X), spread

    def add(self, n_eval: int, best: Floats, X: Floats) -> None:
        """Add a row, given the best point's score and the members."""
        self.cells.extend(self._row(n_eval, best, X))
        self._plan()
        if len(self.cells) > len(COLUMNS) * (CAPACITY + self.cells[3]):
            rows = self.table()
            regular = np.diff([stage(count) for count in rows[:, 0]], prepend=-1) > 0
            regular[len(rows) // 2 :] = True
            self.cells = array("d", rows[regular].tobytes())

    def table(self) -> Floats:
        """Return the rows, with `COLUMNS`."""
        return np.array(self.cells).reshape(-1, len(COLUMNS))

    def up_to(self, n_eval: int, best: Floats, X: Floats) -> Floats:
        """Return the rows, with a last one for the present if there is none."""
        if not self.cells or self.cells[-5] == self.offset + n_eval:
            return self.table()
        return np.vstack([self.table(), self._row(n_eval, best, X)])


def stage(evaluations: float) -> int:
    return int(math.log(max(evaluations, 1), _GROWTH))
