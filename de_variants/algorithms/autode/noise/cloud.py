"""One run of CMA-ES under noise. No point outlives its generation, so luck does not last."""

import math
from typing import Any

import numpy as np

from de_variants._jit import Floats, Ints
from de_variants.algorithms._distribution import Distribution
from de_variants.algorithms.autode.covariance import LARGEST_FULL_MATRIX
from de_variants.algorithms.autode.noise.limits import Planes
from de_variants.algorithms.autode.scale import Scale
from de_variants.algorithms.autode.situation import Situation
from de_variants.core.state import Part, stored
from de_variants.operators.box import into_box, out_of_box
from de_variants.operators.comparison import SERIAL, VALUE, VIOLATION, ranking

LARGEST_SIZE = 2000
_HASTE = 1.25  # of the covariance's learning, over that of CMA-ES
_INTEGER_FLOOR = 0.3  # the least deviation of an integer, in its own unit
_WIDEST = 0.3  # deviation, as a share of a range
_HELD = 0.04  # a typical deviation up to which a sample is widened; a wider one meets the bounds
# Ratios of signal to noise
_CLEAR = 12.0  # from which the centre is seldom evaluated
_FIRST, _LAST = 3.0, 0.8  # that are kept up, at the start of the run and at its end
_GROWTH, _SHRINK = 1.12, 0.95  # of the sample, in a generation with too little signal or enough
_MEMORY = 0.25  # of the average of the means, as a share of the evaluations at the floor
_FALL = 0.4  # noise that has fallen to this share goes with the value, and sets no floor


class Cloud(Part, kind="cloud"):
    """Samples around a mean, and evaluates that mean a few times along with each sample.

    The *signal* is by how much the sample is worse than its centre, and the *noise* is how the
    centre's values scatter. When the signal fades into the noise, the run is at its *floor*. A
    narrower sample would then show nothing, so it is kept wide and grows in number instead, and
    the means are averaged. Points come in mirrored pairs, whose difference is free of curvature.

    Attributes
    ----------
    spent, floored : int
        Its evaluations, and those at the floor.
    done : bool
        Rounding allows no further step.
    """

    scale: Scale = stored("scale")
    normal: Distribution = stored("distribution")
    size: float = stored("size")
    floors: Floats = stored("floors")
    signal: float = stored("signal")
    noise: float = stored("noise")
    floor_noise: float = stored("floor_noise")  # the noise when it came to the floor
    least: float = stored("least_size")
    average: Floats = stored("average")
    planes: Planes | None = stored("planes")
    spent: int = stored("spent")
    floored: int = stored("floored")
    done: bool = stored("done")

    def __init__(
        self, run: Situation, scale: Scale, mean: Floats, sigma: float, size: float
    ) -> None:
        full, mean = run.n <= LARGEST_FULL_MATRIX, out_of_box(scale.from_box(mean), scale.bounds)
        self.scale, self.size, self.average, self.planes = scale, size, mean, None
        self.normal = Distribution(mean, scale.width, sigma, 4, full=full)
        self.normal.stretch(run.extent)
        self.floors = np.where(run.whole, _INTEGER_FLOOR / scale.width, 0.0)
        self.signal = self.noise = self.floor_noise = 0.0
        self.least = size
        self.spent = self.floored = 0
        self.done = False

    @property
    def centre(self) -> Floats:
        """The point that it recommends."""
        return self._placed(self.average[None])[0]

    def moved(self, point: Floats, step: Floats) -> Floats:
        """Return `point` of the box after a `step` in the coordinates of the sample."""
        own = out_of_box(self.scale.from_box(point), self.scale.bounds)
        return self._placed((own + self._offset(step))[None])[0]

    def _placed(self, own: Floats) -> Floats:
        return self.scale.to_box(into_box(own, self.scale.bounds))

    def _offset(self, z: Floats) -> Floats:
        normal = self.normal
        return normal.sigma * normal.unit * (normal.root @ z if normal.full else normal.root * z)

    def propose(self, run: Situation, most: float) -> Floats:
        """Return a generation of about `most` points at the largest; the centre comes last."""
        normal = self.normal
        size = int(max(4, min(self.size, LARGEST_SIZE, 0.9 * most - 1)))
        is_clear = self.signal > _CLEAR * self.noise and normal.generation % 4
        repeats = 0 if is_clear and not run.context.constrained else max(2, size // 15)
        size += -(size + repeats) % run.crowd
        if size != len(normal.weights) or not normal.generation:
            normal.resize(size, _HASTE if normal.full else (run.n + 2) / 3)
        points = normal.propose(run.random, mirrored=True)
        return self._placed(np.vstack([points, np.tile(normal.mean, (repeats, 1))]))

    def learn(self, run: Situation, scores: Floats, kept: Any = None) -> None:
        """Take a generation's scores. Its points were moved onto the `kept` constraints."""
        normal, size, sigma = self.normal, len(self.normal.z), self.normal.sigma
        self.spent += len(scores)
        if 2 * np.count_nonzero(scores[:size, SERIAL] >= 0) < size:
            return
        values, order = self._merits(run, scores, kept)
        inwards: Floats | float = 0.0
        if (planes := self.planes) is not None and planes.fits:  # the new mean is led inside
            aim = normal.weights[: size // 2] @ normal.z[order[: size // 2]]
            inwards = self._offset(planes.step(run.context, planes.values + planes.slopes @ aim))
        self.done = not normal.update(order) or not normal.deviations.max() > 1e-14
        normal.mean = normal.mean + inwards
        self._measure(values[:size], values[size:])
        self._keep_the_signal(run, sigma, len(scores))
        normal.sigma *= min(1.0, _WIDEST / float(normal.deviations.max()))
        if self.floors.any():
            normal.stretch(np.maximum(1, self.floors / normal.deviations))
        normal.fold(self.scale.bounds)
        share = min(1.0, len(scores) / (_MEMORY * self.floored)) if self.floored else 1.0
        self.average = self.average + share * (normal.mean - self.average)

    def _keep_the_signal(self, run: Situation, sigma: float, count: int) -> None:
        """Set the width and the size, after a generation of `count` points drawn with `sigma`."""
        normal, lateness = self.normal, run.context.progress**2.5
        wanted = _FIRST * (_LAST / _FIRST) ** lateness * self.noise
        if self.noise < _FALL * self.floor_noise:
            self.floored, self.floor_noise, self.size = 0, 0.0, max(self.least, 0.7 * self.size)
        if self.signal < wanted and normal.generation > 2:
            self.floored, self.floor_noise = self.floored + count, self.floor_noise or self.noise
            self.size = min(_GROWTH * self.size, max(self.least, run.context.n_eval / 30))
            if np.log(normal.deviations).mean() < math.log(_HELD):
                lack = wanted / max(self.signal, 0.03 * wanted) if wanted else 1.0
                normal.sigma = max(normal.sigma, 0.97 * sigma) * lack**0.06
        else:
            is_clear = self.signal > _CLEAR * self.noise
            self.floored = 0 if is_clear or not self.floored else self.floored + count
            self.size = max(self.least, _SHRINK * self.size)

    def _merits(self, run: Situation, scores: Floats, kept: Any) -> tuple[Floats, Ints]:
        """Return what each point is judged by, and the order of the sample."""
        z, values, self.planes = self.normal.z, scores[:, VALUE], None
        told = np.flatnonzero(scores[: len(z), SERIAL] >= 0)
        centre = scores[len(z) :][scores[len(z) :, SERIAL] >= 0]
        if run.context.constrained and len(told) > run.n + 1 and len(centre):
            self.planes = planes = Planes(run.context, z[told], scores[told], centre)
            if kept is not None and len(kept) == len(planes.slopes):
                planes.slopes[kept] = 0.0
            if planes.fits and (np.abs(values[told]) < 1e150).all():
                values = planes.lagrangian(run.context, z[told], scores, told)
                return values, np.argsort(values[: len(z)], kind="stable")
        return np.where(scores[:, VIOLATION] == 0, values, math.inf), ranking(scores[: len(z)])

    def _measure(self, sample: Floats, centre: Floats) -> None:
        """Update the signal and the noise. Medians keep wild values out of both."""
        sample, centre = sample[np.isfinite(sample)], centre[np.isfinite(centre)]
        if len(centre) < 2 or not len(sample):
            return
        noise = float(np.median(np.abs(np.diff(centre)))) / 0.954  # a deviation, if it is normal
        low, middle, high = np.quantile(sample, [0.25, 0.5, 0.75]).tolist()
        signal = max(middle - float(np.median(centre)), (high - low) / 1.35 - 2 * self.noise)
        if self.noise:
            noise = min(noise, 5 * self.noise)
        # Both may fall by orders of magnitude, so the past counts for no more than the present.
        shrunk = min(1.0, 3 * (abs(signal) + noise) / ((abs(self.signal) + self.noise) or 1.0))
        kept = 0.5 * bool(self.signal or self.noise)
        self.signal = kept * shrunk * self.signal + (1 - kept) * signal
        self.noise = kept * self.noise + (1 - kept) * noise
