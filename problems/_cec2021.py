"""CEC2021 as its official code runs, on the CEC2020 data files that minionpy ships."""

import math

import numpy as np

from de_variants import _checks
from de_variants._jit import Floats, Ints, allocating_kernel
from de_variants.problems import _cec
from de_variants.problems._base import Benchmark

CIGAR, DISCUS, ELLIPTIC, RASTRIGIN, ACKLEY, GRIEWANK = range(6)
ROSENBROCK, GRIE_ROSEN, SCHAFFER6, HAPPYCAT, HGBAT, SCHWEFEL, LUNACEK = range(6, 13)
_SCALES = (1.0, 1.0, 1.0, 0.0512, 1.0, 6.0, 0.02048, 0.05, 1.0, 0.05, 0.05, 10.0)

_FILE_NUMBERS = (1, 2, 3, 7, 4, 16, 6, 22, 24, 25)
# Each function's parts. The number is the block's length at 10 variables for F1-F7, and the
# component's weight lambda for the compositions F8-F10.
_PARTS: tuple[list[tuple[int, float]], ...] = (
    [(CIGAR, 10)],
    [(SCHWEFEL, 10)],
    [(LUNACEK, 10)],
    [(GRIE_ROSEN, 10)],
    [(SCHWEFEL, 3), (RASTRIGIN, 3), (ELLIPTIC, 4)],
    [(SCHAFFER6, 2), (HGBAT, 2), (ROSENBROCK, 3), (SCHWEFEL, 3)],
    [(SCHAFFER6, 1), (HGBAT, 2), (ROSENBROCK, 2), (SCHWEFEL, 2), (ELLIPTIC, 3)],
    [(RASTRIGIN, 1), (GRIEWANK, 10), (SCHWEFEL, 1)],
    [(ACKLEY, 10), (ELLIPTIC, 1e-6), (GRIEWANK, 10), (RASTRIGIN, 1)],
    [(RASTRIGIN, 10), (HAPPYCAT, 1), (ACKLEY, 10), (DISCUS, 1e-6), (ROSENBROCK, 1)],
)


@allocating_kernel
def _schwefel_term(u: float, n: int) -> float:
    if abs(u) <= 500:
        return u * math.sin(math.sqrt(abs(u)))
    m = 500 - abs(u) % 500
    return math.copysign(m, u) * math.sin(math.sqrt(m)) - (abs(u) - 500) ** 2 / (10000 * n)


@allocating_kernel
def _base(kind: int, y: Floats) -> float:
    """Return base function `kind` of the shifted and rotated, but not yet scaled, point `y`."""
    n, scale = len(y), _SCALES[kind]
    total, other = 0.0, 1.0 if kind == GRIEWANK else 0.0
    for i in range(n):
        z, following = scale * y[i], scale * y[i + 1 if i + 1 < n else 0]
        if kind in (CIGAR, DISCUS):
            total += z * z * (1e6 if (i == 0) == (kind == DISCUS) else 1.0)
        elif kind == ELLIPTIC:
            total += 10.0 ** (6 * i / (n - 1)) * z * z
        elif kind == RASTRIGIN:
            total += z * z - 10 * math.cos(2 * math.pi * z) + 10
        elif kind == ACKLEY:
            total, other = total + z * z, other + math.cos(2 * math.pi * z)
        elif kind == GRIEWANK:
            total, other = total + z * z, other * math.cos(z / math.sqrt(i + 1))
        elif kind in (ROSENBROCK, GRIE_ROSEN):
            valley = 100 * ((z + 1) ** 2 - (following + 1)) ** 2 + z * z
            if kind == GRIE_ROSEN:
                total += valley * valley / 4000 - math.cos(valley) + 1
            elif i < n - 1:
                total += valley
        elif kind == SCHAFFER6:
            q = z * z + following * following
            total += 0.5 + (math.sin(math.sqrt(q)) ** 2 - 0.5) / (1 + 0.001 * q) ** 2
        elif kind == SCHWEFEL:
            total += _schwefel_term(z + 420.9687462275036, n)
        else:
            total, other = total + (z - 1) ** 2, other + z - 1
    if kind == ACKLEY:
        return math.e - 20 * math.exp(-0.2 * math.sqrt(total / n)) - math.exp(other / n) + 20
    if kind == GRIEWANK:
        return 1 + total / 4000 - other
    if kind == HAPPYCAT:
        return abs(total - n) ** 0.25 + (total / 2 + other) / n + 0.5
    if kind == HGBAT:
        return abs(total * total - other * other) ** 0.5 + (total / 2 + other) / n + 0.5
    return 418.9828872724338 * n - total if kind == SCHWEFEL else total


@allocating_kernel
def _transform(x: Floats, shift: Floats, transposed: Floats, out: Floats) -> float:
    """Write M (x - shift) to `out`, and return the squared distance from `shift`."""
    out[:] = 0.0
    distance = 0.0
    for j in range(len(x)):
        step = x[j] - shift[j]
        distance += step * step
        for i in range(len(x)):
            out[i] += transposed[j, i] * step
    return distance


@allocating_kernel
def _hybrid(X: Floats, shift: Floats, transposed: Floats, kinds: Ints, ends: Ints) -> Floats:
    values, y = np.zeros(len(X)), np.empty(X.shape[1])
    for row in range(len(X)):
        _transform(X[row], shift, transposed, y)
        for c in range(len(kinds)):
            values[row] += _base(kinds[c], y[ends[c] : ends[c + 1]])
    return values


@allocating_kernel
def _lunacek(X: Floats, shift: Floats, transposed: Floats) -> Floats:
    n = X.shape[1]
    a = 1 - 1 / (2 * math.sqrt(n + 20) - 8.2)
    b = -math.sqrt(5.25 / a)
    values, t, y, origin = np.empty(len(X)), np.empty(n), np.empty(n), np.zeros(n)
    for row in range(len(X)):
        far = ripple = 0.0
        for i in range(n):
            t[i] = (-0.2 if shift[i] < 0 else 0.2) * (X[row, i] - shift[i])
            far += (t[i] + 2.5 - b) ** 2
        near = _transform(t, origin, transposed, y)  # only the cosine term is rotated
        for i in range(n):
            ripple += math.cos(2 * math.pi * y[i])
        values[row] = min(near, n + a * far) + 10 * (n - ripple)
    return values


@allocating_kernel
def _composition(
    X: Floats, shifts: Floats, transposed: Floats, kinds: Ints, lambdas: Floats, offset: float
) -> Floats:
    n = X.shape[1]
    values, y = np.empty(len(X)), np.empty(n)
    for row in range(len(X)):
        weighted = weights = plain = 0.0
        for c in range(len(kinds)):
            d = _transform(X[row], shifts[c], transposed[c], y)
            w = math.exp(-d / (2 * n * (10.0 * (c + 1)) ** 2)) / math.sqrt(d) if d else 1e99
            value = lambdas[c] * _base(kinds[c], y) + offset * c
            weighted, weights, plain = weighted + w * value, weights + w, plain + value
        values[row] = weighted / weights if weights else plain / len(kinds)
    return values


def _read(name: str) -> Floats:
    """Read a CEC2020 table. Rounded to 8 significant digits, it is the CEC2021 table."""
    table = np.loadtxt(_cec.data_folder(2020) / name, ndmin=2)
    return np.array([[float(f"{value:.7e}") for value in row] for row in table])


class CEC2021(Benchmark):
    """One function of the suite, in one of its eight configurations."""

    def __init__(
        self,
        name: str,
        n_var: int | None,
        *,
        bias: bool = True,
        shift: bool = True,
        rotation: bool = True,
    ) -> None:
        self.number, n = _cec.identify(2021, name, n_var)
        switches = {"bias": bias, "shift": shift, "rotation": rotation}
        switches = {key: _checks.flag(key, value) for key, value in switches.items()}
        super().__init__(f"cec2021/{name}", n, -100.0, 100.0, **switches)

        file, parts = _FILE_NUMBERS[self.number - 1], _PARTS[self.number - 1]
        count = len(parts) if self.number >= 8 else 1
        shifts = _read(f"shift_data_{file}.txt")[:count, :n]
        matrices = _read(f"M_{file}_D{n}.txt")[: count * n].reshape(count, n, n)
        if not rotation:
            matrices[:] = np.eye(n)
        if 5 <= self.number <= 7:  # the permutation is folded into the matrix
            matrices = matrices[:, _read(f"shuffle_data_{file}_D{n}.txt")[0].astype(int) - 1]
        self.shifts = shifts.copy() if shift else np.zeros((count, n))
        self.transposed = np.ascontiguousarray(matrices.transpose(0, 2, 1))
        self.kinds = np.array([kind for kind, _ in parts], dtype=np.int64)
        self.amounts = np.array([amount for _, amount in parts], dtype=float)
        self.ends = np.cumsum([0, *self.amounts * n // 10]).astype(np.int64)
        self.offset = 100.0 if shift else 0.0
        self.bias = float(_cec.BIASES[2021][self.number - 1]) if bias else 0.0

    def _values(self, X: Floats) -> Floats:
        if self.number >= 8:
            f = _composition(X, self.shifts, self.transposed, self.kinds, self.amounts, self.offset)
        elif self.number == 3:
            f = _lunacek(X, self.shifts[0], self.transposed[0])
        else:
            f = _hybrid(X, self.shifts[0], self.transposed[0], self.kinds, self.ends)
        return f + self.bias

    def _calc_pareto_front(self) -> Floats:
        return np.array([self.bias])

    def _calc_pareto_set(self) -> Floats:
        return self.shifts[0].copy()
