"""AutoDE, this project's own design. docs/autode.md gives the experiments behind it."""

import contextlib
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from de_variants._jit import Floats, Ints
from de_variants.algorithms._covariance import LARGEST_FULL_MATRIX, CovarianceSearch
from de_variants.algorithms._descent import Descent
from de_variants.algorithms._distribution import usual_size
from de_variants.core.base import BaseDE
from de_variants.core.keywords import Unpack, WithOwnArchive
from de_variants.core.state import stored
from de_variants.operators.adaptation import from_memory, weighted_means
from de_variants.operators.box import into_box, out_of_box
from de_variants.operators.comparison import SERIAL, VALUE, VIOLATION
from de_variants.sizing import LinearReduction, Sizing

# Shares of the budget, interpolated between these numbers of evaluations a variable.
_BUDGETS = np.log([50, 200, 300, 1000, 10_000])
_PILOT_SHARES = (0.5, 0.8, 0.8, 0.15, 0.1)
_SCOUT_SHARES = (0.0, 0.0, 0.0, 0.0, 0.08)
_DESCENT = 30  # evaluations a variable that are set aside for one descent
_MODEST = 3000  # evaluations a variable to plan for, when the real number is not known
_LARGEST_DESCENT = 2000  # variables; a descent holds a square matrix


class AutoDE(BaseDE):
    """The default choice: adaptive DE, helped by covariance adaptation and a local descent.

    It needs no settings, but it does need to know its budget, by which it shares the work:

    1. A pilot with covariance adaptation, then a quasi-Newton descent. They take most of a
       budget of 200 evaluations a variable and a tenth of 10,000, or less if they converge.
       With constraints or discrete variables the pilot gets a tenth at most.
    2. Success-history DE, independent of the pilot, on a shrinking population sized by the
       budget. If the pilot still leads after 60 % of that, it is run to its end, and its point
       joins the population.
    3. A descent from the best point. What is left goes to short searches from random places,
       each given up once it cannot catch up.

    Parameters
    ----------
    **kwargs
        The keywords of `BaseDE`. ``pop_size``, ``sizing`` and ``updating`` apply to the DE.

    Attributes
    ----------
    phase : str
        What the next generation does: "pilot", "descent", "evolution", "refinement" (covariance
        adaptation, resumed), "scout", or "sampling" while no point has a finite value. Only
        "evolution" and "sampling" change `pop`.
    memory_F, memory_CR : ndarray, shape (5,)

    Examples
    --------
    >>> from pymoo.optimize import minimize
    >>> from de_variants.problems import get_problem
    >>> res = minimize(get_problem("classic/schwefel12", 10), AutoDE(), ("n_eval", 2000), seed=1)
    >>> bool(res.F[0] < 1e-10)
    True
    """

    _haste = 3.0  # of the covariance's learning, over that of CMA-ES
    _revision = 2

    phase: str = stored("phase")
    memory_F: Floats = stored("memory_F")
    memory_CR: Floats = stored("memory_CR")
    _slot: int = stored("memory_slot")
    _unit: Floats = stored("unit")
    _agenda: list[tuple[str, float]] = stored("agenda")
    _until: float = stored("phase_end")
    _span: tuple[float, float] = stored("evolution_span")
    _evolved: bool = stored("evolved")
    _strategy: CovarianceSearch | None = stored("covariance")
    _descent: Descent | None = stored("descent")
    _leader: str = stored("leader")  # "population" or "strategy": where the best point began
    _descended: float = stored("descended")  # the best point's serial when the descent last ran
    _first_serial: int = stored("first_serial")

    def __init__(self, *, archive_rate: float = 1.0, **kwargs: Unpack[WithOwnArchive]) -> None:
        super().__init__(archive_rate=archive_rate, **kwargs)

    # Sharing the budget

    def _per_variable(self) -> float:
        """Return the evaluations a variable; an estimate where generations or time are limited."""
        estimates, first = [], self._run_context.first_seconds
        for evaluations, generations, seconds in self._run_context.budget.schedule:
            if seconds < math.inf and first is not None:
                evaluations = min(evaluations, seconds / (first / self.size + 3e-6))
            known = evaluations < math.inf
            estimates.append(evaluations / self._n_var if known else min(3 * generations, _MODEST))
        return max(estimates)

    def _planned(self) -> float:
        """Return the evaluations a variable for which the populations are sized."""
        return (
            min(self._per_variable(), _MODEST)
            if self._run_context.may_converge
            else self._per_variable()
        )

    def _is_awkward(self) -> bool:
        """Tell whether there are constraints or discrete variables, which suit the DE best."""
        return bool(self._run_context.constrained or self._run_context.space.discrete.any())

    def _shares(self) -> tuple[float, float, float]:
        """Return the shares of the pilot, of one descent, and of the scouts."""
        budget, planned = self._per_variable(), self._planned()
        pilot, scouts = (
            float(np.interp(math.log(planned), _BUDGETS, shares))
            for shares in (_PILOT_SHARES, _SCOUT_SHARES)
        )
        descent = 0.0 if self._run_context.space.discrete.all() else _DESCENT / budget
        if self._is_awkward():
            pilot, descent = 0.1 * (budget >= 200), min(descent, 0.08)
        if (
            self._run_context.budget.ends_on_stall
        ):  # the best point would stand still while the DE caught up
            pilot = 0.0
        return pilot * (planned / budget), descent, scouts

    def _default_size(self) -> int:
        budget = self._planned() * (1 - self._shares()[0])
        return max(10, round(0.33 * max(self._n_var, 6) * budget**0.48))

    def _default_sizing(self) -> Sizing | None:
        return LinearReduction()

    def _doubles_needed(self, size: int) -> float:
        descent = 6.0 * self._n_var**2 if self._n_var <= _LARGEST_DESCENT else 0.0
        return super()._doubles_needed(size) + descent

    def start(self) -> None:
        self.memory_F, self.memory_CR = np.full(5, 0.5), np.linspace(0.1, 0.95, 5)
        self._slot = 0
        self._unit = self._bounds[1] - self._bounds[0]
        self._strategy = self._descent = None
        self._leader, self._descended = "population", -1.0
        pilot, descent, scouts = self._shares()
        begin, end = pilot + descent if pilot else 0.0, 1 - descent - scouts
        middle, leeway = begin + 0.6 * (end - begin), begin + 0.8 * (end - begin)
        self._span = 0.0, end
        # Phases, each with the progress at which it has to end; scouts follow.
        self._agenda = [("sampling", math.inf), ("pilot", pilot), ("descent", begin)]
        self._agenda += [("evolution", middle)]
        self._agenda += [("descent", leeway), ("refinement", leeway), ("evolution", end)]
        self._agenda += [("descent", math.inf), ("refinement", math.inf)]
        self._evolved = False
        self._next_phase()

    def _next_phase(self) -> None:
        """Begin the first phase on the agenda that has time left and is worth it."""
        enter = {
            "sampling": self._enter_sampling,
            "pilot": self._enter_pilot,
            "descent": self._enter_descent,
            "evolution": self._enter_evolution,
            "refinement": self._enter_refinement,
            "scout": self._enter_scout,
        }
        while True:
            if not self._agenda:
                self._agenda = [(phase, math.inf) for phase in ("scout", "descent", "refinement")]
            self.phase, self._until = self._agenda.pop(0)
            if self.progress < self._until and enter[self.phase]():
                return

    @property
    def _side(self) -> CovarianceSearch | Descent | None:
        """The search that runs in this phase, unless it is the DE."""
        if self.phase in ("sampling", "evolution"):
            return None
        return self._descent if self.phase == "descent" else self._strategy

    def _needs_whole_batch(self) -> bool:
        return hasattr(self, "phase") and self._side is not None

    def _propose(self) -> Floats:
        self._first_serial = self._run_context.serial
        if self.phase == "sampling":
            return self._run_context.space.uniform(self.random_state, self.size)
        if self._side is None:
            return super()._propose()
        return into_box(self._side.propose(self.random_state), self._bounds)

    def _learn(self, points: Floats, scores: Floats) -> bool:
        if self.phase == "descent":
            self._descended = self._run_context.best_serial
        elif self._run_context.best_serial >= self._first_serial:
            self._leader = "population" if self._side is None else "strategy"
        if self.phase == "sampling":
            vacant = self._scores[:, VIOLATION] == math.inf
            self.X[vacant], self._scores[vacant] = points[vacant], scores[vacant]
        elif self._side is not None:
            self._side.learn(scores)
            self._side.fold(self._bounds)
        elif not super()._learn(points, scores):
            return False
        if self.progress >= self._until or self._phase_is_over():
            self._next_phase()
        return True

    def _phase_is_over(self) -> bool:
        side = self._side
        if self.phase == "sampling":
            return not self._enter_sampling()
        if side is None:  # only its second part ends early, as it may have begun on a plateau
            values = self._scores[:, VALUE]
            if self._until < self._span[1] or not math.isfinite(worst := values.max()):
                return False
            return (
                worst - values.min() <= 1e-10 * abs(worst) and not self._scores[:, VIOLATION].any()
            )
        if side.done or isinstance(side, Descent) or self.phase == "refinement":
            return side.done
        hopeless = (
            side.generation > 8 and side.best[1] - 10 * side.gap > self._run_context.best[0, VALUE]
        )
        return side.spread < 5e-4 or (self.phase == "scout" and hopeless)

    def _enter_sampling(self) -> bool:
        """Go on drawing at random for as long as no point has a value."""
        return self._run_context.best.item(VIOLATION) == math.inf

    # Covariance adaptation

    def _adapt_covariance(self, mean: Floats, sigma: float, size: float) -> bool:
        size = max(usual_size(self._n_var), self._run_context.workers, min(int(size), 2000))
        mean = out_of_box(mean, self._bounds)
        self._strategy = CovarianceSearch(mean, self._unit, sigma, size, self._haste)
        return True

    def _enter_pilot(self) -> bool:
        n, usable = self._n_var, (self._scores[:, VIOLATION] < math.inf).sum()
        mean = self.X[self.ranking()[: max(1, min(n, len(self.X) // 2, usable))]].mean(axis=0)
        spread = math.sqrt(self._relative(self.X).var(axis=0).mean())
        evaluations = self._until * self._per_variable() * n
        return self._adapt_covariance(mean, max(spread / 2, 0.01), evaluations / (30 + 3 * n))

    def _enter_scout(self) -> bool:
        random = self.random_state
        sigma, factor = 0.01 * 16 ** random.random(), 3 ** random.random()
        mean = self._run_context.space.uniform(random, 1)[0]
        self._leader = "neither"
        return self._adapt_covariance(mean, sigma, factor * usual_size(self._n_var))

    def _enter_refinement(self) -> bool:
        """Let the leading strategy go on, if the descent has not found a smooth minimum."""
        strategy, descent = self._strategy, self._descent
        smooth = (
            descent is not None
            and descent.converged
            and self._descended == self._run_context.best_serial
        )
        return self._leader == "strategy" and not (smooth or strategy is None or strategy.done)

    # Descent

    def _relative(self, points: Floats) -> Floats:
        return (points - self._bounds[0]) / np.where(self._unit > 0, self._unit, 1.0)

    def _enter_descent(self) -> bool:
        real = ~self._run_context.space.discrete
        if (
            self._run_context.best[0, VIOLATION] > 0
            or not real.any()
            or self._n_var > _LARGEST_DESCENT
        ):
            return False
        if self._leader == "population" and self._evolved and self._until < math.inf:
            return False  # the DE is ahead, and not yet finished
        if self._descent is None or self._descended != self._run_context.best_serial:
            point, value = (
                out_of_box(self._run_context.best_x[0], self._bounds),
                self._run_context.best.item(VALUE),
            )
            self._descent = Descent(point, value, self._unit, self._basis(real))
            self._descended = self._run_context.best_serial
        return not self._descent.done

    def _basis(self, real: Any) -> Floats:
        """Return directions in the `real` variables, shaped like the leader's distribution."""
        if self._leader == "strategy" and self._strategy is not None:
            C = self._strategy.C if self._strategy.full else np.diag(self._strategy.C)
        elif self._n_var <= LARGEST_FULL_MATRIX and self._evolved:
            C = np.atleast_2d(np.cov(self._relative(self.X), rowvar=False))
            C += np.diag(C.diagonal() + 1e-6 * C.diagonal().mean())
        else:
            C = np.eye(self._n_var)
        basis = np.eye(self._n_var)[real]
        with contextlib.suppress(np.linalg.LinAlgError):
            basis[:, real] = np.linalg.cholesky(C[np.ix_(real, real)]).T
        return basis

    # Differential evolution

    def _enter_evolution(self) -> bool:
        end = self._span[1]
        if not self._evolved:
            self._span = self.progress, end
            left = (end - self.progress) * self._per_variable()
            self._evolved = left >= 2 * _DESCENT or self._is_awkward()
        else:
            self._take_in_the_best()
        return self._evolved

    def _take_in_the_best(self) -> None:
        if self._run_context.best_serial not in self._scores[:, SERIAL]:
            worst = self.ranking()[-1]
            self.X[worst], self._scores[worst] = (
                self._run_context.best_x[0],
                self._run_context.best[0],
            )

    def _stage(self) -> float:
        """Return the share of the DE's own budget that has passed."""
        begin, end = self._span
        return min(max((self.progress - begin) / (end - begin), 0.0), 1.0)

    def _sizing_progress(self) -> float:
        return self._stage() if self.sizing else 1 - (1 - self._stage()) ** 2

    def plan(self) -> tuple[Ints, ArrayLike, ArrayLike]:
        F, CR = np.empty(len(self.X)), np.empty(len(self.X))
        from_memory(self._rng, self.memory_F, self.memory_CR, F, CR)
        return self.draw_donors("current-to-pbest/1", 0.35 - 0.25 * self._stage()), F, CR

    def adapt(self, F: Floats, CR: Floats, gain: Floats) -> None:
        _, lehmer_F = weighted_means(F, gain)
        if not math.isnan(lehmer_F):
            self.memory_F[self._slot] = lehmer_F
            self.memory_CR[self._slot] = weighted_means(CR, gain)[1]
            self._slot = (self._slot + 1) % len(self.memory_F)
