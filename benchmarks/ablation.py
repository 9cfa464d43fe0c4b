"""AutoDE without each of its parts, on the suites on which it was tuned.

    python benchmarks/ablation.py --jobs 2

A cell is the chance that a run of the variant ends worse than a run of AutoDE, averaged over the
problems, with its standard error. Above 50 %, the part earns its place.
"""

import numpy as np
from common import markdown
from field import arguments, label, run

from de_variants import AutoDE, LinearReduction
from de_variants.problems import get_problem

CEC2017 = [get_problem(f"cec2017/f{k}", 10) for k in range(1, 31) if k != 2]
SLOW = (6, 12, 19, 26, 27, 29)
CEC2014 = [get_problem(f"cec2014/f{k}", 20) for k in range(1, 31) if k not in SLOW]


def problems(per_variable):
    return CEC2017 + (CEC2014 if per_variable < 10_000 else [])


class NoPilot(AutoDE):
    def _shares(self):
        return 0.0, *super()._shares()[1:]


class NoDescent(AutoDE):
    def _shares(self):
        return super()._shares()[0], 0.0, super()._shares()[2]

    def _enter_descent(self):
        return False


class NoEvolution(AutoDE):
    def _enter_evolution(self):
        return False


class NoScouts(AutoDE):
    def _shares(self):
        return *super()._shares()[:2], 0.0

    def _enter_scout(self):
        return self._adapt_covariance(self._run_context.best_x[0], 1e-3, 0)  # stay near the best


class NoHandOver(AutoDE):
    def _take_in_the_best(self):
        pass


class NoHaste(AutoDE):
    _haste = 1.0


class FixedSchedule(AutoDE):
    def _default_size(self):
        return 18 * self._n_var


VARIANTS = {
    "AutoDE": AutoDE(),
    "no pilot": NoPilot(),
    "no descent": NoDescent(),
    "no DE": NoEvolution(),
    "no scouts": NoScouts(),
    "the pilot's point stays out of the DE": NoHandOver(),
    "CMA-ES's learning rates": NoHaste(),
    "L-SHADE's sizes": FixedSchedule(sizing=LinearReduction()),
}


def chance_of_worse(results, name, per_variable):
    chances = []
    for problem in problems(per_variable):
        own, full = (results.values(a, label(problem, per_variable)) for a in (name, "AutoDE"))
        chances.append(50 + 50 * np.sign(own.round(8)[:, None] - full.round(8)).mean())
    return f"{np.mean(chances):.0f} ± {np.std(chances, ddof=1) / len(chances) ** 0.5:.0f} %"


if __name__ == "__main__":
    options = arguments(__doc__, "ablation.db", VARIANTS)
    results = run(VARIANTS, problems, options)
    rows = [
        [name, *(chance_of_worse(results, name, per) for per in options.budgets)]
        for name in results.algorithms
        if name != "AutoDE"
    ]
    markdown(["variant", *(f"{per:,}" for per in options.budgets)], rows)
