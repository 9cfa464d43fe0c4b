"""The search as a pymoo algorithm: life cycle, lazy populations and resuming."""

import copy
import os
import time
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.callback import Callback
from pymoo.core.evaluator import Evaluator
from pymoo.core.individual import Individual, default_config
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.termination.max_eval import MaximumFunctionCallTermination
from pymoo.util.display.display import Display

from de_variants import _checks
from de_variants._jit import Floats, Ints
from de_variants.core import points
from de_variants.core.budget import EVALUATIONS_PER_VARIABLE, Budget
from de_variants.core.output import Output
from de_variants.core.resumable import Keeper
from de_variants.core.search import NO_VALUES, PYMOO_KEYWORDS, Search
from de_variants.operators.comparison import SERIAL
from de_variants.operators.donors import NO_ROWS

_HOOKS = ("infill", "advance", "_infill", "_advance", "_initialize_infill", "_initialize_advance")


def _lazy(name: str, doc: str) -> property:
    """Return a population attribute that is built from the arrays when someone reads it."""

    def get(self: "PopulationAlgorithm") -> Population | None:
        if not self.is_initialized:
            return None
        serial, view = self._views.get(name, (None, None))
        if serial != self._serial:
            view = points.population(self._space, self._ledger, *self._arrays_of(name))
            self._views[name] = self._serial, view
        return view

    def refuse(self: "PopulationAlgorithm", value: Any) -> None:
        if value is not None:  # pymoo's constructor assigns None
            raise AttributeError(f"{name} is read-only; pass starting points as sampling=")

    return property(get, refuse, doc=doc)


class PopulationAlgorithm(Search):
    """The base of all algorithms of this package.

    `next` works on arrays alone, unless an evaluator, an archive or a wrapper needs individuals.
    Then it goes through `infill` and `advance`, as ask and tell do. Both routes give the same run.
    """

    pop = _lazy("pop", "The evaluated members.")
    off = _lazy("off", "The points that the last generation evaluated.")
    opt = _lazy("opt", "The best point ever evaluated.")

    def __init__(
        self,
        *,
        checkpoint: str | os.PathLike[str] | None = None,
        checkpoint_interval: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if not isinstance(checkpoint, str | os.PathLike | None):
            raise TypeError(f"checkpoint must be a path, got {checkpoint!r}")
        self.checkpoint = None if checkpoint is None else Path(checkpoint).expanduser().absolute()
        self.checkpoint_interval = _checks.number("checkpoint_interval", checkpoint_interval)

    def setup(
        self, problem: Problem, verbose: bool = False, progress: bool = False, **kwargs: Any
    ) -> "PopulationAlgorithm":
        """Prepare a run on `problem`, or resume it from the checkpoint. Nothing is evaluated."""
        _checks.keywords("minimize or setup", kwargs, PYMOO_KEYWORDS | {"progress", "pf"})
        if self.problem is not None:
            raise ValueError(f"this {type(self).__name__} is already set up; make a new one")
        self._keeper = None if self.checkpoint is None else Keeper(self)
        verbose = verbose or self.verbose
        if verbose and self.output is None:
            self.output = Output()
        if (termination := kwargs.pop("termination", None) or self.termination) is None:
            evaluations = self.max_evals or EVALUATIONS_PER_VARIABLE * problem.n_var
            termination = MaximumFunctionCallTermination(evaluations)
        # Our own work is not in `_setup`, which pymoo's constraint wrappers replace.
        super().setup(problem, verbose, progress, termination=termination, **kwargs)
        try:
            self._begin()
            if self._keeper is not None:
                self._keeper.resume(self)
        except BaseException:
            self.display.finalize()  # a progress bar would hide the error
            self.problem = None
            raise
        return self

    def _begin(self) -> None:
        super()._begin()
        problem, cls = self.problem, type(self)
        self._ledger = points.Ledger()
        self._offspring: list[tuple[Floats, Floats]] = []
        self._views: dict[str, Any] = {}
        self._generations = 0  # completed ones
        self._between_generations = True
        # Asking for G and H costs time, but wrappers such as ConstraintsAsPenalty expect them.
        bare = type(problem).do is Problem.do and not problem.n_constr
        self._outputs = ["F"] if bare else ["F", "G", "H"]
        self._hooks_untouched = Individual.default_config is default_config and all(
            getattr(cls, hook) is getattr(PopulationAlgorithm, hook) for hook in _HOOKS
        )

    # The route on arrays

    def next(self) -> None:
        """Run one generation."""
        evaluator, problem = self.evaluator, self.problem
        on_arrays = (
            self._hooks_untouched
            and type(evaluator) is Evaluator
            and evaluator.callback is None
            and len(evaluator.evaluate_values_of) == 3
            and self.archive is None
            and not self._known
        )
        while True:
            if on_arrays:
                X = self._space.decode(self._open())
                out = problem.evaluate(
                    X, return_values_of=self._outputs, return_as_dictionary=True, algorithm=self
                )
                f = np.ascontiguousarray(out["F"], float).ravel()
                if len(f) != len(X):
                    raise ValueError(f"the problem gave {len(f)} values for {len(X)} points")
                if len(out) == 1:
                    self._record(f)
                else:
                    self._ledger.add_batch(self._serial, len(f), out)
                    cv = points.violation(out, len(f)) if problem.n_constr else NO_VALUES
                    self._record(f, cv)
                self._close()
            else:
                infills = self.infill()
                evaluator.eval(problem, infills, algorithm=self)
                self._digest(infills)
            if self._between_generations:
                return

    def _open(self) -> Floats:
        """Return the points to evaluate, beginning a generation if one is due."""
        if self._between_generations:
            self._between_generations = False
            # A copy made in a callback has missed pymoo's own increment.
            self.n_iter = self._generations + 1
            self._offspring = []
            if not self.is_initialized:
                self.start_time = time.time()
            if self.termination is not self._budget.termination or self._n_eval >= self._budget.cap:
                self._budget = Budget(self.termination, self.max_evals, self.problem.n_var)
            if self._ledger.crowded:
                self._ledger.keep(self._living())
        return self._ask()

    def _record(self, f: Floats, cv: Floats = NO_VALUES, rows: Ints = NO_ROWS) -> None:
        batch: Any = self._batch
        scores, ended = self._tell(f, cv, rows)
        self._offspring.append((batch, scores))
        self.evaluator.n_eval = self._n_eval
        self._between_generations = ended or self._n_eval == self._budget.cap

    def _close(self) -> None:
        """After a batch: end the generation if it is complete, and save."""
        if self._between_generations:
            self._generations += 1
            termination, display = self.termination, self.display
            if self._n_eval >= self._budget.cap and self._budget.cap == self.max_evals:
                termination.terminate()
            silent = type(display) is Display and not (display.verbose or display.progress)
            if silent and type(self.callback) is Callback and not self.save_history:
                termination.update(self)  # all that `_post_advance` would come to
                self.n_iter += 1
            else:
                self._post_advance()
                if termination.force_termination:  # from a callback: pymoo would run one more
                    termination.update(self)
            if self.termination.has_terminated():
                self.finalize()
        if self._keeper is not None:
            self._keeper.save_if_due(self)

    def _set_optimum(self) -> None:
        """Do nothing: `opt` is built when it is read."""

    # The route through individuals

    def infill(self) -> Population:
        """Return the next batch to evaluate; the same one until it is told."""
        if self.problem is None:
            raise RuntimeError("call setup(problem) before asking")
        infills = self._infill() if self.is_initialized else self._initialize_infill()
        return infills.set("n_gen", self.n_iter, "n_iter", self.n_iter)

    def advance(self, infills: Population | None = None, **kwargs: Any) -> Any:
        """Take the evaluated batch. Returns the best point, or the result at the end."""
        self._digest(infills, **kwargs)
        return self.result() if self.termination.has_terminated() else self.opt

    def _digest(self, infills: Population | None, **kwargs: Any) -> None:
        if self.problem is None or self._batch is None:
            raise RuntimeError("tell needs the batch of an earlier ask")
        if isinstance(infills, Individual):
            infills = Population.create(infills)
        if infills is None or not len(infills) or any(np.size(i.F) != 1 for i in infills):
            raise ValueError("tell needs the individuals from ask, each with one value in F")
        (self._advance if self.is_initialized else self._initialize_advance)(
            infills=infills, **kwargs
        )
        if self.archive is not None:
            self.archive = self.archive.add(infills)
        self._close()

    def _infill(self) -> Population:
        infills = Population.new(X=self._space.decode(self._open()))
        for row, known in enumerate(self._known):
            infills[row] = known.copy()
            infills[row].evaluated.update(("G", "H"))
        return infills.set(points.ROW, np.arange(len(infills)), points.BATCH, self._serial)

    def _advance(self, infills: Population, **kwargs: Any) -> None:
        batch, asked = self._batch, len(self._ask())
        assert batch is not None
        if any(individual.get(points.BATCH) not in (None, self._serial) for individual in infills):
            raise ValueError("tell got individuals of an earlier batch, which is already closed")
        rows = [individual.get(points.ROW) for individual in infills]
        if None in rows:  # the caller has built new individuals
            rows = list(range(len(rows))) if len(rows) == asked else [asked]
        if len(set(rows)) < len(rows) or max(rows) >= asked:
            raise ValueError(
                f"tell got {len(infills)} individuals that are not the {asked} asked for"
            )
        batch[rows] = self._space.encode(infills.get("X"), "the told population", batch[rows])
        self._ledger.add_individuals(self._serial, infills)
        # AdaptiveEpsilonConstraintHandling shows its epsilon here, and only during this hook.
        self._tolerate(float(infills[0].config.get("cv_eps", 0.0)))
        f, cv = (np.array(infills.get(key), dtype=float).ravel() for key in ("F", "CV"))
        self._record(f, cv, np.array(rows, dtype=np.int64))

    _initialize_infill = _infill
    _initialize_advance = _advance

    def _arrays_of(self, name: str) -> tuple[Floats, Floats]:
        if name == "opt":
            return self._best_x, self._best
        if name == "pop":
            return self.X, self._scores
        batches = self._offspring or [(self.X[:0], self._scores[:0])]
        return np.concatenate([b[0] for b in batches]), np.concatenate([b[1] for b in batches])

    def _living(self) -> Floats:
        return np.append(self._scores[:, SERIAL], self._best_serial)

    # Copies

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        if "_views" in state:
            state["_views"] = {}
        if getattr(self.display, "progress", None) is not None:  # a bar holds a generator
            state["display"] = copy.copy(self.display)
            state["display"].progress = None
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if self.history is None:  # an entry of a history, which pymoo strips; let it run on
            self.history, self.callback, self.display = [], Callback(), Display()
