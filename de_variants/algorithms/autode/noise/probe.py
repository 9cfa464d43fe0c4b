"""Finding out whether results repeat."""

import math

import numpy as np

from de_variants._jit import Floats
from de_variants.core.state import Part, stored
from de_variants.operators.comparison import CONSTRAINTS, RAW_VALUE

_LAST_DIGITS = 3e-12  # of a double, as a sum in another order leaves them
_LAST_SINGLE_DIGITS = 1e-6  # the same for a float32
_LARGEST_TERM = 1e4  # that may have cancelled; larger values are rather penalties, or far away
_SLIGHT = 1e-4  # a smaller relative difference may come from a result that was told or repaired
_WAIT = 20  # evaluations for each variable and one more, from the first probe to the second
_MOST = 8  # probes, while they leave a doubt


def outputs(scores: Floats) -> Floats:
    """Return the objective and each constraint, a row for each point."""
    return np.hstack([scores[:, [RAW_VALUE]], scores[:, CONSTRAINTS:]])


def twins(points: Floats) -> list[int]:
    """Return the last row that repeats an earlier one, after that one; nothing if none does."""
    _, firsts, kinds = np.unique(points, return_index=True, return_inverse=True, axis=0)
    origins = firsts[kinds.ravel()]
    repeats = np.flatnonzero(origins != np.arange(len(points)))
    return [int(origins[repeats[-1]]), int(repeats[-1])] if len(repeats) else []


def differ(first: Floats, second: Floats, others: Floats, share: float = 0.0) -> bool:
    """Tell whether two `outputs` of one point differ by more than rounding. NaN tells nothing.

    `others` are the outputs of other points, which show how large the terms of a sum may be. A
    difference below `share` of both the results and the others' spread does not count either.
    """
    for a, b, column in zip(first.tolist(), second.tolist(), others.T, strict=False):
        if a != b and math.isfinite(a - b):
            size, column = max(abs(a), abs(b)), np.r_[column[np.abs(column) < 1e300], a]
            term = max(size, min(np.median(np.abs(column)), _LARGEST_TERM))
            is_single = size < 1e38 and float(np.float32(a)) == a and float(np.float32(b)) == b
            is_single &= not (a.is_integer() and b.is_integer() and size < 2**24)  # or counts
            rounding = max(_LAST_DIGITS * term, _LAST_SINGLE_DIGITS * size * is_single)
            if abs(a - b) > max(rounding, share * min(size, np.ptp(column))):
                return True
    return False


class Probes(Part, kind="probes"):
    """Repeats of the best point: `left` of them, and more while they leave a doubt.

    Attributes
    ----------
    due : float
        The evaluations from which the next is due.
    point, first : ndarray or None
        The one under way, and the `outputs` to compare it with.
    """

    left: int = stored("left")
    made: int = stored("made")
    due: float = stored("due")
    point: Floats | None = stored("point")
    first: Floats = stored("first")
    is_fresh: bool = stored("is_fresh")  # whether those come from a probe too

    def __init__(self, count: int) -> None:
        self.left, self.made, self.due, self.point = count, 0, 0.0, None

    def begin(self, point: Floats, score: Floats) -> None:
        """Repeat `point`, given as a matrix of one row like its `score`."""
        self.point, self.first, self.is_fresh = point.copy(), outputs(score)[0], False

    def shows_noise(self, score: Floats, members: Floats, n_eval: int) -> bool:
        """Take the repeat's `score`, beside those of other points."""
        assert self.point is not None
        first, second, others = self.first, outputs(score)[0], outputs(members)
        if differ(first, second, others, _LAST_SINGLE_DIGITS if self.is_fresh else _SLIGHT):
            return True
        if not self.is_fresh and differ(first, second, others, _LAST_SINGLE_DIGITS):
            self.first, self.is_fresh = second, True
            return False
        # Yes-or-no results often agree by chance, and slight noise matters once values have fallen.
        is_binary = float(first[0]).is_integer() and len(np.unique(others[:, 0])) == 2
        is_doubtful = is_binary or differ(first, second, others)
        self.made, wait = self.made + 1, _WAIT * (self.point.size + 1)
        self.left = max(self.left - 1, is_doubtful and self.made < _MOST)
        self.due, self.point = n_eval + (0 if is_binary else max(wait, n_eval)), None
        return False
