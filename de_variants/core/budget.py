"""Reading the limits on evaluations, generations and time out of a pymoo termination."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from pymoo.core.termination import TerminateIfAll, TerminateIfAny, Termination
from pymoo.termination.collection import TerminationCollection
from pymoo.termination.default import DefaultTermination
from pymoo.termination.max_eval import MaximumFunctionCallTermination
from pymoo.termination.max_gen import MaximumGenerationTermination
from pymoo.termination.max_time import TimeBasedTermination
from pymoo.termination.robust import RobustTermination

EVALUATIONS_PER_VARIABLE = 10_000  # the budget when nothing else gives one


class Limits(NamedTuple):
    """Limits of which the first to be reached counts; inf where there is none."""

    evaluations: float = math.inf
    generations: float = math.inf
    seconds: float = math.inf


def read(termination: Termination) -> list[Limits]:
    """Return the limits of a termination: it has ended once every item of the list is reached.

    The list has one item, except under `TerminateIfAll`.
    """
    if isinstance(termination, MaximumFunctionCallTermination):
        return [Limits(evaluations=_positive("n_eval", termination.n_max_evals))]
    if isinstance(termination, MaximumGenerationTermination):
        return [Limits(generations=_positive("n_gen", termination.n_max_gen))]
    if isinstance(termination, TimeBasedTermination):
        return [Limits(seconds=_positive("time", termination.max_time))]
    if isinstance(termination, TerminateIfAll):
        return [limits for part in termination.criteria for limits in read(part)]
    if isinstance(termination, RobustTermination):  # its inner limit has to hold for a while
        return [*read(termination.termination), Limits()]
    if not isinstance(termination, Termination):
        raise TypeError(f"a termination must be a pymoo Termination object, got {termination!r}")
    inner: tuple[Termination, ...] = ()
    if isinstance(termination, TerminationCollection):
        inner = termination.terminations
    elif isinstance(termination, TerminateIfAny | DefaultTermination):
        inner = termination.criteria
    found = [Limits()]
    for part in inner:
        found = [Limits(*map(min, a, b)) for a in found for b in read(part)]
    return found


def parts(termination: Termination, path: str = "") -> Iterator[tuple[str, Termination]]:
    """Yield a termination and all those inside it, each with a path that names its place."""
    yield path, termination
    for name, value in vars(termination).items():
        for k, item in enumerate(value if isinstance(value, list | tuple) else [value]):
            if isinstance(item, Termination):
                yield from parts(item, f"{path}/{name}{k}")


def _positive(name: str, limit: float | None) -> float:
    if limit is not None and not limit > 0:
        raise ValueError(f"the termination's {name} must be positive, got {limit}")
    return math.inf if limit is None else float(limit)


class Budget:
    """How long a run may be.

    Attributes
    ----------
    cap : float
        The evaluation count that is never exceeded; inf if there is none.
    schedule : list of Limits
        What schedules follow.
    evaluations : float
        The evaluations that `schedule` expects; inf if it counts generations or time.
    """

    def __init__(self, termination: Termination, max_evals: int | None, n_var: int) -> None:
        self.termination = termination
        limits = read(termination)
        if max_evals is not None and all(item.evaluations == math.inf for item in limits):
            limits = [item._replace(evaluations=float(max_evals)) for item in limits]
        cap = max(item.evaluations for item in limits)
        self.cap = cap if cap == math.inf else math.ceil(cap)
        self.schedule = [item for item in limits if item != Limits()]
        self.schedule = self.schedule or [Limits(float(EVALUATIONS_PER_VARIABLE * n_var))]
        self.evaluations = max(item.evaluations for item in self.schedule)
        self.only_evaluations = self.schedule == [Limits(self.evaluations)]

    def progress(self, n_eval: int, n_gen: int, elapsed: float) -> float:
        """Return the share of the run that has passed, by whichever limit is nearest."""
        share = 1.0
        for evaluations, generations, seconds in self.schedule:
            share = min(share, max(n_eval / evaluations, n_gen / generations, elapsed / seconds))
        return share
