"""Design the cheapest pressure vessel: mixed variables and constraints in pymoo.

This is the usual benchmark form of the problem, whose least cost is 6059.71. Plates come in
sixteenths of an inch; radius and length, in inches, are free.
"""

import math

from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Integer, Real
from pymoo.optimize import minimize

from de_variants import AutoDE


class PressureVessel(ElementwiseProblem):
    def __init__(self):
        variables = {
            "shell": Integer(bounds=(1, 99)),
            "head": Integer(bounds=(1, 99)),
            "radius": Real(bounds=(10, 200)),
            "length": Real(bounds=(10, 200)),
        }
        super().__init__(vars=variables, n_ieq_constr=3)

    def _evaluate(self, x, out, *args, **kwargs):
        shell, head, r, length = x["shell"] / 16, x["head"] / 16, x["radius"], x["length"]
        material = 0.6224 * shell * r * length + 1.7781 * head * r**2
        welding = 3.1661 * shell**2 * length + 19.84 * shell**2 * r
        volume = math.pi * r**2 * (length + 4 / 3 * r)
        out["F"] = material + welding
        out["G"] = [0.0193 * r - shell, 0.00954 * r - head, 1 - volume / 1_296_000]


res = minimize(PressureVessel(), AutoDE(), ("n_eval", 20_000), seed=1)
print(f"cost: {res.F[0]:.2f}")
print({name: round(value, 3) for name, value in res.X.items()})
