"""The picture of one run, and the record of gains behind it."""

import copy
import itertools
import pickle
import shutil

import nevergrad as ng
import numpy as np
import pytest
import scipy.optimize
from matplotlib import pyplot
from pymoo.algorithms.soo.nonconvex.de import DE as TheirDE
from support import FIXTURES, OwnVariant, Recorded, rastrigin, run, sphere, started

from de_variants import DE, HRAMJAPDE, AutoDE, CheckpointError, plot_run
from de_variants.adapters.nevergrad import DEVariant
from de_variants.adapters.scipy import as_method, differential_evolution
from de_variants.core.gains import Gains

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def drawn(source):
    """Return the title, and the points of each panel's lines by their labels."""
    figure = plot_run(source)
    pyplot.close(figure)
    panels = {
        ax.get_ylabel(): {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
        for ax in figure.axes
    }
    return figure.axes[0].get_title(), panels


def line(source, panel):
    return np.array(drawn(source)[1][panel]["_child0"])


def totals(source):
    """Return the sum of each search's gains in the value."""
    lines = drawn(source)[1]["gain"].items()
    return {name: sum(y for _, y in xy) for name, xy in lines if xy and name[0] != "_"}


def test_a_run_is_drawn_as_it_went():
    seen = {}

    def callback(a):
        seen[a.evaluator.n_eval] = [a.opt[0].F[0], a.size, a.diversity]

    res = run(HRAMJAPDE(), Recorded(rastrigin, 8), 2000, callback=callback)
    title, panels = drawn(res)
    assert title == f"HRAMJAPDE: {res.F[0]:.8g} after 2,000 evaluations" and not res.history
    assert list(panels) == ["best value", "population size", "diversity"]
    for k, lines in enumerate(panels.values()):
        assert len(xy := lines["_child0"]) > 30 and xy == [[x, seen[x][k]] for x, _ in xy]


def test_each_gain_goes_to_the_search_that_made_it():
    algorithm, problem = AutoDE(), Recorded(lambda X: rastrigin(X - 1.3), 4)
    started(algorithm, problem, 3000)
    best, expected = algorithm.opt[0].F[0], {}
    while algorithm.has_next():
        batch = algorithm.ask()
        phase, f = algorithm.phase, problem.evaluate(batch.get("X"))
        algorithm.tell(infills=batch.set("F", f))
        if f.min() < best:
            expected[phase], best = expected.get(phase, 0) + best - f.min(), f.min()
    assert len(expected) >= 3 and totals(algorithm) == pytest.approx(expected, rel=1e-9, abs=0)


def test_gains_that_alternate_keep_their_owners_in_few_rows():
    gains = Gains(np.array([1e5, 0, 1e5, 0, 0]))
    value = 1e5
    for count, (search, gain) in zip(range(1, 20_001), itertools.cycle([("a", 1), ("b", 3)])):
        value -= gain
        gains.note(count, np.array([value, 0, value, 0, count]), search)
    at, owner, gained, _ = gains.state()["rows"].T
    assert len(at) < 520 and np.bincount(owner.astype(int), gained).tolist() == [10_000, 30_000]


def test_an_infeasible_point_shows_its_violation_and_not_its_value():
    res = run(AutoDE(), Recorded(rastrigin, g=lambda X: sphere(X - 3) - 0.01), 600)
    _, panels = drawn(res)
    best, violation = (
        np.array(panels[name]["_child0"])[:, 1] for name in ("best value", "violation")
    )
    assert np.isnan(best).tolist() == (violation > violation[-1]).tolist() and np.isnan(best[0])
    assert best[-1] == res.F[0] and any("violation" in name for name in panels["gain"])


@pytest.mark.parametrize(
    ("problem", "budget", "title"),
    [
        (Recorded(g=lambda X: 1 + sphere(X)), 60, "no feasible point after 60"),
        (Recorded(lambda X: np.nan * X[:, 0]), 60, "no finite value after 60"),
        (Recorded(lambda X: 0 * X[:, 0]), 1, ": 0 after 1 evaluation"),
        (Recorded(lambda X: -1e308 * (X[:, 0] > -1)), 60, ": -1e+308 after"),
    ],
    ids=["infeasible", "NaN", "flat", "huge"],
)
def test_a_run_with_little_to_show_says_so(problem, budget, title):
    figure = plot_run(run(AutoDE(return_least_infeasible=True), problem, budget))
    pyplot.close(figure)
    figure.draw_without_rendering()
    assert title in figure.axes[0].get_title()


def test_a_checkpoint_draws_the_run_so_far_and_a_resumed_run_the_whole(tmp_path):
    def problem():
        return Recorded(lambda X: rastrigin(X - 1.3))

    def look(a):
        if a.n_gen == 7:
            raise KeyboardInterrupt

    whole, path = run(AutoDE(), problem()), tmp_path / "run.npz"
    with pytest.raises(KeyboardInterrupt):
        run(AutoDE(checkpoint=path), problem(), callback=look)
    part, full = line(path, "best value"), line(whole, "best value")
    assert 1 < len(part) < len(full) and part.tolist() == full[: len(part)].tolist()
    assert drawn(run(AutoDE(checkpoint=path), problem())) == drawn(str(path)) == drawn(whole)


def test_a_scipy_result_has_its_polish_and_no_new_key():
    options = {"bounds": [(-2, 2)] * 3, "rng": 1}
    result = differential_evolution(scipy.optimize.rosen, maxiter=3, strategy="best1bin", **options)
    *_, before, last = line(result, "best value").tolist()
    assert last == [result.nfev, result.fun] and before[0] == 180 and before[1] > 1e3 * last[1]
    assert (
        drawn(pickle.loads(pickle.dumps(result))) == drawn(result) == drawn(copy.deepcopy(result))
    )
    assert "record" not in repr(result) and drawn(result)[0].startswith("DE: ")

    def polish(func, x, **_):
        return scipy.optimize.OptimizeResult(
            x=np.ones(3), fun=func(np.ones(3)), success=True, nfev=1
        )

    result = scipy.optimize.minimize(
        scipy.optimize.rosen, [0, 0, 0], method=as_method(), bounds=options.pop("bounds"),
        options={"maxiter": 1, "polish": polish, **options},
    )  # fmt: skip
    assert result.fun == 0 < totals(result)["polish"] == line(result, "best value")[-2, 1]


def test_a_stopped_scipy_run_ends_at_its_result():
    values = iter(np.arange(30.0, 0, -1))
    result = differential_evolution(lambda x: next(values), [(0, 1)], algorithm=DE(pop_size=20))
    assert line(result, "best value").tolist() == [[20, 11], [30, 1]]


@pytest.mark.parametrize("budget", [3, 75])
def test_a_nevergrad_optimizer_has_the_results_of_its_open_batch(budget):
    optimizer = DEVariant(DE(pop_size=20))(2, budget)
    for k in range(budget):
        optimizer.tell(optimizer.ask(), 100.0 - k)
    assert line(optimizer, "best value")[-1].tolist() == [budget, 101 - budget]


def test_a_noisy_run_shows_its_mean_and_no_gains_that_are_chance(tmp_path):
    def problem():
        return Recorded(lambda X: 1 + sphere(X) + random.normal(size=len(X)))

    random = np.random.default_rng(1)
    res = run(AutoDE(checkpoint=tmp_path / "run.npz"), problem(), 200)
    title, panels = drawn(tmp_path / "run.npz")
    assert f"{res.F[0]:.5g} (standard error {res.standard_error:.2g})" in title
    assert list(panels) == ["mean at the answer", "diversity"]

    optimizer = DEVariant(AutoDE(noisy=True, seed=1))(2, 200)
    for k in range(60):
        candidate = optimizer.ask()
        optimizer.tell(candidate, -1000 if k == 59 else sphere(candidate.value) + random.normal())
    assert line(optimizer, "mean at the answer")[-1, 1] == optimizer.recommend().loss > -1000


def test_a_result_out_of_turn_is_no_searchs_gain():
    optimizer = DEVariant(AutoDE(noisy=False, seed=1))(2, 200)
    for k in range(80):
        candidate = optimizer.ask()
        optimizer.tell(candidate, sphere(candidate.value))
        if k == 40:
            optimizer.tell(optimizer.parametrization.spawn_child(np.ones(2)), -1000)
    assert 1000 <= totals(optimizer)["out of turn"] < 1001


def test_a_users_own_phase_is_left_alone():
    class Phased(OwnVariant):
        phase = 3

    assert "gain" not in drawn(run(Phased(), budget=200))[1]


def test_what_cannot_be_drawn_says_why(tmp_path):
    old = shutil.copy(FIXTURES / "checkpoint-v1" / "DE.npz", tmp_path)
    chain = ng.optimizers.Chaining([ng.optimizers.LHSSearch, DEVariant()], [5])(2, 10)
    for source, kind, message in [
        (run(TheirDE(pop_size=5), budget=5), TypeError, "this package's algorithms, got DE"),
        (scipy.optimize.OptimizeResult(x=1), TypeError, "got OptimizeResult"),
        (chain, TypeError, "the optimizer inside"),
        (started(DE()).result(), TypeError, "pass the algorithm itself"),
        (AutoDE(), ValueError, "pass its result"),
        (DE().setup(Recorded()), ValueError, "no results to draw yet"),
        (DEVariant()(2, 10), ValueError, "not been asked"),
        (tmp_path / "none.npz", FileNotFoundError, "none.npz"),
        (FIXTURES / "study-v2.db", CheckpointError, "not a checkpoint"),
        (old, CheckpointError, "version 1"),
    ]:
        with pytest.raises(kind, match=message):
            plot_run(source)
