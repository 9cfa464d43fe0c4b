"""The search under noise, and the point that it recommends."""

import math
from typing import Any

import numpy as np

from de_variants._jit import Floats
from de_variants.algorithms._distribution import usual_size
from de_variants.algorithms.autode.noise.cloud import Cloud
from de_variants.algorithms.autode.noise.tally import Tally
from de_variants.algorithms.autode.situation import DOUBT, Situation
from de_variants.core.constraints.handling import Handling
from de_variants.core.state import Part, stored
from de_variants.operators.comparison import SERIAL, VALUE, VIOLATION

AVERAGING, CONFIRMATION = "averaging", "confirmation"
_SIGMA = 0.25  # a run's first deviation, as a share of each range
_GENERATIONS = 20  # for each variable and five more, that the first size leaves room for
_LAST = 30  # evaluations at the answer, with which two standard errors cover about 95 %
_INTERVAL = 1.5  # from the evaluations at one answer to those at the next
_SETTLINGS = 4  # tries to bring an answer inside the constraints


class NoisySearch(Part, kind="noisy_search"):
    """Runs of `Cloud`, whose centre is evaluated afresh from time to time and at the end.

    The mean of those evaluations is the run's best value. They have had no say in the choice of
    their point, so it is free of luck.
    """

    cloud: Cloud = stored("cloud")
    tally: Tally = stored("tally")  # the latest, which may be complete
    tallied: int = stored("tallied")  # the cloud's evaluations at that time
    wanted: int = stored("wanted")  # the evaluations for the answer that is being made
    settlings: int = stored("settlings")  # the tries that are left for that answer
    standing: tuple[Floats, Floats, float] | None = stored("standing")  # the one before it
    due: float = stored("due")  # the evaluations at which the next answer is made
    history: list[tuple[int, float, float]] = stored("history")  # evaluations, value and error

    def __init__(self, run: Situation, start: Floats) -> None:
        size = min(run.left(), 2000 * run.n) / (_GENERATIONS * (run.n + 5))
        least = 2 * run.n + 4 if run.context.constrained and run.n <= 100 else 0  # for the planes
        size = max(size, usual_size(run.n), least, min(3 * run.crowd, run.left() / 40))
        self.cloud = Cloud(run, run.global_scale(0.0), start, _SIGMA, size)
        self.tally, self.tallied, self.standing = Tally(run.context, start, 0), 0, None
        self.due, self.history, self.wanted, self.settlings = 0.0, [], 0, 0

    def propose(self, run: Situation, handling: Handling | None, left: float) -> tuple[Floats, str]:
        """Return the next points, and the name of their phase, given the evaluations `left`."""
        context, last = run.context, 0.0
        if (total := context.n_eval + left) < math.inf:
            last = max(_LAST, 0.02 * total) * (1.4 if context.constrained else 1)
            last = min(last + 3 * (run.crowd - 1), 0.2 * total)  # some workers may be ahead
        if self.tally.due <= 0 and left < last + 6:
            self._confirm(run, math.ceil(left))
        elif self.tally.due <= 0 and context.n_eval >= self.due and left > 2 * last + 20:
            count = int(min(max(context.n_eval / 40, 3), _LAST))
            self._confirm(run, count + -count % context.slots)
        if (tally := self.tally).due <= 0:
            return _projected(run, handling, self.cloud.propose(run, left - last)), AVERAGING
        if not len(tally.scores):
            tally.point = _projected(run, handling, tally.point[None])[0]
        return np.tile(tally.point, (min(tally.due, run.generation), 1)), CONFIRMATION

    def learn(
        self, run: Situation, handling: Handling | None, points: Floats, scores: Floats
    ) -> None:
        with np.errstate(all="ignore"):
            if self.tally.due > 0:
                return self._count(run, points, scores)
            if handling is not None:
                handling.known.observe(run.context, points, scores, scattered=True)
            self.cloud.learn(run, scores, _kept(run, handling))
        if self.cloud.done:  # its answer is made before another begins
            self._confirm(run, int(min(_LAST, run.left())))
            scale, self.tallied = run.global_scale(DOUBT), -1
            self.cloud = Cloud(run, scale, run.draw(scale, 1)[0], _SIGMA, 2 * self.cloud.size)

    def closeness(self, run: Situation) -> float:
        """Return how near it is to the end: four times the evaluations have gained nothing sure."""
        if not self.history or run.context.best.item(VIOLATION):
            return 0.0
        count, value, error = self.history[-1]
        earlier = [row for row in self.history if row[0] <= count / 4]
        gains = not earlier or earlier[-1][1] - value > 2 * math.hypot(error, earlier[-1][2])
        least = 1000 * run.n if run.context.may_converge or run.context.progress >= 1 else math.inf
        return min(count / least, 0.99 if gains or self.tally.due > 0 else math.inf)

    # Answers

    def _confirm(self, run: Situation, count: int) -> None:
        context, cloud = run.context, self.cloud
        self.wanted, self.due = count, _INTERVAL * (context.n_eval + count) + 10 * run.n
        if self.tallied == cloud.spent:  # the point is the same, so its results add up
            self.tally.due = count
            return
        self.settlings = _SETTLINGS if cloud.planes is not None and count > 8 else 0
        if context.error is not None:
            self.standing = context.best_x[0].copy(), context.best.copy(), context.error
        self.tally, self.tallied = Tally(context, cloud.centre, self._portion()), cloud.spent

    def _portion(self) -> int:
        return max(2, self.wanted // 8) if self.settlings else max(1, self.wanted)

    def _count(self, run: Situation, points: Floats, scores: Floats) -> None:
        context, tally = run.context, self.tally
        tally.add(points, scores)
        self.wanted -= len(scores)
        if self.settlings:
            if tally.due <= 0:
                self._settle(run, tally)
            return
        if (scores[:, SERIAL] >= 0).any():
            score, error = tally.score(context)
            answer = tally.point, score, error
            if self.standing is not None and _is_worse(score, error, *self.standing[1:]):
                answer = self.standing
            if answer[1].item(VIOLATION) < math.inf:
                context.recommend(*answer)
        if tally.due <= 0 and context.error is not None:
            self.history.append((context.n_eval, context.best.item(VALUE), context.error))

    def _settle(self, run: Situation, tally: Tally) -> None:
        """Move the answer to where the means of its constraints are surely met."""
        planes, point, self.settlings = self.cloud.planes, tally.point, self.settlings - 1
        if (
            planes is not None
            and len(tally.scores)
            and tally.scores.shape[1] == run.context.best.size
        ):
            values, errors = (part[1:] for part in tally.means())
            margins = 2 * np.nan_to_num(errors) + 0.1 * np.fmax(values, 0.0)
            step = planes.step(run.context, values, margins)
            point, self.settlings = self.cloud.moved(point, step), self.settlings * int(step.any())
        self.tally = Tally(run.context, point, self._portion())


def _kept(run: Situation, handling: Handling | None) -> Any:
    """Return the linear constraints if one is an equality: points are then moved onto them."""
    if handling is None or not handling.known.linear.rows[run.context.n_inequalities :].any():
        return None
    return handling.known.linear.rows


def _projected(run: Situation, handling: Handling | None, points: Floats) -> Floats:
    if handling is None or _kept(run, handling) is None:
        return points
    return handling.project(run.context, run.random, points)


def _is_worse(score: Floats, error: float, other: Floats, other_error: float) -> bool:
    """Tell whether a mean `score` is surely worse than the `other`."""
    if score.item(VIOLATION) or other.item(VIOLATION) or score.size != other.size:
        return score.item(VIOLATION) > other.item(VIOLATION) and score.size == other.size
    return score.item(VALUE) - other.item(VALUE) > 4 * math.hypot(error, other_error)
