"""Two-body mechanics around the Sun, in km, s and MJD2000 days. Vectors are 3-tuples."""

import math

import numpy as np

from de_variants._jit import allocating_kernel

Vector = tuple[float, float, float]

MU_SUN = 1.32712428e11
AU = 149597870.66
DAY = 86400.0
VENUS, EARTH, JUPITER, SATURN = range(4)

# The analytical ephemerides of ESA's GTOP code. For each planet: a (AU), e, inclination, node,
# argument of periapsis and mean anomaly (degrees), as cubics in Julian centuries since 1900.
_ELEMENTS = np.array(
    [
        [0.7233316, 0, 0, 0],
        [0.00682069, -4.774e-05, 9.1e-08, 0],
        [3.3936305555555557, 0.0010058333333333334, -9.722222222222222e-07, 0],
        [75.77964722222222, 0.89985, 0.00041, 0],
        [54.38418611111111, 0.5081861111111111, -0.0013863888888888888, 0],
        [212.60321944444445, 58517.803875, 0.0012860555555555555, 0],
        [1.00000023, 0, 0, 0],
        [0.01675104, -4.18e-05, -1.26e-07, 0],
        [0, 0, 0, 0],
        [0, 0, 0, 0],
        [101.22083333333333, 1.719175, 0.0004527777777777778, 3.3333333333333333e-06],
        [358.4758444444444, 35999.04975, -0.00015027777777777777, -3.3333333333333333e-06],
        [5.202561, 0, 0, 0],
        [0.04833475, 0.00016418, -4.676e-07, -1.7e-09],
        [1.308736111111111, -0.005696111111111111, 3.888888888888889e-06, 0],
        [99.44338611111111, 1.01053, 0.00035222222222222225, -8.511111111111111e-06],
        [273.27754166666665, 0.5994316666666667, 0.00070405, 5.077777777777778e-06],
        [225.3283277777778, 3034.692023888889, -0.0007215888888888889, 1.7844444444444444e-06],
        [9.554747, 0, 0, 0],
        [0.05589232, -0.0003455, -7.28e-07, 7.4e-10],
        [2.4925194444444445, -0.003918888888888889, -1.5488888888888888e-05, 4.444444444444445e-08],
        [112.79038888888888, 0.8731951388888889, -0.00015218055555555555, -5.305555555555556e-06],
        [338.30777222222224, 1.0852206944444445, 0.0009785416666666666, 9.916666666666666e-06],
        [175.46621666666667, 1221.5514677777778, -0.0005018194444444445, -5.194444444444445e-06],
    ]
).reshape(4, 6, 4)


@allocating_kernel
def combine(a: float, u: Vector, b: float, v: Vector) -> Vector:
    """Return a u + b v."""
    return a * u[0] + b * v[0], a * u[1] + b * v[1], a * u[2] + b * v[2]


@allocating_kernel
def minus(u: Vector, v: Vector) -> Vector:
    return combine(1.0, u, -1.0, v)


@allocating_kernel
def dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@allocating_kernel
def cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@allocating_kernel
def norm(u: Vector) -> float:
    return math.sqrt(dot(u, u))


@allocating_kernel
def unit(u: Vector) -> Vector:
    return combine(1 / norm(u), u, 0.0, u)


@allocating_kernel
def arccos(cosine: float) -> float:
    """Return the angle of a cosine that rounding may have pushed past 1."""
    return math.acos(min(max(cosine, -1.0), 1.0))


@allocating_kernel
def _element(planet: int, k: int, t: float) -> float:
    c = _ELEMENTS[planet, k]
    value = c[0] + t * (c[1] + t * (c[2] + t * c[3]))
    return math.radians(value % 360) if k >= 2 else value


@allocating_kernel
def planet_state(planet: int, date: float) -> tuple[Vector, Vector]:
    """Return a planet's position and velocity."""
    t = (date + 36525) / 36525
    a, e, tilt = AU * _element(planet, 0, t), _element(planet, 1, t), _element(planet, 2, t)
    node, periapsis, mean = _element(planet, 3, t), _element(planet, 4, t), _element(planet, 5, t)
    anomaly = mean
    for _ in range(4):  # Newton's method reaches double precision, as e < 0.06
        anomaly -= (anomaly - e * math.sin(anomaly) - mean) / (1 - e * math.cos(anomaly))
    along = (math.cos(node), math.sin(node), 0.0)
    across = (-along[1] * math.cos(tilt), along[0] * math.cos(tilt), math.sin(tilt))
    p = combine(math.cos(periapsis), along, math.sin(periapsis), across)
    q = combine(-math.sin(periapsis), along, math.cos(periapsis), across)
    b, cos, sin = a * math.sqrt(1 - e * e), math.cos(anomaly), math.sin(anomaly)
    rate = math.sqrt(MU_SUN / a**3) / (1 - e * cos)
    return combine(a * (cos - e), p, b * sin, q), combine(-a * rate * sin, p, b * rate * cos, q)


@allocating_kernel
def _stumpff(z: float) -> tuple[float, float]:
    """Return Stumpff's functions C(z) and S(z)."""
    if abs(z) < 0.01:
        c = 1 / 2 - z * (1 / 24 - z * (1 / 720 - z * (1 / 40320 - z / 3628800)))
        return c, 1 / 6 - z * (1 / 120 - z * (1 / 5040 - z * (1 / 362880 - z / 39916800)))
    s = math.sqrt(abs(z))
    if z > 0:
        return 2 * math.sin(s / 2) ** 2 / z, (s - math.sin(s)) / s**3
    return -2 * math.sinh(s / 2) ** 2 / z, (math.sinh(s) - s) / s**3


@allocating_kernel
def coast(r: Vector, v: Vector, seconds: float) -> tuple[Vector, Vector]:
    """Follow a Kepler orbit: Newton's method on the universal anomaly, kept in a bracket."""
    r0, root_mu = norm(r), math.sqrt(MU_SUN)
    alpha, radial = 2 / r0 - dot(v, v) / MU_SUN, dot(r, v) / root_mu
    low, high = 0.0, math.inf
    chi = root_mu * seconds * alpha if alpha > 0 else math.sqrt(r0)
    c = s = z = radius = 0.0
    for _ in range(200):
        z = alpha * chi * chi
        c, s = _stumpff(z)
        late = radial * chi**2 * c + (1 - alpha * r0) * chi**3 * s + r0 * chi - root_mu * seconds
        radius = radial * chi * (1 - z * s) + (1 - alpha * r0) * chi**2 * c + r0
        if abs(late) <= 1e-14 * radius * chi or high - low <= 1e-15 * chi:
            break
        low, high = (chi, high) if late < 0 else (low, chi)
        chi = min(chi - late / radius, 2 * chi)
        if not low < chi < high:
            chi = (low + high) / 2
    position = combine(1 - chi**2 * c / r0, r, seconds - chi**3 * s / root_mu, v)
    rate = root_mu * chi * (z * s - 1) / (radius * r0)
    return position, combine(rate, r, 1 - chi**2 * c / radius, v)


@allocating_kernel
def _flight_time(x: float, lam: float) -> float:
    """Return Lancaster's dimensionless time of flight for less than one revolution."""
    y = math.sqrt(1 - lam * lam * (1 - x * x))
    if abs(x - 1) < 0.05:  # near the parabola, Battin's series avoids 0 / 0
        eta = y - lam * x
        series = term = 1.0
        for k in range(20):
            term *= (3 + k) / (2.5 + k) * (1 - lam - x * eta) / 2
            series += term
        return (eta**3 * 4 / 3 * series + 4 * lam * eta) / 2
    root = math.sqrt(abs(1 - x * x))
    sine = (y - x * lam) * root
    psi = math.atan2(sine, x * y + lam * root * root) if x < 1 else math.asinh(sine)
    return (psi / root - x + lam * y) / (1 - x * x)


@allocating_kernel
def lambert(r1: Vector, r2: Vector, seconds: float) -> tuple[Vector, Vector]:
    """Return the velocities at both ends of the prograde arc of less than one revolution."""
    n1, n2, chord = norm(r1), norm(r2), norm(minus(r2, r1))
    s = (n1 + n2 + chord) / 2
    normal = unit(cross(r1, r2))
    way = 1.0 if normal[2] > 0 else -1.0
    lam = way * math.sqrt(max(0.0, 1 - chord / s))
    goal = math.log(math.sqrt(2 * MU_SUN / s**3) * seconds)
    # log(time) is nearly linear in log(1 + x), so the secant method needs few steps.
    u0, u1 = -0.7, 0.4
    miss0 = math.log(_flight_time(math.expm1(u0), lam)) - goal
    for _ in range(60):
        miss1 = math.log(_flight_time(math.expm1(u1), lam)) - goal
        if abs(miss1) < 1e-14 or miss1 == miss0:
            break
        u0, u1, miss0 = u1, u1 - miss1 * (u1 - u0) / (miss1 - miss0), miss1
    x = math.expm1(u1)
    y = math.sqrt(1 - lam * lam * (1 - x * x))
    gamma, rho = math.sqrt(MU_SUN * s / 2), (n1 - n2) / chord
    tangential = way * gamma * math.sqrt(max(0.0, 1 - rho * rho)) * (y + lam * x)
    radial1 = gamma * (lam * y - x - rho * (lam * y + x))
    radial2 = -gamma * (lam * y - x + rho * (lam * y + x))
    return (
        combine(radial1 / n1**2, r1, tangential / n1**2, cross(normal, r1)),
        combine(radial2 / n2**2, r2, tangential / n2**2, cross(normal, r2)),
    )


@allocating_kernel
def seconds_to_distance(r: Vector, v: Vector, distance: float) -> float:
    """Return the time until the orbit first reaches `distance` from within; inf if never."""
    a = 1 / (2 / norm(r) - dot(v, v) / MU_SUN)
    e_cos, e_sin = 1 - norm(r) / a, dot(r, v) / math.sqrt(MU_SUN * abs(a))
    if a > 0:
        e = math.hypot(e_cos, e_sin)
        if a * (1 + e) < distance:
            return math.inf
        end = arccos((1 - distance / a) / e)
        sweep = end - e * math.sin(end) - (math.atan2(e_sin, e_cos) - e_sin)
    else:
        e = math.sqrt(e_cos**2 - e_sin**2)
        end = math.acosh((1 - distance / a) / e)
        sweep = e * math.sinh(end) - end - (e_sin - math.asinh(e_sin / e))
    return sweep * math.sqrt(abs(a) ** 3 / MU_SUN)
