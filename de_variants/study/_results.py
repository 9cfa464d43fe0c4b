"""The runs of a study, and what can be said about them."""

import functools
import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from de_variants import _checks
from de_variants._jit import Floats
from de_variants.study import _export, _html, _plots, _statistics, _tables
from de_variants.study._store import Run, Store


class Summary(NamedTuple):
    algorithm: str
    problem: str
    runs: int
    failed: int
    best: float
    worst: float
    median: float
    mean: float
    std: float


class Comparison(NamedTuple):
    algorithm: str
    problem: str
    p_value: float
    p_holm: float
    verdict: str


class Standing(NamedTuple):
    algorithm: str
    mean_rank: float
    wins: int
    ties: int
    losses: int
    signed_rank_p: float
    summed_ratio: float
    cec_score: float


class _Table(NamedTuple):
    """The problems on which every algorithm has run; a row of means and of ranks for each."""

    problems: list[str]
    means: Floats
    ranks: Floats


def load_study(path: str | os.PathLike[str]) -> "Results":
    """Open a study file. It may still be running.

    Raises
    ------
    StudyError
        If the file is missing, foreign, damaged or from a newer format.
    """
    return Results(Store(Path(path), create=False))


class Results:
    """The runs of a study. `run_study` and `load_study` make it.

    Iterating yields a `Run` for each, so ``pandas.DataFrame(results)`` is a tidy table. The
    statistics return lists of named tuples, which pandas takes as well.

    Statistics use a run's error, or its best value if the problem knows no optimum. Tests and
    ranks see errors rounded to the suite's zero threshold, so that two runs that end in the same
    local optimum tie. They count a run that failed or found nothing feasible as the worst: the
    algorithm with the smaller share of such runs ranks first.

    Attributes
    ----------
    algorithms, problems : list of str
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self.algorithms, self.problems = store.names("algorithms"), store.names("problems")

    def __iter__(self) -> Iterator[Run]:
        for problem in self.problems:
            for algorithm in self.algorithms:
                yield from self._store.runs(algorithm, problem)

    def __len__(self) -> int:
        return sum(self._store.count(a, p) for a in self.algorithms for p in self.problems)

    def __repr__(self) -> str:
        return f"<Results: {len(self)} runs of {', '.join(self.algorithms)}>"

    def __str__(self) -> str:
        tables = _tables.overview(self, None) if self.algorithms else []
        return "\n\n".join(map(_export.text, tables)) or "No runs."

    def select(
        self, algorithms: Iterable[str] | None = None, problems: Iterable[str] | None = None
    ) -> "Results":
        """Return the part of the study with the given algorithms and problems."""
        part = Results(self._store)
        part.algorithms = _chosen("algorithm", algorithms, self.algorithms)
        part.problems = _chosen("problem", problems, self.problems)
        return part

    def values(self, algorithm: str, problem: str) -> Floats:
        """Return the errors (or best values) of the runs that did not fail, in order of seed."""
        _checks.choice("algorithm", algorithm, self.algorithms)
        return self._samples[algorithm, _checks.choice("problem", problem, self.problems)][0].copy()

    @functools.cached_property
    def _samples(self) -> dict[tuple[str, str], tuple[Floats, int]]:
        """The values, and the number of failed runs, by algorithm and problem."""
        return {(a, p): self._store.sample(a, p) for p in self.problems for a in self.algorithms}

    def _scored(self, algorithm: str, problem: str) -> Floats:
        """Return the values that tests and ranks see."""
        (values, failed), step = (
            self._samples[algorithm, problem],
            self._store.task(problem).threshold,
        )
        return np.append(
            values if step is None else np.rint(values / step) * step, [np.inf] * failed
        )

    @functools.cached_property
    def _table(self) -> _Table:
        problems, means, ranks = [], [], []
        for problem in self.problems:
            samples = [self._scored(name, problem) for name in self.algorithms]
            if all(map(len, samples)):
                merits = [(np.isinf(s).mean(), _mean(s[np.isfinite(s)])) for s in samples]
                problems.append(problem)
                means.append([_mean(sample) for sample in samples])
                ranks.append([sorted(merits).index(merit) for merit in merits])
        shape = len(problems), len(self.algorithms)
        return _Table(
            problems, np.reshape(means, shape), _statistics.ranks(np.reshape(ranks, shape))
        )

    def _reference(self, name: str | None) -> str:
        if name is not None:
            return _checks.choice("reference", name, self.algorithms)
        return self.algorithms[int(self._table.ranks.sum(axis=0).argmin())]

    def summary(self) -> list[Summary]:
        """Return a row for each algorithm on each problem.

        Its fields are ``algorithm, problem, runs, failed, best, worst, median, mean, std``.
        The figures leave out failed runs; a run that found nothing feasible is inf.
        """
        return [
            Summary(*key, len(values) + failed, failed, *_statistics.describe_sample(values))
            for key, (values, failed) in self._samples.items()
        ]

    def rank_sum(self, reference: str | None = None, alpha: float = 0.05) -> list[Comparison]:
        """Test every other algorithm against `reference` on each problem (Wilcoxon's rank sum).

        Parameters
        ----------
        reference : str, optional
            By default the algorithm with the best mean rank.
        alpha : float, default 0.05
            The level, after Holm's correction over the problems of each pair of algorithms.

        Returns
        -------
        list of (algorithm, problem, p_value, p_holm, verdict)
            The verdict is "win" if `algorithm` beats the reference, else "tie" or "loss".
        """
        reference, alpha = self._reference(reference), _checks.number("alpha", alpha, 0, 1)
        problems, rows = self._table.problems, []
        for name in self.algorithms:
            if name == reference:
                continue
            samples = ((self._scored(name, p), self._scored(reference, p)) for p in problems)
            tests = [_statistics.rank_sum(*pair) for pair in samples]
            adjusted = _statistics.holm(np.array([p for p, _ in tests])).tolist()
            for problem, (p, lower), p_holm in zip(problems, tests, adjusted, strict=True):
                verdict = "tie" if p_holm >= alpha else "win" if lower else "loss"
                rows.append(Comparison(name, problem, p, p_holm, verdict))
        return rows

    def standings(self, reference: str | None = None, alpha: float = 0.05) -> list[Standing]:
        """Rank the algorithms, best first, over the problems on which all of them have run.

        Parameters
        ----------
        reference, alpha
            As for `rank_sum`.

        Returns
        -------
        list of named tuples
            ``algorithm``; ``mean_rank``, Friedman's rank of the mean results; ``wins, ties,
            losses`` against the reference, from `rank_sum`; ``signed_rank_p``, Wilcoxon's test of
            the means against the reference's; ``summed_ratio``, the sum of each mean error over
            the worst on its problem; ``cec_score``, out of 100. The last two are NaN unless all
            optima are known.
        """
        problems, table, ranks = self._table
        if not problems:
            return []
        reference = self._reference(reference)
        verdicts = Counter((row.algorithm, row.verdict) for row in self.rank_sum(reference, alpha))
        verdicts[reference, "tie"] = len(problems)
        tasks = [self._store.task(problem) for problem in problems]
        ratios = scores = np.full(len(self.algorithms), math.nan)
        if all(task.optimum is not None for task in tasks):
            errors = np.maximum(table, 0.0)  # a run may beat a best known value
            ratios = _statistics.summed_ratios(errors)
            scores = _statistics.cec_scores(errors, [task.n_var for task in tasks])
        mean_ranks, own = ranks.mean(axis=0), self.algorithms.index(reference)
        rows = [
            Standing(
                name, float(mean_ranks[k]),
                verdicts[name, "win"], verdicts[name, "tie"], verdicts[name, "loss"],
                _statistics.signed_rank(table[:, k], table[:, own]),
                float(ratios[k]), float(scores[k]),
            )
            for k, name in enumerate(self.algorithms)
        ]  # fmt: skip
        return sorted(rows, key=lambda row: row.mean_rank)

    def friedman(self) -> float:
        """Return the p-value of Friedman's test; NaN below 3 algorithms or 2 problems."""
        return _statistics.friedman(self._table.ranks)

    def plot_convergence(self, problem: str, ax: Any = None) -> Any:
        """Draw the median best-so-far with its quartile band; return the matplotlib axes."""
        return _plots.convergence(self.select(problems=[problem]), _plots.axes(ax))

    def plot_size(self, problem: str, ax: Any = None) -> Any:
        """Draw the population's size over the run; return the matplotlib axes."""
        return _plots.population(self.select(problems=[problem]), "size", _plots.axes(ax))

    def plot_diversity(self, problem: str, ax: Any = None) -> Any:
        """Draw the population's diversity over the run; return the matplotlib axes."""
        return _plots.population(self.select(problems=[problem]), "diversity", _plots.axes(ax))

    def plot_ranks(self, ax: Any = None) -> Any:
        """Draw the mean ranks; return the matplotlib axes."""
        return _plots.ranks(self, _plots.axes(ax))

    def plot_targets(self, ax: Any = None) -> Any:
        """Draw the share of targets reached against evaluations; return the matplotlib axes.

        The targets are 51 errors from 1e2 down to 1e-8. Where a problem knows no optimum, errors
        count from the best value that any run found.
        """
        return _plots.targets(self, _plots.axes(ax))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one row for each run, with the fields of `Run` that are not arrays."""
        _export.write(path, _export.csv_lines(self))

    def to_latex(self, path: str | os.PathLike[str], reference: str | None = None) -> None:
        """Write the tables of means and of standings, as ``tabular`` environments."""
        _export.write(path, map(_export.latex, _tables.overview(self, reference)))

    def to_html(self, path: str | os.PathLike[str], reference: str | None = None) -> None:
        """Write a self-contained report with all tables and plots."""
        _export.write(path, _html.report(self, reference))


def _mean(values: Floats) -> float:
    """Return a mean that does not depend on the order of `values`, or inf if there are none."""
    return math.fsum(values / len(values)) if len(values) else math.inf


def _chosen(what: str, names: Iterable[str] | None, known: list[str]) -> list[str]:
    names = known if names is None else [names] if isinstance(names, str) else names
    chosen = [_checks.choice(what, name, known) for name in dict.fromkeys(names)]
    if not chosen:
        raise ValueError(f"at least one {what} must be selected")
    return chosen
