"""A study's report for a terminal, and for LaTeX."""

from collections.abc import Iterator

from de_variants.study import _details, _layout, _tables
from de_variants.study._analysis import Analysis
from de_variants.study._caveats import caveats
from de_variants.study._layout import Table

_MOST_IN_DETAIL = 4  # problems


def _in_detail(study: Analysis, reference: str) -> Iterator[Table]:
    for problem in study.problems:
        table = _details.figures(study, problem, reference, brief=True)
        if len(study.problems) == 1:
            notes = *_tables.verdict_notes(study, reference), *_tables.lacking_notes(study)
            table = table._replace(notes=(*table.notes, *notes))
        if any(study.sample(a, problem).failed.tolist().count(False) for a in study.algorithms):
            yield table
            yield _details.best_point(study, problem)


def terminal(study: Analysis, reference: str | None) -> str:
    """Return the overview, with each problem's figures and best point if there are only a few."""
    if not study.algorithms:
        return "No runs."
    reference, several = study.reference(reference), len(study.problems) > 1
    few = len(study.problems) <= _MOST_IN_DETAIL
    tables = list(_in_detail(study, reference)) if few else []
    if several:
        tables.append(_tables.means(study, reference, bold=False))
    if several and len(study.algorithms) > 1:
        tables.append(_tables.standings(study, reference))
    parts, told = [], set[str]()
    for table in (*tables, _tables.failures(study)):
        if table.rows:  # each note stands once
            parts.append(
                _layout.text(table._replace(notes=tuple(n for n in table.notes if n not in told)))
            )
            told.update(table.notes)
    remarks = caveats(study)
    if not few:
        remarks.insert(0, "For a problem's best point and run times, select it (report --problem).")
    return "\n\n".join([*parts, *map(_layout.paragraph, remarks)])


def latex(study: Analysis, reference: str | None) -> Iterator[str]:
    """Yield the tables of means and standings, and of failures if there are any."""
    reference = study.reference(reference)
    means = _tables.means(study, reference)
    means = means._replace(notes=(*means.notes, *caveats(study)))
    tables = means, _tables.standings(study, reference), _tables.failures(study)
    return (_layout.latex(table) for table in tables if table.rows)
