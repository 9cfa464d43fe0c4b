"""PR-DE's reduction on CMA-ES, from Section 6 of the PR-DE paper."""

import warnings
from typing import Any

import numpy as np

from de_variants import _checks
from de_variants._jit import Floats
from de_variants.algorithms.prde import DiversityTriggered
from de_variants.core.algorithm import PopulationAlgorithm
from de_variants.core.keywords import SearchKeywords, Unpack
from de_variants.operators.box import into_box
from de_variants.operators.comparison import ranking
from de_variants.sizing import Sizing


class _Normal:
    """``randn`` on the run's own generator, in a form that can be pickled."""

    def __init__(self, generator: np.random.Generator) -> None:
        self.generator = generator

    def __call__(self, *shape: int) -> Floats:
        return self.generator.standard_normal(shape)


class PRCMAES(DiversityTriggered, PopulationAlgorithm):
    """The `cma` package's CMA-ES, with fewer offspring once they have drawn together.

    It suits smooth, ill-conditioned functions. It never restarts, costs far more for each
    evaluation than the DEs, and cannot write a checkpoint.

    Parameters
    ----------
    target_percent : float, default 2
    new_size : int, default 10
        As for `PRDE`, with the diversity measured on the offspring. ``target_percent=0`` is
        plain CMA-ES.
    sigma : float, default 0.3
        The first step size, as a share of each variable's range.
    sizing : policy, optional
        Another policy for the number of offspring.
    **kwargs
        ``pop_size`` (50 by default), ``sampling``, ``repair``, ``max_evals`` and pymoo's
        keywords, as for `BaseDE`.

    Notes
    -----
    The paper describes none of the following. The first mean is that of the better half of the
    first sample. Points are folded into the box. At the reduction, weights and learning rates
    are computed anew; mean, step size, covariance and evolution paths carry on. The diversity's
    maximum includes the first sample. No step size exceeds its variable's range, and adaptation
    rests while the offspring differ in some variable by rounding alone.
    """

    def __init__(
        self,
        *,
        target_percent: float = 2.0,
        new_size: int = 10,
        sigma: float = 0.3,
        sizing: Sizing | None = None,
        **kwargs: Unpack[SearchKeywords],
    ) -> None:
        self.target_percent, self.new_size = target_percent, new_size
        self.sigma = _checks.number("sigma", sigma, 0, 1, open_low=True)
        super().__init__(**kwargs)
        self._set_sizing(sizing)
        if self.checkpoint is not None:
            raise ValueError("PRCMAES cannot write a checkpoint, as cma's state is not plain data")

    def _needs_whole_batch(self) -> bool:
        return True

    def _doubles_needed(self, size: int) -> float:
        return super()._doubles_needed(size) + 6.0 * self._n_var**2

    def start(self) -> None:
        # cma searches in units of the range. It gets a spare variable if there is only one.
        width = self._bounds[1] - self._bounds[0]
        self._unit = np.where(width > 0, width, 1.0)
        mean = self.X[ranking(self._scores)[: self.size // 2]].mean(axis=0) / self._unit
        self._strategy = self._new_strategy(np.resize(mean, max(2, len(mean))), self.sigma)

    def _new_strategy(self, mean: Floats, sigma: float) -> Any:
        with warnings.catch_warnings():  # on import, cma warns of missing plotting packages
            warnings.simplefilter("ignore")
            import cma

        options = {"popsize": self.size, "randn": _Normal(self.random_state), "seed": np.nan}
        options |= {
            "verbose": -9,
            "CMA_mirrors": 0,
            "AdaptSigma": cma.sigma_adaptation.CMAAdaptSigmaCSA,
        }
        options |= {"conditioncov_alleviate": False, "maxstd": 1.0, "signals_filename": ""}
        return cma.CMAEvolutionStrategy(mean, sigma, options)

    def _propose(self) -> Floats:
        with np.errstate(all="ignore"):
            self._sample = self._strategy.ask()
        return into_box(np.array(self._sample)[:, : self._n_var] * self._unit, self._bounds)

    def _learn(self, points: Floats, scores: Floats) -> bool:
        self.X, self._scores, old = points.copy(), scores.copy(), self._strategy
        # Below this spread the offspring differ by rounding alone, and cma's update breaks down.
        spread = np.ptp(self._sample, axis=0)
        if (spread > np.maximum(4 * np.spacing(np.abs(old.mean)), 1e-150)).all():
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                old.tell(self._sample, ranking(scores).argsort().tolist())  # ranks suffice
        else:
            old.sent_solutions = type(old.sent_solutions)()  # or they would pile up
        self._resize()
        if self.size != old.popsize:
            new = self._strategy = self._new_strategy(old.mean, old.sigma)
            for name in ("sm", "sigma_vec", "pc", "countiter", "timer", "mean_old"):
                setattr(new, name, getattr(old, name))
            new.adapt_sigma.initialize(new)
            new.adapt_sigma.ps = old.adapt_sigma.ps
        return True
