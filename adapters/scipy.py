"""The algorithms behind SciPy's interfaces."""

import functools
import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, OptimizeResult

from de_variants import _checks
from de_variants._catalogue import resolve
from de_variants.adapters import _scipy_settings as settings
from de_variants.adapters import _scipy_stopping as stopping
from de_variants.adapters._scipy_polish import Polisher
from de_variants.adapters._scipy_problem import Objective, WithArguments, mapper
from de_variants.core.algorithm import (
    PopulationAlgorithm,
    Terms,
    drive,
    least_size,
    needs_individuals,
)
from de_variants.core.driver import Driver
from de_variants.operators.comparison import RAW_VALUE, SERIAL, VALUE, VIOLATION, ranking

__all__ = ["as_method", "differential_evolution"]


class _Default(int):
    """A default that can be told from the same number passed on purpose."""


class _DefaultTolerance(float):
    """The same for a float."""


_MAXITER, _POPSIZE, _TOL = _Default(1000), _Default(15), _DefaultTolerance(0.01)


def differential_evolution(
    func: Callable[..., Any],
    bounds: Any,
    args: Any = (),
    strategy: Any = None,
    maxiter: int | None = _MAXITER,
    popsize: int = _POPSIZE,
    tol: float = _TOL,
    mutation: Any = None,
    recombination: float | None = None,
    rng: Any = None,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    polish: Any = True,
    init: Any = "latinhypercube",
    atol: float = 0,
    updating: str | None = None,
    workers: Any = 1,
    constraints: Any = (),
    x0: Any = None,
    *,
    integrality: Any = None,
    vectorized: bool = False,
    seed: Any = None,
    algorithm: Any = None,
    maxfev: int | None = None,
) -> OptimizeResult:
    """Find the global minimum of `func`, in place of `scipy.optimize.differential_evolution`.

    Arguments have SciPy's meanings and shapes. Only additions and differences are given here.

    Parameters
    ----------
    algorithm : algorithm or str, optional
        An algorithm of this package, or its name. The default is `AutoDE`.
    maxfev : int, optional
        The most points to try, polishing included. Points that violate a constraint count,
        though `func` is not called there. If it is given, `maxiter` has no default.
    strategy, mutation, recombination : optional
        Any of them selects classic DE, with SciPy's defaults for the other two.
    maxiter, popsize : int
        The search tries at most ``(maxiter + 1) * popsize * N`` points for N free variables, and
        an iteration is the generations that use up the next ``popsize * N``. Unless `popsize` is
        passed, an adaptive algorithm chooses its own population size.
    tol, atol : float
        Unless `tol` is passed, the search has converged once the members have gathered at the best
        point, whatever the offset and scale of `func`, or once the deviation of their values is
        within a positive `atol`. A `tol` that is passed selects SciPy's test; if it is positive,
        members that coincide to machine precision pass too. Pass ``tol=0`` to use the whole budget.
    updating : {"immediate", "deferred"}, optional
        The default is the algorithm's own; for classic DE it is "immediate", unless `workers`
        or `vectorized` is used. Neither overrides an explicit choice.
    polish : bool or callable, default True
        L-BFGS-B, or SLSQP under constraints. `func` is never called outside the bounds or the
        constraints; a callable gets inf there.
    constraints : NonlinearConstraint, LinearConstraint, Bounds, or a list of them
        An equality holds within 1e-6.

    Returns
    -------
    OptimizeResult
        As SciPy's. ``x`` is the best point ever evaluated, ``population`` is sorted from best to
        worst, and ``nfev`` counts points even if `vectorized`. ``success`` means that the
        population converged, at a finite value that meets the constraints. At `maxfev` it is
        false, and ``message`` says whether the best point had settled.

    Examples
    --------
    >>> from scipy.optimize import rosen
    >>> result = differential_evolution(rosen, [(0, 2)] * 3, rng=1)
    >>> result.x.round(6), result.success
    (array([1., 1., 1.]), True)
    """
    for name, value in (("func", func), ("callback", callback or func)):
        if not callable(value):
            raise TypeError(f"{name} must be callable, got {value!r}")
    criterion = stopping.Criterion(tol, atol, tol_given=not isinstance(tol, _DefaultTolerance))
    if vectorized and workers != 1:
        warnings.warn("the 'workers' keyword overrides the 'vectorized' keyword", stacklevel=2)
        vectorized = False
    function = WithArguments(func, () if args is None else tuple(args))
    objective = Objective(function, bounds, constraints, integrality, vectorized)
    space = objective.space()

    is_classic = not (strategy is None and mutation is None and recombination is None)
    if is_classic and algorithm is not None:
        raise ValueError("strategy, mutation and recombination cannot go with algorithm=")
    run: PopulationAlgorithm
    if is_classic:
        updating = updating or ("deferred" if vectorized or workers != 1 else "immediate")
        run = settings.classic(strategy, mutation, recombination, updating)
    else:
        run = settings.chosen(algorithm, updating)
    run.sampling = settings.sampling(run.sampling, init, x0, space)

    unit = max(5, least_size(run), _checks.integer("popsize", popsize, 1) * len(space.free))
    if not callable(run.sampling):
        unit = len(run.sampling)
    elif isinstance(init, str) and init == "sobol":
        unit = settings.power_of_two(unit)
    if is_classic or popsize is not _POPSIZE or not isinstance(init, str):
        if run.pop_size is not None:
            raise ValueError("give popsize or an init array, or the algorithm's pop_size, not both")
        run.pop_size = unit

    maxfev = _checks.optional_integer("maxfev", run.max_evals if maxfev is None else maxfev, 1)
    if maxiter is None or maxiter is _MAXITER:
        maxiter = maxfev or _MAXITER
    budget = (_checks.integer("maxiter", maxiter, 0) + 1) * unit
    limit = stopping.MAXITER
    if maxfev is not None:
        per_gradient = 1 + len(space.free)
        can_polish = polish and maxfev >= 20 * per_gradient and not space.integer.all()
        reserve = min(maxfev // 10, 50 * per_gradient) if can_polish else 0
        if maxfev - reserve < budget:
            budget, limit = maxfev - reserve, stopping.MAXFEV

    terms = Terms(
        space, may_converge=maxfev is None and criterion.may_converge, arguments=function.args
    )
    seed = settings.seed_from(rng, seed, run)
    with mapper(workers, function) as objective.map:
        with drive(run, objective, terms, termination=("n_eval", budget), seed=seed) as driver:
            objective.counts = driver.notes = objective.counts | driver.notes
            message = _search(run, driver, unit, criterion, _notifier(callback), disp)
        result = _result(driver, objective, message or limit)
        if polish and (math.isfinite(result.fun) or result.get("maxcv", 0) > 0):
            if disp:
                print("Polishing solution")
            polisher = Polisher(
                objective, result.x, driver.context.best.item(VALUE), maxfev or math.inf
            )
            polisher.run(polish)
            if polisher.x is not result.x:
                result.x, result.fun, result.jac = polisher.x, polisher.fun, polisher.jac
                result.population[0], result.population_energies[0] = result.x, result.fun
        if message is None:
            result.message = criterion.at_the_limit(driver, limit, result.fun)
        return _judged(result, objective)


def _search(
    run: PopulationAlgorithm, driver: Driver, unit: int, criterion: stopping.Criterion,
    notify: Any, disp: bool,
) -> str | None:  # fmt: skip
    """Run to the end, and return the reason unless it is the budget."""
    objective, context, counts = run.problem, driver.context, driver.notes
    on_arrays = not needs_individuals(run)
    while True:
        # The test comes first, since a checkpoint holds the state before it.
        last = not run.has_next()
        if driver.generations == 1 and driver.between_generations:
            criterion.note_first_sample(driver)
        due = context.n_eval >= (counts["nit"] + 2) * unit or (last and context.n_eval > unit)
        if due and driver.between_generations:
            counts["nit"] += 1
            if disp:
                best = context.best.item(RAW_VALUE)
                print(f"differential_evolution step {counts['nit']}: f(x)= {best}")
            if reason := _reason_to_stop(driver, objective, criterion, notify):
                return reason
        if last:
            return None
        if on_arrays:
            driver.tell(*objective.results(context.space.decode(driver.ask())))
            driver.conclude()
        else:
            run.next()


def _reason_to_stop(
    driver: Driver, objective: Objective, criterion: stopping.Criterion, notify: Any
) -> str | None:
    converged, convergence = criterion.judge(driver)
    if notify is not None:
        result = _judged(_result(driver, objective, stopping.RUNNING), objective)
        result.convergence = convergence
        if notify(result):
            return stopping.BY_CALLBACK
    return stopping.CONVERGED if converged else None


def _wants_result(callback: Callable[..., Any]) -> bool:
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a built-in without a signature
        return False


def _notifier(callback: Callable[..., Any] | None) -> Callable[[OptimizeResult], bool] | None:
    """Return a function that calls either form of callback, and tells whether to stop."""
    if callback is None:
        return None
    wants_result = _wants_result(callback)

    def notify(result: OptimizeResult) -> bool:
        try:
            if wants_result:
                return bool(callback(intermediate_result=result))
            return bool(callback(result.x, result.convergence))
        except StopIteration:
            return True

    return notify


def _result(driver: Driver, objective: Objective, message: str) -> OptimizeResult:
    context, (X, scores) = driver.context, driver.members()
    rows = [row for row in ranking(scores) if scores[row, SERIAL] >= 0]
    population, energies = context.space.numbers(X[rows]), scores[rows, RAW_VALUE]
    x, fun = context.space.numbers(context.best_x)[0], context.best.item(RAW_VALUE)
    population[:1], energies[:1] = x, fun
    result = OptimizeResult(x=x, fun=fun, message=message)
    result.update(population=population, population_energies=energies)
    if objective.constraints:
        result.maxcv = context.best.item(VIOLATION)
    return result


def _judged(result: OptimizeResult, objective: Objective) -> OptimizeResult:
    """Complete a result with the count, the constraints and the verdict."""
    result.update(nfev=objective.counts["nfev"], nit=objective.counts["nit"])
    feasible = True
    if objective.constraints:
        result.constr = objective.excesses(result.x)
        result.maxcv = result.constr_violation = float(np.concatenate(result.constr).max())
        feasible = bool(objective.violation(result.x[None])[0] == 0)
    running = result.message == stopping.RUNNING
    if not (running or feasible):
        result.message = f"The solution does not satisfy the constraints, MAXCV = {result.maxcv}"
    elif not (running or math.isfinite(result.fun)):
        result.message = "The objective was NaN or infinite at every point."
    result.success = feasible and (running or result.message == stopping.CONVERGED)
    return result


def as_method(algorithm: Any = None) -> Callable[..., OptimizeResult]:
    """Return an algorithm in the form that ``scipy.optimize.minimize`` takes as ``method``.

    ``bounds`` are required, and ``x0`` joins the first population. ``options`` takes the
    keywords of `differential_evolution`. Constraints may also be dicts.

    Parameters
    ----------
    algorithm : algorithm or str, optional
        An algorithm of this package, or its name. The default is `AutoDE`.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen
    >>> method, options = as_method("LSHADE"), {"maxfev": 3000, "rng": 1}
    >>> minimize(rosen, [0, 0], method=method, bounds=[(-2, 2)] * 2, options=options).x.round(3)
    array([1., 1.])
    """
    return functools.partial(_method, None if algorithm is None else resolve(algorithm))


def _method(
    algorithm: Any,
    fun: Any,
    x0: Any,
    *,
    bounds: Any,
    constraints: Any,
    callback: Any,
    **options: Any,
) -> OptimizeResult:
    if bounds is None:
        raise ValueError("this method needs finite bounds")
    if isinstance(bounds, Bounds):
        bounds = Bounds(*np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2])
    for name in ("jac", "hess", "hessp"):
        if options.pop(name, None) is not None:
            warnings.warn(f"this method does not use {name}", RuntimeWarning, stacklevel=3)
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    constraints = [_from_dict(c) if isinstance(c, dict) else c for c in listed if c is not None]
    if callback is not None and not _wants_result(callback):
        callback = functools.partial(_with_point_alone, callback)
    return differential_evolution(
        fun,
        bounds,
        x0=x0,
        constraints=constraints,
        callback=callback,
        algorithm=algorithm,
        **options,
    )


def _with_point_alone(callback: Any, x: Any, convergence: float) -> None:
    callback(x)


def _from_dict(constraint: dict[str, Any]) -> NonlinearConstraint:
    kind = _checks.choice("a constraint's type", constraint.get("type"), ("eq", "ineq"))
    function = WithArguments(constraint["fun"], constraint.get("args", ()))
    return NonlinearConstraint(function, 0.0, 0.0 if kind == "eq" else math.inf)
