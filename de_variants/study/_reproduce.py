"""Running a paper's experiments, and judging each result against the published one."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from de_variants import _checks
from de_variants._jit import Floats
from de_variants.problems import suite_of
from de_variants.study import _statistics
from de_variants.study._papers import PAPERS, Cell, cells
from de_variants.study._study import run_study
from de_variants.study._tables import Table, figure

RULE = """\
A cell agrees if our mean and the published one differ by at most three standard errors of their
difference, plus the rounding of the print. Where no deviation is published, ours stands in.
The classic functions' results span decades, so there the logarithms of the medians are compared
in the same way, unless a result is zero or negative. Any other cell is "better" or "worse"."""
_MEDIAN_ERROR = math.sqrt(math.pi / 2)  # a median's standard error over a mean's


class Finding(NamedTuple):
    """Our result beside a published one."""

    cell: Cell
    measure: str  # "mean" or "median"
    published: float
    ours: float
    std: float
    runs: int
    verdict: str


def _rounding(printed: str) -> float:
    """Return half a unit of the last digit. A zero in scientific notation is exact."""
    exact = float(printed) == 0 and "E" in printed.upper()
    return 0.0 if exact else 0.5 * 10.0 ** int(Decimal(printed).as_tuple().exponent)


def judge(cell: Cell, values: Floats) -> Finding:
    """Apply `RULE` to our `values`, which are in the paper's terms."""
    _, _, median, mean, std = _statistics.describe_sample(values)
    n, threshold = len(values), suite_of(cell.problem).zero_threshold or 0.0
    if n < 2:
        return Finding(cell, "mean", float(cell.mean), mean, std, n, "failed")
    if cell.problem.startswith("classic") and min(values.min(), float(cell.median)) > 0:
        measure, published, ours = "median", float(cell.median), median
        error = _MEDIAN_ERROR * np.log(values).std(ddof=1) * math.sqrt(1 / n + 1 / cell.runs)
        gap = math.log(ours) - math.log(published)
        allowed = 3 * error - math.log1p(-_rounding(cell.median) / published)
    else:
        measure, published, ours = "mean", float(cell.mean), mean
        error = math.hypot(std / math.sqrt(n), float(cell.std or std) / math.sqrt(cell.runs))
        gap = ours - (published if abs(published) >= threshold else 0.0)
        allowed = 3 * error + _rounding(cell.mean)
    verdict = "agrees" if abs(gap) <= allowed else "better" if gap < 0 else "worse"
    return Finding(cell, measure, published, ours, std, n, verdict)


def select_cells(paper: str, quick: bool, **wanted: Sequence[Any] | None) -> list[Cell]:
    """Return a paper's cells whose fields have the `wanted` values."""
    chosen = every = list(cells(paper))
    if quick:
        chosen = list(filter(PAPERS[paper].quick, every))
    for field, values in wanted.items():
        if values:
            known = dict.fromkeys(getattr(cell, field) for cell in every)
            values = [_checks.choice(f"{field} for {paper}", value, known) for value in values]
            chosen = [cell for cell in chosen if getattr(cell, field) in values]
    if not chosen:
        raise ValueError(f"no cell of {paper} matches all these options")
    return chosen


def reproduce(
    paper: str, chosen: list[Cell], runs: int | None, updating: str | None, **study: Any
) -> list[Finding]:
    """Run the `chosen` cells with the seeds 1 to `runs`. `study` goes to `run_study`."""
    protocol, findings = PAPERS[paper], {}
    updating = updating or protocol.updating
    for label, count in dict.fromkeys((cell.algorithm, runs or cell.runs) for cell in chosen):
        own = [c for c in chosen if (c.algorithm, runs or c.runs) == (label, count)]
        name = label if updating == protocol.updating else f"{label} {updating}"
        results = run_study(
            {name: protocol.algorithms[label](updating=updating)},
            {cell.label: cell.make_problem() for cell in own},
            budget={cell.label: cell.budget for cell in own},
            seeds=count,
            **study,
        )
        for cell in own:
            # The CEC tables hold errors; the PR-DE paper's hold values.
            field = "error" if cell.problem.startswith("cec") else "best"
            found = results.select(name, cell.label)
            values = [getattr(r, field) for r in found if r.seed <= count and r.failure is None]
            findings[cell] = judge(cell, np.array(values))
    return [findings[cell] for cell in chosen]


def _share(verdicts: Counter[str]) -> str:
    return f"{100 * verdicts['agrees'] / verdicts.total():.0f} %"


def tables(findings: list[Finding]) -> Iterator[Table]:
    """Yield a row for each cell, and then the shares that agree."""
    rows = [
        [
            *(f.cell.table, f.cell.algorithm, f.cell.label, f"{f.cell.budget:,}", str(f.runs)),
            *(f.measure, figure(f.published, ".4g"), figure(f.ours, ".4g"), figure(f.std, ".2g")),
            f.verdict,
        ]
        for f in findings
    ]
    header = "table algorithm problem budget runs measure published ours deviation verdict"
    yield Table(RULE, header.split(), rows)

    groups: dict[tuple[str, str], Counter[str]] = {}
    for f in findings:
        size = "GTOP" if f.cell.problem.startswith("gtop") else f"{f.cell.n_var}D"
        groups.setdefault((f.cell.algorithm, size), Counter())[f.verdict] += 1
    groups["all", ""] = Counter(f.verdict for f in findings)
    rows = [
        [*key, *map(str, (n.total(), n["agrees"], n["better"], n["worse"])), _share(n)]
        for key, n in groups.items()
    ]
    header = "algorithm problems cells agree better worse share"
    yield Table("Cells that agree with the paper.", header.split(), rows)
