"""The algorithms as Nevergrad optimizers. Importing this module registers them by class name.

The exception is `de_variants.DE`, since Nevergrad has a "DE" of its own; use ``DEVariant("DE")``.

Examples
--------
>>> import nevergrad as ng
>>> optimizer = ng.optimizers.registry["AutoDE"](parametrization=2, budget=200)
>>> optimizer.parametrization.random_state.seed(1)
>>> optimizer.minimize(lambda x: ((x - 0.5) ** 2).sum()).value.round(2)
array([0.5, 0.5])
"""

import copy
import math
from typing import Any

import numpy as np

try:
    from nevergrad.optimization import base
    from nevergrad.parametrization.utils import float_penalty
except ModuleNotFoundError as error:
    raise ImportError(
        "This adapter needs Nevergrad: install de-variants with its `nevergrad` extra "
        '(`pip install ".[nevergrad]"` in a clone)'
    ) from error

from de_variants._catalogue import ALGORITHMS, resolve
from de_variants._jit import Floats
from de_variants.adapters._nevergrad_space import Box
from de_variants.core.algorithm import PopulationAlgorithm
from de_variants.core.budget import EVALUATIONS_PER_VARIABLE
from de_variants.core.start import LARGEST_DEFAULT_SIZE

__all__ = ["DEVariant"]

_CLIPPED = 5e20  # what Nevergrad makes of NaN and infinity
_FIRST_HORIZON = 200  # evaluations a variable that a schedule assumes when there is no budget


class _Optimizer(base.Optimizer):
    """Hands out an algorithm's batches point by point, and never waits for a result.

    When a batch is used up, it is closed with the results that have arrived. The others are
    taken in whenever they come. A search that needs its whole batch hands out stopgaps first.
    """

    def __init__(
        self, parametrization: Any, budget: int | None = None, num_workers: int = 1, *,
        algorithm: PopulationAlgorithm,
    ) -> None:  # fmt: skip
        super().__init__(parametrization, budget=budget, num_workers=num_workers)
        self._template, self._box = algorithm, Box(self.parametrization)
        self._run: Any = None  # begins at the first ask, as users seed after construction
        self._waiting: list[tuple[float, float, Floats]] = []  # (violation, value, point)
        self._pending: dict[str, tuple[int, int, Floats]] = {}  # by uid: batch, row, point
        self._batch_number = 0
        self._violation = 0.0  # of the candidate that is being told

    def _begin(self, horizon: int) -> None:
        """Begin a run of `horizon` evaluations, from the best points known."""
        run = copy.deepcopy(self._template)
        run._least_default_size = self.num_workers
        seed = self._rng.randint(2**31) if run.seed is None or self._run else run.seed
        run.setup(self._box, termination=("n_eval", horizon), seed=seed)
        run._budget.cap = math.inf  # Nevergrad decides when to stop
        self._run, self._horizon, self._first_ask = run, horizon, self.num_ask
        known = sorted(self._waiting, key=lambda item: item[:2])[: run.size]
        if not known:
            run.X[0] = self._box.from_data(np.zeros((1, self.dimension)))  # the initial value
        for row, (_, _, point) in enumerate(known):
            run.X[row] = point
        self._waiting = []
        self._open_batch()
        self._results = {row: (value, cv) for row, (cv, value, _) in enumerate(known)}
        self._handed_out = len(known)

    def _open_batch(self) -> None:
        self._points = self._run._open()
        self._data = self._box.to_data(self._points)
        self._batch_number += 1
        self._handed_out = self._stopgaps_back = 0
        self._results = {}

    def _next_batch(self) -> None:
        run, results = self._run, self._results
        f, cv = np.array([*results.values()]).reshape(-1, 2).T.copy()
        used = self.num_ask - self._first_ask
        run._n_eval = used - len(f)  # draws that broke a cheap constraint were free
        run._record(f, cv, np.array([*results], dtype=np.int64))
        run._close()
        for violation, value, point in self._waiting:
            run._adopt(point, value, violation)
        self._waiting = []
        if used >= self._horizon and run._shrinks_by_budget:
            best = run._best[0].tolist()
            self._waiting = [(best[1], best[0], run._best_x[0])]
            self._begin(2 * self._horizon)
        else:
            self._open_batch()

    def _next_point(self) -> tuple[int, Floats, Floats]:
        """Return a row of the batch (-1 for a stopgap), its point and its standardized data."""
        if self._run is None:
            per_variable = EVALUATIONS_PER_VARIABLE
            if self._template._shrinks_by_budget:
                per_variable = _FIRST_HORIZON
            self._begin(self.budget or self._template.max_evals or per_variable * self.dimension)
        while self._handed_out >= len(self._points):
            if self._should_wait():
                self._handed_out += 1
                point = self._stopgap()
                return -1, point, self._box.to_data(point[None])[0]
            self._next_batch()
        row, self._handed_out = self._handed_out, self._handed_out + 1
        return row, self._points[row], self._data[row]

    def _should_wait(self) -> bool:
        """Tell whether the batch needs results that may still come.

        They count as lost once most of the stopgaps that were handed out after them are back.
        """
        if len(self._results) == len(self._points) or not self._run._needs_whole_batch:
            return False
        out = self._handed_out - len(self._points) - self._stopgaps_back
        return self._stopgaps_back < min(out + 2 * self.num_workers, 1000)

    def _stopgap(self) -> Floats:
        """Return a DE/best/1 point, to keep a worker busy while the last results come in."""
        run = self._run
        a, b = run.X[run.random_state.choice(run.size, 2, replace=False)]
        return np.clip(run._best_x[0] + run.random_state.random() * (a - b), *run._bounds)

    def _internal_ask_candidate(self) -> Any:
        row, point, data = self._next_point()
        candidate = self.parametrization.spawn_child().set_standardized_data(data)
        if not (violation := self._cheap_violation(candidate)):
            self._pending[candidate.uid] = self._batch_number, row, point
        elif row >= 0:  # Nevergrad will drop it and ask again
            self._results[row] = math.inf, violation
        else:
            self._stopgaps_back += 1
        return candidate

    def _cheap_violation(self, candidate: Any) -> float:
        checks = self.parametrization._constraint_checkers
        return sum(float_penalty(check(candidate.value)) for check in checks)

    def tell(
        self, candidate: Any, loss: Any, constraint_violation: Any = None, penalty_style: Any = None
    ) -> None:
        # The hooks would see a violation only as a penalty that changes with time.
        self._violation = 0.0
        if constraint_violation is not None:
            self._violation = float(np.maximum(constraint_violation, 0.0).sum())
        super().tell(candidate, loss, constraint_violation, penalty_style)

    def _internal_tell_candidate(self, candidate: Any, loss: float) -> None:
        value = candidate.loss if candidate.loss is not None else loss  # free of penalties
        value, violation = value if value < _CLIPPED else math.nan, self._violation
        batch, row, point = self._pending.pop(candidate.uid, (0, -1, None))
        if batch and batch == self._batch_number:
            if row >= 0:
                self._results[row] = value, violation
                return
            self._stopgaps_back += 1
        if point is None:
            data = candidate.get_standardized_data(reference=self.parametrization)
            point = self._box.from_data(data[None])[0]
            violation += self._cheap_violation(candidate)
        if self._run is not None and self._run.is_initialized:
            self._run._adopt(point, value, violation, row)
        elif math.isfinite(value + violation):
            self._waiting.append((violation, value, point))
            if len(self._waiting) > 2 * LARGEST_DEFAULT_SIZE:
                self._waiting.sort(key=lambda item: item[:2])
                del self._waiting[LARGEST_DEFAULT_SIZE:]


class DEVariant(base.ConfiguredOptimizer):
    """Any algorithm of this package, or your own `BaseDE`, as a Nevergrad optimizer.

    Call it like a class from the registry, use it in ``Chaining`` and ``Portfolio``, or register
    it with ``set_name(name, register=True)``.

    Parameters
    ----------
    algorithm : algorithm or str, default "AutoDE"
        An algorithm with its settings, or the name of one.

    Examples
    --------
    >>> from de_variants import LSHADE
    >>> optimizer = DEVariant(LSHADE(pop_size=20))(parametrization=3, budget=100)
    >>> optimizer.ask().value
    array([0., 0., 0.])
    """

    def __init__(self, algorithm: Any = "AutoDE") -> None:
        template = copy.deepcopy(resolve(algorithm))
        for name, instead in (
            ("checkpoint", "the optimizer's dump and load"),
            ("termination", "the optimizer's budget"),
            ("sampling", "suggest or tell"),
            ("repair", "a cheap constraint"),
        ):
            if getattr(template, name) is not None:
                raise ValueError(f"{name}= does not work under Nevergrad; use {instead}")
        super().__init__(_Optimizer, {"algorithm": template})
        self.name = type(template).__name__


for _name in ALGORITHMS:
    if _name not in base.registry:
        DEVariant(_name).set_name(_name, register=True)
