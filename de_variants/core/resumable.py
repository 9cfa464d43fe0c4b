"""Saving a run to its checkpoint, and resuming it from there."""

import math
import time
from pathlib import Path
from typing import Any

from de_variants._describe import describe
from de_variants.core import checkpoint
from de_variants.core.budget import parts

# What `setup` builds again, and a checkpoint therefore leaves out.
_REBUILT = {"_space", "_bounds", "_budget", "_known", "_ledger", "_offspring", "_views"}
_REBUILT |= {"_outputs", "_hooks_untouched", "_own_plan", "_keeper"}


class Keeper:
    """Keeps one run's checkpoint. Make it before `setup`, while all attributes are settings."""

    def __init__(self, run: Any) -> None:
        self.path: Path = run.checkpoint
        self.identity = {"algorithm": describe(run)}
        self.given = {name for name, value in vars(run).items() if not checkpoint.is_plain(value)}
        self.saved_at = -math.inf

    def resume(self, run: Any) -> None:
        """Load the stored state, if there is one, into a run that has just been set up."""
        problem, criteria = run.problem, dict(parts(run.termination))
        goals = [
            vars(c)[key] for c in criteria.values() for key in ("fmin", "tol") if key in vars(c)
        ]
        self.identity |= {
            "problem": str(problem.name()),
            "args": describe(getattr(problem, "_args", None)),
            "bounds": describe(run._space),
            "constraints": describe([problem.n_ieq_constr, problem.n_eq_constr]),
            "termination": describe([limits._asdict() for limits in run._budget.schedule]),
            "the termination's goals": describe(goals),
            "seed": describe(run.seed),
        }
        self.unstarted = {path: describe(_memory(c)) for path, c in criteria.items()}
        if (stored := checkpoint.load(self.path, self.identity)) is None:
            return
        for name, value in stored["attributes"].items():
            if name in self.given:  # a dict with functions in it, as the epsilon wrapper has
                getattr(run, name).update(value)
            else:
                setattr(run, name, value)
        for (path, name), value in stored["termination"].items():
            if path in criteria and isinstance(getattr(criteria[path], name, None), list):
                getattr(criteria[path], name)[:] = value  # a sliding window keeps its class
            elif path in criteria:
                setattr(criteria[path], name, value)
        run._known, run._ledger.points = [], stored["outputs"]
        run.random_state.bit_generator.state = stored["generator"]
        run.start_time = time.time() - stored["seconds"]
        run.evaluator.n_eval = run._n_eval
        run.n_iter, run.is_initialized = run._generations + 1, True

    def save_if_due(self, run: Any) -> None:
        """Save, unless the last save is too recent and the run goes on."""
        due = time.monotonic() - self.saved_at >= run.checkpoint_interval
        if not (due or run.termination.has_terminated()):
            return
        outputs = {int(s): checkpoint.plain_part(run._ledger.get(int(s))) for s in run._living()}
        state = {
            "attributes": self._attributes(run),
            "outputs": {serial: found for serial, found in outputs.items() if found},
            "generator": run.random_state.bit_generator.state,
            "seconds": time.time() - run.start_time,
            "termination": self._termination(run),
        }
        checkpoint.save(self.path, self.identity, state)
        self.saved_at = time.monotonic()

    def _attributes(self, run: Any) -> dict[str, Any]:
        attributes = {}
        for name, value in vars(run).items():
            if name in _REBUILT or name in run._not_settings or name.startswith("checkpoint"):
                continue
            if name in self.given:
                if isinstance(value, dict):
                    attributes[name] = checkpoint.plain_part(value)
            elif checkpoint.is_plain(value):
                attributes[name] = value
            else:
                raise TypeError(f"a checkpoint holds arrays and numbers, but {name} is {value!r}")
        return attributes

    def _termination(self, run: Any) -> dict[tuple[str, str], Any]:
        """Return what the criteria have noted during the run, such as their stall windows."""
        noted = {
            (path, name): value
            for path, criterion in parts(run.termination)
            for name, value in _memory(criterion).items()
            if describe(value) != self.unstarted.get(path, {}).get(name)
        }
        if run.termination.force_termination and run._n_eval < run._budget.cap:
            noted.pop(("", "perc"), None)  # a callback has stopped the run, which can go on
        return noted


def _memory(criterion: Any) -> dict[str, Any]:
    found = checkpoint.plain_part(vars(criterion))
    return {name: value for name, value in found.items() if name != "force_termination"}
