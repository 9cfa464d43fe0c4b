"""The five papers' experiments, and the figures that they published."""

import csv
import functools
from collections.abc import Callable, Iterator
from importlib import resources
from typing import Any, NamedTuple

from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

import de_variants as dv
from de_variants.problems import get_problem, suite_of
from de_variants.problems._base import split_name


class Paper(NamedTuple):
    """How to run a paper's algorithms, by the labels of its tables."""

    updating: str  # the published mode
    algorithms: dict[str, Callable[..., Algorithm]]
    quick: Callable[["Cell"], bool]  # the cells of a one-minute check
    quick_runs: int
    remark: str = ""


class Cell(NamedTuple):
    """One published result. The figures are text, whose last digit shows their rounding."""

    table: str
    algorithm: str
    problem: str
    n_var: int
    configuration: str
    runs: int
    mean: str
    std: str
    median: str

    @property
    def label(self) -> str:
        """The name of the cell's problem in a study file."""
        return f"{self.problem} {self.n_var}D {self.configuration}".strip()

    @property
    def function(self) -> str:
        return split_name(self.problem)[1]

    def make_problem(self) -> Problem:
        switches = ("bias", "shift", "rotation") if self.configuration else ()
        options: dict[str, Any] = {name: name in self.configuration for name in switches}
        return get_problem(self.problem, self.n_var, **options)

    @property
    def budget(self) -> int:
        suite = suite_of(self.problem)
        if suite.name != "classic":
            return suite.budget(self.n_var)
        # The PR-DE paper prints 5,000 evaluations a variable, but its tables fit these.
        number = int(self.function[1:])
        thousands = (120, 220) if number < 20 else (120, 250) if number < 23 else (100, 200)
        return 1000 * thousands[self.n_var == 50]


def _generational(cls: Callable[..., Algorithm], **settings: Any) -> Callable[..., Algorithm]:
    """JADE and CMA-ES work by whole generations, whatever the mode of the paper that uses them."""
    return lambda updating: cls(**settings)


def _among(algorithms: str, functions: str, n_var: int, configuration: str = "") -> Any:
    return lambda cell: (
        cell.algorithm in algorithms.split()
        and cell.function in functions.split()
        and (cell.n_var, cell.configuration) == (n_var, configuration)
    )


_with = functools.partial
PAPERS = {
    "pr-de": Paper(
        "immediate",
        {
            "PR-DE": dv.PRDE,
            "PR-DE(50%)": _with(dv.PRDE, target_percent=50),
            "DE": dv.DE,
            "PR-JADE": _generational(dv.PRJADE),
            "JADE": _generational(dv.JADE, pop_size=50, F=0.6),
            "PR-CMAES": _generational(dv.PRCMAES),
            "CMA-ES": _generational(dv.PRCMAES, target_percent=0),
        },
        _among("PR-DE DE", "f1 f11 f13 f17 f18", 30),
        5,
        "The paper prints a budget of 5,000 evaluations a variable, but its tables fit smaller "
        "ones,\nwhich are used here (docs/reproduction.md).",
    ),
    "ram-japde": Paper(
        "immediate",
        {
            "RAM-JAPDE": dv.RAMJAPDE,
            "L-RAM-JAPDE-480": dv.LRAMJAPDE,
            "H-RAM-JAPDE-480": dv.HRAMJAPDE,
            "L-RAM-JAPDE-100": _with(dv.LRAMJAPDE, pop_size=100),
            "H-RAM-JAPDE-100": _with(dv.HRAMJAPDE, pop_size=100),
        },
        _among("RAM-JAPDE L-RAM-JAPDE-480 H-RAM-JAPDE-480", "f9", 30),
        5,
    ),
    "s-lshade-dp": Paper(
        "deferred",
        {
            "S-LSHADE-DP": dv.SLSHADEDP,
            "S-LSHADE": _with(dv.SLSHADEDP, perturbation=False),
            "LSHADE-DP": _with(dv.SLSHADEDP, scheduled_CR=False),
        },
        _among("S-LSHADE-DP", "f1 f4 f6 f8 f9 f10", 10),
        8,
    ),
    "mrde": Paper(
        "deferred",
        {
            "MRDE": dv.MRDE,
            "MRDE/MR(RR)": _with(dv.MRDE, ranked_roles=False),
            "MRDE/AS(US)": _with(dv.MRDE, adaptive_size=False),
            "MRDE(gs=4)": _with(dv.MRDE, group_size=4),
            "MRDE(gs=5)": _with(dv.MRDE, group_size=5),
        },
        _among("MRDE", "f1 f5 f7 f10 f13 f18 f21 f25", 10),
        10,
    ),
    "j21": Paper(
        "immediate", {"j21": dv.J21}, _among("j21", "f2 f3 f4", 10, "bias+shift+rotation"), 4
    ),
}


def _lines(paper: str) -> list[str]:
    file = resources.files("de_variants.study") / "published" / f"{paper}.csv"
    return file.read_text(encoding="utf-8").splitlines()


def citation(paper: str) -> str:
    """Return the source of a paper's figures."""
    return "\n".join(line[2:] for line in _lines(paper) if line.startswith("#"))


def cells(paper: str) -> Iterator[Cell]:
    """Yield a paper's published results."""
    for row in csv.DictReader(line for line in _lines(paper) if not line.startswith("#")):
        fields: dict[str, Any] = {**row, "n_var": int(row["n_var"]), "runs": int(row["runs"])}
        yield Cell(**fields)
