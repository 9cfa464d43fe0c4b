"""A smooth map from all of space onto the box, for searches that know no bounds.

It is the identity except within a margin of each bound, where it bends like a parabola; further
out it repeats as in a mirror. An optimum on a bound thus becomes an ordinary smooth minimum.
"""

import numpy as np

from de_variants._jit import Floats

_MARGIN = 0.01  # as a share of a variable's range


def into_box(points: Floats, bounds: Floats) -> Floats:
    """Return the images of `points`, as a new array."""
    low, high = bounds
    margin = _MARGIN * (high - low)
    outside = ~((low + margin <= points) & (points <= high - margin))
    mapped = points.copy()
    if outside.any():
        j = outside.nonzero()[1]
        low, high, margin = low[j], high[j], margin[j]
        span = 1 / _MARGIN + 2  # from vertex to vertex, in margins
        with np.errstate(all="ignore"):
            u = span - np.abs(((points[outside] - low) / margin + 1) % (2 * span) - span)
        near = np.fmin(np.fmin(u, span - u), span / 2)  # to the nearer vertex; never NaN
        depth = margin * np.where(near < 2, near * near / 4, near - 1)
        mapped[outside] = np.where(u < span / 2, low + depth, high - depth)
    return mapped


def out_of_box(point: Floats, bounds: Floats) -> Floats:
    """Return a point that `into_box` maps to `point`."""
    low, high = bounds
    margin = _MARGIN * (high - low)
    below = low - margin + 2 * np.sqrt(margin) * np.sqrt(np.abs(point - low))
    above = high + margin - 2 * np.sqrt(margin) * np.sqrt(np.abs(high - point))
    return np.where(point < low + margin, below, np.where(point > high - margin, above, point))
