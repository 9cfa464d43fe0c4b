import copy
import itertools
import time

import numpy as np
import pytest
from pymoo.termination import get_termination
from scipy.stats import ortho_group
from support import Plain, Recorded, rastrigin, run, scores, watch

from de_variants import AutoDE
from de_variants.algorithms._covariance import CovarianceSearch
from de_variants.algorithms._descent import Descent
from de_variants.operators.box import into_box

ROTATION = ortho_group.rvs(10, random_state=0)


def ellipsoid(X):
    return (((X - 1) @ ROTATION) ** 2) @ np.logspace(0, 6, 10)


def drive(search, function, evaluations):
    generator, best = np.random.default_rng(0), np.inf
    while evaluations > 0 and not search.done:
        f = function(search.propose(generator))
        search.learn(scores(*f))
        evaluations, best = evaluations - len(f), min(best, f.min())
    return best


def test_the_covariance_becomes_the_inverse_hessian():
    search = CovarianceSearch(np.zeros(10), np.ones(10), 1.0, 20, 3.0)
    assert drive(search, ellipsoid, 5000) < 1e-9
    whitened = np.linalg.eigvals(search.C @ (ROTATION * np.logspace(0, 6, 10)) @ ROTATION.T).real
    assert whitened.max() / whitened.min() < 50


def test_with_many_variables_only_the_variances_adapt():
    search = CovarianceSearch(np.ones(120), np.ones(120), 1.0, 20, 3.0)
    assert drive(search, lambda X: X**2 @ np.logspace(0, 4, 120), 30_000) < 1e-6
    assert search.C.shape == (120,) and search.C[0] > 1e3 * search.C[-1]


def test_the_descent_solves_a_quadratic_and_knows_it():
    search = Descent(np.zeros(10), 100 + ellipsoid(np.zeros(10)), np.full(10, 10.0), np.eye(10))
    assert drive(search, lambda X: 100 + ellipsoid(X), 600) < 100 + 1e-9
    assert search.done and search.converged


def test_the_descent_gives_up_at_a_kink():
    search = Descent(np.ones(3), 103.0, np.full(3, 10.0), np.eye(3))
    drive(search, lambda X: 100 + np.abs(X).sum(axis=1) + 5 * (X[:, 0] < 0.5), 3000)
    assert search.done and not search.converged


@pytest.mark.parametrize("seed", range(3))
def test_an_ill_conditioned_function_at_200_evaluations_a_variable(seed):
    assert run(AutoDE(), Recorded(ellipsoid, 10), 2000, seed).F[0] < 1e-8


def test_an_optimum_on_the_bounds_is_reached_exactly_enough():
    assert run(AutoDE(), Recorded(lambda X: X.sum(axis=1), 10), 2000).F[0] < -50 + 1e-8


def test_a_rugged_function_at_a_large_budget():
    assert run(AutoDE(), Recorded(lambda X: rastrigin(X - 1), 10), 50_000).F[0] < 1e-8


def test_the_budget_decides_who_does_the_work():
    def shares(budget):
        seen = watch(AutoDE(), lambda a: (a.phase, a.progress), Recorded(rastrigin, 10), budget)
        totals = dict.fromkeys(("pilot", "evolution"), 0.0)
        for (phase, begin), (_, end) in itertools.pairwise(seen):
            totals[phase] = totals.get(phase, 0.0) + end - begin
        return totals

    small, large = shares(2000), shares(50_000)
    assert small["pilot"] > 0.6 and small["evolution"] == 0
    assert large["pilot"] < 0.15 and large["evolution"] > 0.5


def test_the_pilots_point_joins_the_population_late():
    def read(a):
        return a.progress, a.opt[0].F[0] == a.pop.get("F").min()

    seen = watch(AutoDE(), read, Recorded(ellipsoid, 10), 10_000)
    assert not any(holds for progress, holds in seen if 0.2 < progress < 0.6)
    assert all(holds for progress, holds in seen if 0.85 < progress < 0.95)


def test_scouts_look_elsewhere_and_their_find_is_finished():
    problem = Recorded(lambda X: 100 + (X**2).sum(axis=1), 4)

    def open_a_second_basin(algorithm):
        if algorithm.phase == "scout":
            problem.functions["F"] = lambda X: np.where(
                X[:, 0] > 1, 1 + ((X - 3) ** 2).sum(axis=1), 100 + (X**2).sum(axis=1)
            )

    assert run(AutoDE(), problem, 40_000, callback=open_a_second_basin).F[0] < 1 + 1e-10


def test_the_de_takes_over_early_on_constrained_and_discrete_problems():
    for problem in (Recorded(g=rastrigin, n_var=10), Recorded(n_var=10, vtype=int)):
        assert "evolution" in watch(AutoDE(), lambda a: a.phase, problem, 200)


def test_it_is_usable_at_a_thousand_variables():
    assert run(AutoDE(), Plain(1000), 50_000).F[0] < 1e-6


def test_it_keeps_sampling_until_a_value_is_finite():
    def island(X):
        return np.where((np.abs(X - 3) < 1.5).all(axis=1), ((X - 3) ** 2).sum(axis=1), np.nan)

    assert all(run(AutoDE(), Recorded(island, 4), 2000, seed).F[0] < 1e-6 for seed in range(5))


def test_under_a_stall_criterion_the_de_goes_first():
    phases = watch(AutoDE(), lambda a: a.phase, Recorded(rastrigin), get_termination("soo"))
    assert phases[0] == "evolution" and "pilot" not in phases


def test_a_time_limit_is_turned_into_a_budget(monkeypatch):
    problem = Recorded(ellipsoid, 10)
    monkeypatch.setattr(time, "time", lambda: float(sum(map(len, problem.batches))))
    assert run(AutoDE(), problem, get_termination("time", 2000)).F[0] < 1e-8


def test_a_folded_descent_goes_on_as_it_would_have():
    bounds = np.outer([-5.0, 5.0], np.ones(10))

    def step(descent):
        points = into_box(descent.propose(None), bounds)
        descent.learn(scores(*ellipsoid(points)))
        return points

    start = np.tile([3.0, 8.0], 5)
    value = ellipsoid(into_box(start[None], bounds)).item()
    away = Descent(start, value, np.full(10, 10.0), np.eye(10))
    for _ in range(3):
        step(away)
    home = copy.deepcopy(away)
    home.fold(bounds)
    assert np.abs(home.point).max() < 5 < np.abs(away.point).max()
    for _ in range(3):
        assert step(home) == pytest.approx(step(away), abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_its_searches_do_not_settle_in_a_mirror_image_of_the_box(seed):
    """There the covariance is reversed, and would hand the descent the wrong directions."""

    def farthest(algorithm):
        descent = algorithm._descent
        return np.abs([algorithm._strategy.mean, descent.point if descent else np.zeros(10)]).max()

    problem = Recorded(lambda X: ellipsoid(X + 1 - np.tile([4.7, -4.7], 5)), 10)
    assert 5 < max(watch(AutoDE(), farthest, problem, 2000, seed)) <= 5.1
