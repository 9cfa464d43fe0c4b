"""What can be said about the runs of a study. Tables, plots and reports are built on this."""

import functools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from de_variants import _checks
from de_variants._jit import Floats
from de_variants.study import _statistics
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


class Ranking(NamedTuple):
    """The problems on which every algorithm has run; a row of means and of ranks for each."""

    problems: list[str]
    means: Floats
    ranks: Floats


class Analysis:
    """The runs of some algorithms on some problems of a study file, and their statistics.

    `Results` offers these statistics to users, and documents them.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self.algorithms, self.problems = store.names("algorithms"), store.names("problems")

    def __iter__(self) -> Iterator[Run]:
        for problem in self.problems:
            for algorithm in self.algorithms:
                yield from self.store.runs(algorithm, problem)

    def __len__(self) -> int:
        return sum(self.store.count(a, p) for a in self.algorithms for p in self.problems)

    def select(
        self, algorithms: Iterable[str] | None = None, problems: Iterable[str] | None = None
    ) -> "Analysis":
        """Return the part of the study with the given algorithms and problems."""
        part = Analysis(self.store)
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
        return {(a, p): self.store.sample(a, p) for p in self.problems for a in self.algorithms}

    def _scored(self, algorithm: str, problem: str) -> Floats:
        """Return the values that tests and ranks see."""
        values, failed = self._samples[algorithm, problem]
        step = self.store.task(problem).threshold
        return np.append(
            values if step is None else np.rint(values / step) * step, [np.inf] * failed
        )

    @functools.cached_property
    def ranking(self) -> Ranking:
        """The means and ranks on which the algorithms are compared."""
        problems, means, ranks = [], [], []
        for problem in self.problems:
            samples = [self._scored(name, problem) for name in self.algorithms]
            if all(map(len, samples)):
                merits = [(np.isinf(s).mean(), _mean(s[np.isfinite(s)])) for s in samples]
                problems.append(problem)
                means.append([_mean(sample) for sample in samples])
                ranks.append([sorted(merits).index(merit) for merit in merits])
        shape = len(problems), len(self.algorithms)
        return Ranking(
            problems, np.reshape(means, shape), _statistics.ranks(np.reshape(ranks, shape))
        )

    def reference(self, name: str | None) -> str:
        """Return `name`, checked; by default the algorithm with the best mean rank."""
        if name is not None:
            return _checks.choice("reference", name, self.algorithms)
        return self.algorithms[int(self.ranking.ranks.sum(axis=0).argmin())]

    def summary(self) -> list[Summary]:
        """Return a row for each algorithm on each problem."""
        return [
            Summary(*key, len(values) + failed, failed, *_statistics.describe_sample(values))
            for key, (values, failed) in self._samples.items()
        ]

    def rank_sum(self, reference: str | None = None, alpha: float = 0.05) -> list[Comparison]:
        """Test every other algorithm against `reference` on each problem."""
        reference, alpha = self.reference(reference), _checks.number("alpha", alpha, 0, 1)
        problems, rows = self.ranking.problems, []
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
        """Rank the algorithms, best first."""
        problems, table, ranks = self.ranking
        if not problems:
            return []
        reference = self.reference(reference)
        verdicts = Counter((row.algorithm, row.verdict) for row in self.rank_sum(reference, alpha))
        verdicts[reference, "tie"] = len(problems)
        tasks = [self.store.task(problem) for problem in problems]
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
        return _statistics.friedman(self.ranking.ranks)


def _mean(values: Floats) -> float:
    """Return a mean that does not depend on the order of `values`, or inf if there are none."""
    return math.fsum(values / len(values)) if len(values) else math.inf


def _chosen(what: str, names: Iterable[str] | None, known: list[str]) -> list[str]:
    names = known if names is None else [names] if isinstance(names, str) else names
    chosen = [_checks.choice(what, name, known) for name in dict.fromkeys(names)]
    if not chosen:
        raise ValueError(f"at least one {what} must be selected")
    return chosen
