"""Traces of runs on matplotlib axes: one run as a line, several as their median and quartiles.

A trace maps the names of `core.trace`'s columns to arrays. Each value holds until the next row,
and the last row ends the trace. Nothing is interpolated, so a leap is drawn as a leap.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from de_variants._jit import Floats

Columns = Mapping[str, Floats]
_LOG_RATIO = 30  # of the ends of an axis, from which on it is logarithmic
HUGE = 1e280  # axes end here, since matplotlib overflows on margins beyond it


class Curve(NamedTuple):
    """The three quartiles of some traces, at the evaluation counts `x`; NaN where unknown."""

    x: Floats
    low: Floats
    median: Floats
    high: Floats


def axes(ax: Any) -> Any:
    """Return `ax`, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def plain(name: str) -> str:
    """Keep matplotlib from reading a name as mathematics, or hiding it from the legend.

    Control characters, as in "\\beta" without its r, would make an SVG file unreadable.
    """
    name = re.sub(r"[\x00-\x1f]", " ", name)
    return (" " if name.startswith("_") else "") + name.replace("$", r"\$")


def style(k: int) -> dict[str, Any]:
    """Return the look of the k-th line. Dashes keep apart lines that coincide."""
    return {"color": f"C{k % 10}", "linestyle": ("-", "--", "-.", ":")[k % 4], "linewidth": 1.7}


def held(at: Floats, values: Floats, x: Floats, before: float = np.nan) -> Floats:
    """Return the last of the `values` known at each count in `x`."""
    return np.r_[before, values][at.searchsorted(x, side="right")]


def quartiles(rows: Floats) -> Floats:
    """Return the quartiles of each column, leaving out NaN. They may be infinite."""
    ordered, last = np.sort(rows, axis=0), np.maximum((~np.isnan(rows)).sum(axis=0) - 1, 0)
    places = np.outer([0.25, 0.5, 0.75], last)
    below, above = (
        np.take_along_axis(ordered, side(places).astype(int), axis=0)
        for side in (np.floor, np.ceil)
    )
    return below / 2 + above / 2


def summarised(traces: Sequence[Columns], column: str, before: float = np.nan) -> Curve:
    """Return the quartiles of one column, for as long as half of the traces last."""
    counts = [trace["evaluations"] for trace in traces]
    end = sorted(at[-1] for at in counts)[len(counts) // 2]
    changes = [
        at[np.r_[True, trace[column][1:] != trace[column][:-1]]]
        for at, trace in zip(counts, traces, strict=True)
    ]
    x = np.unique(np.concatenate([*changes, [at[-1] for at in counts]]))
    x = x[x <= end]
    if len(x) > (400 if column == "size" else 120):  # some where the rows are dense, some evenly
        x = np.unique(np.r_[x[:: len(x) // 70], np.linspace(x[0], end, 80).round()])
    elif column != "size":  # or a line would slope from one row to the next
        x = np.unique(np.r_[x, x[1:] - 1])
    rows = [
        np.where(x <= at[-1], held(at, trace[column], x, before), np.nan)
        for at, trace in zip(counts, traces, strict=True)
    ]
    figures = quartiles(np.array(rows))
    return Curve(x, *np.where(np.isfinite(figures), figures, np.nan))


def scale(ax: Any, axis: str, values: Floats, zero: float | None = None, ticks: int = 0) -> float:
    """Fit the "x" or "y" axis to `values`, logarithmic if they span decades.

    Return where to draw a value of 0: on a logarithmic axis at `zero`, or below all others.
    `ticks` is the most to set, on an axis that is short.
    """
    values = values[np.isfinite(values)].clip(-HUGE, HUGE)
    positive = values[values > 1e-305]  # anything less is drawn as 0
    if not len(positive) or values.min() < 0 or positive.max() / _LOG_RATIO < positive.min():
        margin = 0.05 * np.ptp(values) if len(values) else 0
        if margin > 1e-12 * np.abs(values).max(initial=0):
            ax.set(**{f"{axis}lim": (values.min() - margin, values.max() + margin)})
        elif len(values):  # all are alike
            getattr(ax, f"set_{axis}ticks")(values[:1])
            return -np.inf
        ax.locator_params(axis=axis, nbins=ticks or 5)
        return -np.inf
    low, high = np.log10([positive.min(), positive.max()]).tolist()
    if has_zero := len(positive) < len(values):
        low = max(low - 0.08 * (high - low), -320) if zero is None else math.log10(zero)
    margin = 0.04 * (high - low)
    start, end = max(low - margin, -323), high + margin
    ax.set(**{f"{axis}lim": (10.0**start, 10.0**end)})
    ax.set(**{f"{axis}scale": "log"})
    stride = math.ceil((end - start) / (ticks or (5 if axis == "x" else 7)))
    powers = range(stride * math.ceil(start / stride), math.floor(end) + 1, stride)
    getattr(ax, f"set_{axis}ticks")([10.0**k for k in powers], [f"1e{k:+03}" for k in powers])
    ax.minorticks_off()
    return 10.0**low if has_zero else 0.0


def mark_zero(ax: Any, axis: str, floor: float) -> None:
    """Mark where a logarithmic axis shows 0, if it does."""
    if floor <= 0 or floor < getattr(ax, f"get_{axis}lim")()[0]:
        return
    (ax.axhline if axis == "y" else ax.axvline)(floor, color="0.2", linewidth=1.2, linestyle=":")
    where = {"xy": (1, floor), "xycoords": ("axes fraction", "data"), "xytext": (3, -3)}
    if axis == "x":
        where = {"xy": (floor, 1), "xycoords": ("data", "axes fraction"), "xytext": (-3, 2)}
    ax.annotate("0", textcoords="offset points", color="0.3", **where)


def evaluations_axis(ax: Any, start: float, end: float, log: bool) -> None:
    """Make the x axis one of evaluations."""
    end = max(end, start + 1)
    ax.set(xlabel="evaluations", xscale="log" if log else "linear", xlim=(start, end))
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.minorticks_off()
    if not log:
        ax.locator_params(axis="x", nbins=5, integer=True)
    elif end < 200 * start:
        ax.xaxis.get_major_locator().set_params(subs=(1, 3))
    ax.grid(alpha=0.25)


def _where_they_differ(curves: Sequence[Curve]) -> tuple[float, float, bool]:
    """Return the counts between which falling curves show most, and whether on a log scale.

    They end once all are flat. The scale is logarithmic if one is nearly done in the first tenth.
    """
    ends, done = [], []
    for curve in curves:
        x, y = (values[np.isfinite(curve.median)] for values in (curve.x, curve.median))
        if len(y) and y[-1] < y[0]:
            ends.append(x[np.argmax(y <= y[-1])])
            if (y > 0).any():
                y = np.log(np.maximum(y, y[y > 0].min()))
            done.append(x[np.argmax(y <= y[-1] + 0.1 * (y[0] - y[-1]))])
    last = max(curve.x[-1] for curve in curves)
    end = min(last, 1.15 * max(ends, default=last))
    log = min(done, default=end) < end / 10
    return (max(1, min(done) / 10) if log else 0), end, log


def draw(
    ax: Any,
    curves: Mapping[str, Curve],
    styles: Mapping[str, Mapping[str, Any]],
    *,
    falling: bool = False,
    steps: bool = False,
    zero: float | None = None,
) -> None:
    """Draw each curve's median and the band between its quartiles.

    Parameters
    ----------
    ax : matplotlib axes
    curves, styles : dict
        Both by label. A style without a line gets no band.
    falling : bool
        The curves are best values so far. The axes then leave out the first steep fall and the
        flat end, in which they all look alike.
    steps : bool
        The curves are counts, which are drawn as steps from 0 up.
    zero : float, optional
        The limit below which values were set to 0.
    """
    start, end, log = 0.0, max((curve.x[-1] for curve in curves.values()), default=1.0), False
    if falling and curves:
        start, end, log = _where_they_differ(list(curves.values()))
    first = start if log or not falling else end / 20
    shown = [np.ravel(np.array(curve[1:])[:, curve.x >= first]) for curve in curves.values()]
    evaluations_axis(ax, start, end, log)
    values, floor = np.concatenate([np.zeros(int(steps)), *shown]), -np.inf
    if steps:
        ax.set_ylim(0, 1.05 * np.nanmax(values) or 1)
        ax.locator_params(axis="y", nbins=5, integer=True)
    else:
        floor = scale(ax, "y", values, zero)
    for label, curve in curves.items():
        look, (low, median, high) = styles[label], np.clip(curve[1:], floor, HUGE)
        form = "steps-post" if steps else "default"
        ax.plot(curve.x, median, label=plain(label), drawstyle=form, **look)
        if look["linestyle"] != "none" and (low < high).any():
            band = {"color": look["color"], "alpha": 0.15, "linewidth": 0}
            ax.fill_between(curve.x, low, high, step="post" if steps else None, **band)
    mark_zero(ax, "y", floor)
