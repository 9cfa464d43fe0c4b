"""The study file: one SQLite database, in the format that docs/formats.md describes."""

import contextlib
import json
import math
import sqlite3
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from de_variants._describe import differences
from de_variants._jit import Floats
from de_variants._lock import Lock

FORMAT_VERSION = 1
_APPLICATION_ID = 0x44455653  # "DEVS"
_SCHEMA = f"""
BEGIN;
CREATE TABLE algorithms (name TEXT PRIMARY KEY, settings TEXT NOT NULL);
CREATE TABLE problems (name TEXT PRIMARY KEY, settings TEXT NOT NULL, n_var INTEGER NOT NULL,
                       budget INTEGER NOT NULL, optimum REAL, zero_threshold REAL);
CREATE TABLE runs (algorithm TEXT NOT NULL, problem TEXT NOT NULL, seed INTEGER NOT NULL,
                   best REAL, violation REAL, n_eval INTEGER NOT NULL, seconds REAL NOT NULL,
                   failure TEXT, x BLOB NOT NULL, trace BLOB NOT NULL, population BLOB NOT NULL,
                   PRIMARY KEY (algorithm, problem, seed));
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class StudyError(ValueError):
    """A study file cannot be used as asked. The file is left as it was."""


class Run(NamedTuple):
    """One row of a study: one algorithm on one problem with one seed.

    Attributes
    ----------
    algorithm, problem, seed, n_var, budget
        What was run.
    best : float
        The least value among feasible points inside the budget and the bounds; inf if there was
        none, NaN if the run failed.
    error : float
        ``best`` minus the known optimum, and 0 below the suite's threshold; NaN if the problem
        knows no optimum.
    violation : float
        The least constraint violation.
    n_eval : int
        The evaluations that were scored.
    seconds : float
        Wall-clock time.
    failure : str or None
        The exception, if the run raised one.
    x : ndarray
        The point that gave ``best``; empty if there is none or the variables are mixed.
    trace : ndarray, shape (k, 2)
        Evaluations, and the best value up to then.
    population : ndarray, shape (m, 3)
        Evaluations, population size and diversity.
    """

    algorithm: str
    problem: str
    seed: int
    n_var: int
    budget: int
    best: float
    error: float
    violation: float
    n_eval: int
    seconds: float
    failure: str | None
    x: Floats
    trace: Floats
    population: Floats


class Outcome(NamedTuple):
    """What a run hands to the store; the fields are those of `Run`."""

    best: float = math.nan
    violation: float = math.nan
    n_eval: int = 0
    seconds: float = 0.0
    failure: str | None = None
    x: bytes = b""
    trace: bytes = b""
    population: bytes = b""


class StoredTask(NamedTuple):
    """A row of the table of problems."""

    n_var: int
    budget: int
    optimum: float | None
    threshold: float | None


def pack(values: Any) -> bytes:
    """Encode an array as little-endian doubles."""
    return np.asarray(values, dtype="<f8").tobytes()


def errors(best: Any, optimum: float | None, zero_threshold: float | None) -> Any:
    """Turn values into errors by a suite's protocol; NaN without a known optimum."""
    error = best - (math.nan if optimum is None else optimum)
    return error if zero_threshold is None else np.where(error < zero_threshold, 0.0, error)


class Store:
    """An open study file; without a path, a temporary one."""

    def __init__(self, path: Path | None, *, create: bool) -> None:
        self.path = path
        if path is not None and not (path.is_file() or (create and path.parent.is_dir())):
            raise StudyError(f"{path.parent if create else path} does not exist")
        with self._readable():
            self.db = sqlite3.connect(path or "", isolation_level=None, check_same_thread=False)
            weakref.finalize(self, self.db.close)
            try:
                self._check_or_create(create)
            except BaseException:
                self.db.close()
                raise

    @contextlib.contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise StudyError(f"{self.path} cannot be used: {error}") from error
        except sqlite3.DatabaseError as error:
            raise StudyError(f"{self.path} is damaged or not a study file: {error}") from error

    def _one(self, query: str, *arguments: Any) -> Any:
        row = self.db.execute(query, arguments).fetchone()
        return row and row[0]

    def _check_or_create(self, create: bool) -> None:
        if create and (self.path is None or self.path.stat().st_size == 0):
            self.db.executescript(_SCHEMA)
        if self._one("PRAGMA application_id") != _APPLICATION_ID:
            raise StudyError(f"{self.path} is not a study file; choose another name")
        version = self._one("PRAGMA user_version")
        if version > FORMAT_VERSION:
            raise StudyError(
                f"{self.path} has format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}; upgrade de-variants"
            )
        if (verdict := self._one("PRAGMA quick_check(1)")) != "ok":
            raise sqlite3.DatabaseError(verdict)

    def register(self, entries: list[tuple[str, str, dict[str, Any], tuple[Any, ...]]]) -> None:
        """Add (table, name, settings, other columns) entries: all of them, or none.

        Settings may change only under a name that has no finished run.
        """
        with self._readable(), self.db:
            self.db.execute("BEGIN")
            for table, name, settings, columns in entries:
                stored = self._one(f"SELECT settings FROM {table} WHERE name = ?", name)
                changes = stored and differences(json.loads(stored), settings)
                used = f"SELECT 1 FROM runs WHERE {table[:-1]} = ? AND failure IS NULL"
                if changes and self._one(used, name):
                    raise StudyError(
                        f"{self.path} holds {name!r} with other settings ({changes}); "
                        "use another name or another file"
                    )
                if changes or stored is None:
                    row = (name, json.dumps(settings), *columns)
                    self.db.execute(f"REPLACE INTO {table} VALUES (?{',?' * (len(row) - 1)})", row)

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Log ahead while runs arrive: commits are cheap, and readers are not locked out."""
        with self._readable():
            self.db.execute("PRAGMA journal_mode = WAL")
            self.db.execute("PRAGMA synchronous = NORMAL")
        try:
            yield
        finally:
            with contextlib.suppress(sqlite3.OperationalError):  # a reader still has it open
                self.db.execute("PRAGMA busy_timeout = 0")
                self.db.execute("PRAGMA journal_mode = DELETE")

    def is_done(self, algorithm: str, problem: str, seed: int) -> bool:
        """Tell whether the run is stored and did not fail."""
        query = "SELECT failure IS NULL FROM runs WHERE algorithm = ? AND problem = ? AND seed = ?"
        return bool(self._one(query, algorithm, problem, seed))

    def add(self, algorithm: str, problem: str, seed: int, outcome: Outcome) -> None:
        """Commit one run; it takes the place of an earlier failure."""
        row = (algorithm, problem, seed, *outcome)
        self.db.execute("INSERT OR REPLACE INTO runs VALUES (?,?,?,?,?,?,?,?,?,?,?)", row)

    def names(self, table: str) -> list[str]:
        """Return the algorithms or the problems that have runs, in the order of their adding."""
        query = (
            f"SELECT name FROM {table} WHERE name IN (SELECT {table[:-1]} FROM runs) ORDER BY rowid"
        )
        return [name for (name,) in self.db.execute(query)]

    def count(self, algorithm: str, problem: str) -> int:
        """Return the number of runs of one algorithm on one problem."""
        query = "SELECT count(*) FROM runs WHERE algorithm = ? AND problem = ?"
        return int(self._one(query, algorithm, problem))

    def task(self, problem: str) -> StoredTask:
        """Return the rules under which a problem was run."""
        query = "SELECT n_var, budget, optimum, zero_threshold FROM problems WHERE name = ?"
        return StoredTask._make(self.db.execute(query, (problem,)).fetchone())

    def sample(self, algorithm: str, problem: str) -> tuple[Floats, int]:
        """Return the errors (without an optimum, the values) by seed, and how many runs failed."""
        query = """SELECT best FROM runs WHERE algorithm = ? AND problem = ? AND failure IS NULL
                   ORDER BY seed"""
        values = np.array([best for (best,) in self.db.execute(query, (algorithm, problem))])
        task, failed = self.task(problem), self.count(algorithm, problem) - len(values)
        return errors(values, task.optimum or 0.0, task.threshold), failed

    def runs(self, algorithm: str, problem: str) -> Iterator[Run]:
        """Yield the runs of one algorithm on one problem, by seed."""
        query = """SELECT seed, n_var, budget, optimum, zero_threshold, best, violation, n_eval,
                   seconds, failure, x, trace, population FROM runs JOIN problems ON name = problem
                   WHERE algorithm = ? AND problem = ? ORDER BY seed"""
        with self._readable():
            for row in self.db.execute(query, (algorithm, problem)):
                best, violation = (math.nan if value is None else value for value in row[5:7])
                x, trace, population = (np.frombuffer(blob, "<f8") for blob in row[10:])
                scores = best, float(errors(best, row[3], row[4])), violation
                arrays = x, trace.reshape(-1, 2), population.reshape(-1, 3)
                yield Run._make((algorithm, problem, *row[:3], *scores, *row[7:10], *arrays))


@contextlib.contextmanager
def only_writer(path: Path | None) -> Iterator[None]:
    """Refuse a second writer."""
    if path is None or not path.parent.is_dir():
        yield
        return
    try:
        lock = Lock(path)
    except OSError as error:
        busy = "another study is writing to it; wait for it, or use another file"
        reason = busy if isinstance(error, BlockingIOError) else error
        raise StudyError(f"{path} cannot be written: {reason}") from error
    try:
        yield
    finally:
        lock.release()
