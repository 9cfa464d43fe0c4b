"""Compare algorithms on problems, with stored runs, statistics, plots and reports."""

from de_variants.study._file import StudyError
from de_variants.study._records import Run
from de_variants.study._results import Results, load_study
from de_variants.study._study import run_study

__all__ = ["Results", "Run", "StudyError", "load_study", "run_study"]
