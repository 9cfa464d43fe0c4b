"""The generation that nearly every DE runs: plan, breed, select, adapt, resize."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from de_variants import _checks
from de_variants._jit import Floats, Ints
from de_variants.core.algorithm import PopulationAlgorithm
from de_variants.operators import donors as donor_rules
from de_variants.operators.comparison import ranking
from de_variants.operators.donors import BEST, NO_ROWS, PBEST, RULES
from de_variants.operators.selection import select
from de_variants.operators.trials import CROSSOVERS, REPAIRS, breed
from de_variants.sizing import Sizing

UPDATING = ("deferred", "immediate")
_TABLES = {name: donor_rules.table(rule) for name, rule in RULES.items()}
_RANKED = {name for name, rule in RULES.items() if BEST in rule or PBEST in rule}


class BaseDE(PopulationAlgorithm):
    """The base for a DE variant: supply `plan`, and optionally `start` and `adapt`.

    The variant then works with pymoo, the Nevergrad and SciPy fronts, studies and checkpoints.
    Keep its state in attributes that hold arrays and numbers. See docs/extending.md.

    Parameters
    ----------
    pop_size : int, optional
        The first population's size. The default is the algorithm's own, shrunk if the budget
        would not last 20 generations.
    sizing : DiversityReduction, LinearReduction or HalvingReduction, optional
        How the population shrinks, in place of the algorithm's own policy.
    updating : {"deferred", "immediate"}, default "deferred"
        Whether a winning trial serves as a donor from the next generation on, or at once. The
        first evaluates a generation as one batch, the second as several.
    crossover : {"bin", "exp"}, default "bin"
        Binomial or exponential crossover.
    bound_repair : {"midpoint", "clip", "reflect", "wrap", "redraw"}
        What becomes of a coordinate outside its bounds. The default is the algorithm's own;
        here "midpoint", halfway between the parent and the bound.
    archive_rate : float, default 0
        The capacity of the archive of beaten parents, as a multiple of the population's size.
    sampling : Sampling, array or Population, optional
        The first population; uniform by default. An array or a population also sets its size,
        and individuals that are already evaluated cost nothing.
    repair : pymoo Repair, optional
        Applied to every point before it is evaluated.
    max_evals : int, optional
        The budget, if the termination sets no limit on evaluations. With no termination the
        default is 10,000 times ``n_var``.
    checkpoint : path, optional
        A file to which the run is saved, and from which it resumes if the file exists.
    checkpoint_interval : float, default 0
        The least number of seconds between two saves; 0 saves after every batch.
    **kwargs
        pymoo's own keywords, such as ``termination``, ``seed``, ``callback`` or ``evaluator``.

    Attributes
    ----------
    X : ndarray, shape (size, n)
        The members, without fixed variables and with integers unrounded. Do not change it.
    size, diversity, progress
        The population's size and spread, and the share of the run that has passed.
    external_archive : ndarray
        The beaten parents that serve as donors.
    random_state : numpy.random.Generator
        The run's seeded generator.
    accept_ties : bool
        Whether a trial that equals its parent replaces it. A class attribute, true here.
    """

    accept_ties = True
    _K: Floats | None = None  # the factor of a rule's first difference, where it is not F

    def __init__(
        self,
        *,
        sizing: Sizing | None = None,
        updating: str = "deferred",
        crossover: str = "bin",
        bound_repair: str = "midpoint",
        archive_rate: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.updating = _checks.choice("updating", updating, UPDATING)
        self.crossover = _checks.choice("crossover", crossover, CROSSOVERS)
        self.bound_repair = _checks.choice("bound_repair", bound_repair, REPAIRS)
        self.archive_rate = _checks.number("archive_rate", archive_rate)
        self._set_sizing(sizing)

    def plan(self) -> tuple[Ints, ArrayLike, ArrayLike]:
        """Return the next generation's donors, F and CR.

        Returns
        -------
        donors : ndarray of int, shape (size, 5)
            Usually from `draw_donors`. Row i gives the mutant
            ``X[d0] + F * (X[d1] - X[d2]) + F * (X[d3] - X[d4])``.
        F, CR : float, or ndarray of shape (size,)
        """
        raise NotImplementedError(f"{type(self).__name__} must define plan()")

    def adapt(self, F: Floats, CR: Floats, gain: Floats) -> None:
        """Learn from a generation, after selection and before the population shrinks.

        Parameters
        ----------
        F, CR : ndarray
            What `plan` returned; a single number has become an array of length 1.
        gain : ndarray, shape (size,)
            By how much each trial improved on its parent's violation or else its value. It is
            finite, and 0 unless the trial was strictly better.
        """

    def draw_donors(self, strategy: str, p: float = 0.11) -> Ints:
        """Return donors for every member by one of the mutation rules of `DE`.

        A "pbest" donor is one of the best share `p` of the members, and of at least 2.
        """
        rule = _TABLES.get(strategy)
        if rule is None:
            _checks.choice("strategy", strategy, RULES)
        if len(self.X) < 6:
            least = donor_rules.least_size(RULES[strategy])
            _checks.integer(f"the population's size for {strategy}", len(self.X), least)
        best = max(2.0, p * len(self.X))
        return self._draw(
            rule, NO_ROWS, self.ranking() if strategy in _RANKED else NO_ROWS, best, best
        )

    def ranking(self) -> Ints:
        """Return the members' indices from best to worst."""
        return ranking(self._scores)

    @property
    def external_archive(self) -> Floats:
        return self._archive[: self._archived]

    def _draw(self, rules: Any, choice: Ints, order: Ints, fewest: float, most: float) -> Ints:
        size, extra = len(self.X), self._archived
        return donor_rules.draw(self._rng, rules, choice, size, extra, order, fewest, most)

    def _newcomers(self) -> Floats | None:
        """Return points to evaluate at the end of a generation, for `_admit`."""
        return None

    def _admit(self, points: Floats, scores: Floats) -> None:
        raise NotImplementedError

    def _doubles_needed(self, size: int) -> float:
        return super()._doubles_needed(size) + self.archive_rate * size * self._n_var

    def _begin(self) -> None:
        super()._begin()
        self._archive = np.zeros((self._archive_capacity(), self._n_var))
        self._archived = 0
        self._stream = 0  # counts generations, for the trials' random numbers
        self._wave = 0  # the batches of this generation that are done
        self._rows = self._order = self._ends = NO_ROWS
        self._extra: Floats | None = None
        self._gain = np.zeros(0)

    def _archive_capacity(self) -> int:
        return int(self.archive_rate * len(self.X) + 1e-9)

    def _keep(self, rows: Ints) -> None:
        super()._keep(rows)
        self._archive = self._archive[: self._archive_capacity()]
        self._archived = min(self._archived, len(self._archive))

    def _batches(self, donors: Ints) -> tuple[Ints, Ints]:
        """Split the generation for immediate updating, as `operators.donors.waves` does."""
        return donor_rules.waves(donors)

    def _open_generation(self) -> None:
        donors, F, CR = self.plan()
        size = len(self.X)
        self._donors = np.ascontiguousarray(donors, dtype=np.int64)
        self._F, self._CR = np.ascontiguousarray(F, float), np.ascontiguousarray(CR, float)
        if self._donors.shape != (size, 5) or not {self._F.shape, self._CR.shape} <= {
            (1,),
            (size,),
        }:
            raise ValueError(
                f"plan() must return donors of shape ({size}, 5), and 1 or {size} values of F and "
                f"CR; got shapes {self._donors.shape}, {self._F.shape} and {self._CR.shape}"
            )
        self._stream += 1
        self._gain = np.zeros(size)
        if self.updating == "immediate":
            self._old, self._old_archive = self.X.copy(), self.external_archive.copy()
            self._order, self._ends = self._batches(self._donors[: self._room(size)])

    def _propose(self) -> Floats:
        if self._extra is not None:
            return self._extra
        if self._wave == 0:
            self._open_generation()
        old, archive = self.X, self._archive
        if self.updating == "immediate":
            old, archive = self._old, self._old_archive
            self._rows = self._order[self._ends[self._wave] : self._ends[self._wave + 1]]
        return self._breed(old, archive)

    def _breed(self, old: Floats, archive: Floats) -> Floats:
        K = self._F if self._K is None else self._K
        return breed(
            self._rng, self._stream, self.X, old, archive, self._rows, self._donors,
            K, self._F, self._CR,
            self._bounds, CROSSOVERS[self.crossover], REPAIRS[self.bound_repair],
        )  # fmt: skip

    def _learn(self, points: Floats, scores: Floats) -> bool:
        if self._extra is not None:
            self._extra = None
            self._admit(points, scores)
            return True
        self._archived = select(
            self._rng, self.X, self._scores, self._rows, points, scores,
            self.accept_ties, self._gain, self._archive, self._archived,
        )  # fmt: skip
        self._wave += 1
        if self._wave < len(self._ends) - 1:
            return False
        self._wave = 0
        self.adapt(self._F, self._CR, self._gain)
        self._resize()
        self._extra = self._newcomers()
        return self._extra is None
