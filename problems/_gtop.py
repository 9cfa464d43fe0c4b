"""Cassini1 and SAGAS, two trajectory problems of ESA's GTOP database, with ESA's constants."""

import math

import numpy as np

from de_variants import _checks
from de_variants._jit import Floats, allocating_kernel
from de_variants.problems._base import Benchmark, Suite
from de_variants.problems._orbits import (
    AU,
    DAY,
    EARTH,
    JUPITER,
    SATURN,
    VENUS,
    arccos,
    coast,
    combine,
    cross,
    dot,
    lambert,
    minus,
    norm,
    planet_state,
    seconds_to_distance,
    unit,
)

SUITE = Suite("gtop", ("gtop/cassini1", "gtop/sagas"), (), 10, None, lambda n: 50_000)

# By planet: Venus, Earth, Jupiter, Saturn. Zeros are never read.
_MU = (324860.0, 398601.19, 126.7e6, 37.9e6)
_RADIUS = (0.0, 6378.0, 71492.0, 0.0)
_LOWEST_PERICENTRE = (6351.8, 6778.1, 600000.0, 0.0)
_PENALTY_PER_KM = (0.01, 0.01, 0.001, 0.0)


@allocating_kernel
def _powered_flyby(planet: int, speed_in: float, speed_out: float, turn: float) -> float:
    """Return the fly-by's delta-v plus its penalty. ESA's loose stop is part of the value."""
    a, b = speed_in**2, speed_out**2
    p = 1.0  # the pericentre, divided by the planet's mu
    for _ in range(30):
        miss = math.asin(1 / (1 + p * a)) + math.asin(1 / (1 + p * b)) - turn
        slope = -a / ((1 + p * a) * math.sqrt(p * a * (2 + p * a)))
        slope -= b / ((1 + p * b) * math.sqrt(p * b * (2 + p * b)))
        step = miss / slope
        if p - step > 0:
            p -= step
            if abs(step) <= 1e-8:
                break
        else:
            p /= 2
    too_low = max(0.0, _LOWEST_PERICENTRE[planet] - p * _MU[planet])
    return abs(math.sqrt(b + 2 / p) - math.sqrt(a + 2 / p)) + _PENALTY_PER_KM[planet] * too_low


@allocating_kernel
def _cassini1(x: Floats) -> float:
    """Return the total delta-v in km/s."""
    route = (EARTH, VENUS, VENUS, EARTH, JUPITER, SATURN)
    date, total, incoming = x[0], 0.0, (0.0, 0.0, 0.0)
    r, v = planet_state(route[0], date)
    for leg in range(5):
        date += x[leg + 1]
        r_next, v_next = planet_state(route[leg + 1], date)
        leave, arrive = lambert(r, r_next, x[leg + 1] * DAY)
        outgoing = minus(leave, v)
        if leg == 0:
            total += norm(outgoing)
        else:
            turn = arccos(dot(unit(incoming), unit(outgoing)))
            total += _powered_flyby(route[leg], norm(incoming), norm(outgoing), turn)
        r, v, incoming = r_next, v_next, minus(arrive, v_next)
    m = _MU[SATURN] / 108950
    return total + abs(math.sqrt(dot(incoming, incoming) + 2 * m) - math.sqrt(1.98 * m))


@allocating_kernel
def _sagas(x: Floats) -> float:
    """Return the years to 50 AU, plus the penalties on delta-v."""
    date, manoeuvres = x[0], 0.0
    r, v = planet_state(EARTH, date)
    i, k = unit(v), unit(cross(r, v))
    theta, phi = 2 * math.pi * x[2], arccos(2 * x[3] - 1) - math.pi / 2
    in_plane = combine(math.cos(theta), i, math.sin(theta), cross(k, i))
    v = combine(1.0, v, x[1], combine(math.cos(phi), in_plane, math.sin(phi), k))
    for leg, planet in enumerate((EARTH, JUPITER)):
        days, share = x[4 + leg], x[6 + leg]
        date += days
        r_burn, v_burn = coast(r, v, share * days * DAY)
        r, v_planet = planet_state(planet, date)
        leave, arrive = lambert(r_burn, r, (1 - share) * days * DAY)
        manoeuvres += norm(minus(leave, v_burn))

        u = minus(arrive, v_planet)
        turn = 2 * math.asin(1 / (1 + x[8 + leg] * _RADIUS[planet] * dot(u, u) / _MU[planet]))
        plane = x[9 + leg]  # one slot early, as in ESA's code; the published values rely on it
        i, j = unit(u), unit(cross(u, v_planet))
        sideways = combine(math.cos(plane), j, math.sin(plane), cross(i, j))
        v = combine(1.0, v_planet, norm(u), combine(math.cos(turn), i, math.sin(turn), sideways))
    seconds = seconds_to_distance(r, v, 50 * AU)
    if seconds == math.inf:
        return 100000.0
    excess = max(0.0, x[1] + manoeuvres - 6.782) + max(0.0, manoeuvres - 1.782)
    return (x[4] + x[5] + seconds / DAY) / 365.25 + 100 * excess


@allocating_kernel
def _each_row(X: Floats) -> Floats:
    values = np.empty(len(X))
    for row in range(len(X)):
        values[row] = _cassini1(X[row]) if X.shape[1] == 6 else _sagas(X[row])
    return values


_BOUNDS: dict[str, tuple[list[float], list[float]]] = {
    "cassini1": ([-1000, 30, 100, 30, 400, 1000], [0, 400, 470, 400, 2000, 6000]),
    "sagas": (
        [7000, 0, 0, 0, 50, 300, 0.01, 0.01, 1.05, 8, -math.pi, -math.pi],
        [9100, 7, 1, 1, 2000, 2000, 0.9, 0.9, 7, 500, math.pi, math.pi],
    ),
}
_BEST_KNOWN = {"cassini1": 4.9307, "sagas": 18.1878}  # from the GTOP database


class GTOP(Benchmark):
    """A trajectory problem. Its `pareto_front` is the best known value."""

    def __init__(self, name: str, n_var: int | None) -> None:
        low, high = _BOUNDS[_checks.choice("a gtop problem", name, _BOUNDS)]
        if n_var is not None:
            _checks.choice(f"n_var for gtop/{name}", n_var, [len(low)])
        super().__init__(f"gtop/{name}", len(low), np.array(low), np.array(high))
        self.best_known = _BEST_KNOWN[name]

    def _values(self, X: Floats) -> Floats:
        return _each_row(X)

    def _calc_pareto_front(self) -> Floats:
        return np.array([self.best_known])
