"""pymoo's terminations, mended where a best value can mislead them."""

import math
from typing import Any

from pymoo.core.termination import Termination
from pymoo.termination.delta import DeltaToleranceTermination
from pymoo.termination.fmin import MinimumFunctionValueTermination

from de_variants.core.budget import parts


class Target(MinimumFunctionValueTermination):
    """``("fmin", v)``, met exactly when a feasible point has a finite value of at most v.

    pymoo takes ``v / best`` as the progress, which is right only if both are positive.
    """

    def _update(self, algorithm: Any) -> float:
        best = algorithm.opt[0]
        value = float(best.F[0])
        if not (best.feas and math.isfinite(value)):
            return 0.0
        if value <= self.fmin:
            return 1.0
        return self.fmin / value if self.fmin > 0 else 0.0


def mend(termination: Termination) -> None:
    """Make each of pymoo's own targets within `termination` a `Target`."""
    for _, part in parts(termination):
        if type(part) is MinimumFunctionValueTermination:
            part.__class__ = Target


def forget_failures(termination: Termination) -> None:
    """Clear a last value of NaN or -inf from the stall rules, as nothing is a gain on it."""
    for _, part in parts(termination):
        last = part.data if isinstance(part, DeltaToleranceTermination) else None
        if isinstance(last, float) and not last > -math.inf:
            part.data = None
