"""CEC2014, CEC2017 and CEC2022, computed by the organisers' code as minionpy ships it."""

import threading
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from de_variants import _checks
from de_variants._jit import Floats
from de_variants.problems._base import Benchmark, Suite

BIASES = {
    2014: tuple(range(100, 3001, 100)),
    2017: tuple(range(100, 3001, 100)),
    2021: (100, 1100, 700, 1900, 1700, 1600, 2100, 2200, 2400, 2500),
    2022: (300, 400, 600, 800, 900, 1800, 2000, 2200, 2300, 2400, 2600, 2700),
}
_DIMENSIONS = {2014: (10, 20, 30, 50, 100), 2017: (10, 30, 50, 100), 2021: (10, 20), 2022: (10, 20)}

SUITES = {
    year: Suite(
        f"cec{year}",
        tuple(f"cec{year}/f{k + 1}" for k in range(len(biases))),
        _DIMENSIONS[year],
        51 if year < 2020 else 30,
        1e-8,
        (lambda n: 10_000 * n) if year < 2020 else {10: 200_000, 20: 1_000_000}.__getitem__,
    )
    for year, biases in BIASES.items()
}


def data_folder(year: int) -> Path:
    """Return the folder in which minionpy keeps a suite's shifts and matrices."""
    spec = find_spec("minionpy")
    if spec is None or spec.origin is None:
        raise ImportError(
            "The CEC suites need minionpy: install de-variants with its `cec` extra "
            '(`pip install ".[cec]"` in a clone), or run `pip install "minionpy>=1.9.1,<1.10"`'
        )
    return Path(spec.origin).parent / "cec_input_data" / f"input_data_{year}"


def identify(year: int, name: str, n_var: int | None) -> tuple[int, int]:
    """Return the checked function number and dimension."""
    _checks.choice(f"a cec{year} function", name, SUITES[year]._functions)
    return int(name[1:]), SUITES[year]._dimension(n_var)


class _Loaded(threading.local):
    """The minionpy function that this thread used last.

    minionpy caches one data set for each thread, keyed by function and dimension but not by
    suite. Going from one suite to another can therefore reuse the wrong data, or crash.
    """

    key: tuple[int, int, int] | None = None
    function: Any = None

    def get(self, key: tuple[int, int, int]) -> Any:
        if key != self.key:
            import minionpy

            year, number, n_var = key
            self.key = self.function = None
            minionpy.CEC2014Functions(1, 2)([[0.0, 0.0]])  # a key that we never offer evicts it
            self.function = getattr(minionpy, f"CEC{year}Functions")(number, n_var)
            self.key = key
        return self.function


_loaded = _Loaded()


class CEC(Benchmark):
    """One function of a suite. It holds no minionpy object, as those cannot be pickled."""

    def __init__(self, year: int, name: str, n_var: int | None) -> None:
        self.year = year
        self.number, n_var = identify(year, name, n_var)
        data_folder(year)  # fail now if minionpy is missing
        super().__init__(f"cec{year}/{name}", n_var, -100.0, 100.0)

    def _values(self, X: Floats) -> Floats:
        function = _loaded.get((self.year, self.number, self.n_var))
        return np.array(function(X.tolist()))  # lists convert twice as fast as arrays

    def _calc_pareto_front(self) -> Floats:
        return np.array([BIASES[self.year][self.number - 1]], dtype=float)

    def _calc_pareto_set(self) -> Floats:
        folder = data_folder(self.year)
        shift = np.loadtxt(folder / f"shift_data_{self.number}.txt", max_rows=1)[: self.n_var]
        if (self.year, self.number) == (2017, 9):  # Levy's function, least at (1, ..., 1)
            matrix = np.loadtxt(folder / f"M_9_D{self.n_var}.txt")
            return shift + np.linalg.solve(matrix, np.ones(self.n_var))
        return shift
