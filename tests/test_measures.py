"""The papers' measures, on inputs worked out from their equations."""

import doctest

import numpy as np
import pytest
from pymoo.core.population import Population
from support import Recorded, sphere, started, watch

from de_variants import DE, PRDE, measures
from de_variants.measures import distance_from_best, exploration_and_exploitation

TRIANGLE = [[0, 0], [3, 4], [3, 0]]  # its sides are 5, 4 and 3


def test_exploration_is_the_diversity_over_its_maximum_so_far():
    X = np.array([[0.0, 0], [1, 0], [2, 0], [5, 4]])
    # Eq. 8: the medians are 1.5 and 0, and the mean distances from them 1.5 and 1.
    diversities = [
        started(DE(sampling=k * X), Recorded(n_var=2)).diversity for k in (0.5, 1, 0.25, 0)
    ]
    assert diversities == [0.625, 1.25, 0.3125, 0]
    exploration, exploitation = exploration_and_exploitation(diversities)
    assert exploration.tolist() == [100, 100, 25, 0] and exploitation.tolist() == [0, 0, 75, 100]


def test_a_population_without_spread_does_not_explore():
    assert exploration_and_exploitation([0, 0, 1e308])[0].tolist() == [0, 0, 100]


def test_prde_shrinks_when_exploration_falls_below_its_target():
    seen = watch(PRDE(pop_size=50, target_percent=0), lambda a: a.diversity, budget=4000)
    sizes = watch(PRDE(pop_size=50, target_percent=7), lambda a: a.size, budget=4000)
    assert sizes.index(10) == np.argmax(exploration_and_exploitation(seen)[0] < 7) > 5


@pytest.mark.parametrize(
    ("F", "G", "expected"),
    [
        ([1, 2, 3], [0, 0, 0], 8 / 3),
        ([2, 1, 3], [0, 0, 0], 9 / 3),
        ([2, 1, 3], [1, 2, -1], 7 / 3),  # only the last is feasible
        ([np.nan, -np.inf, 3], [0, 0, 0], 7 / 3),
    ],
)
@pytest.mark.parametrize("scale", [1, 1e-200])
def test_the_distance_from_the_best_member(F, G, expected, scale):
    pop = Population.new(X=scale * np.array(TRIANGLE), F=np.c_[F], G=np.c_[G])
    assert distance_from_best(pop) == pytest.approx(scale * expected, rel=1e-12, abs=0)


def test_every_algorithm_can_be_measured(make):
    def read(algorithm):
        X = algorithm.pop.get("X")
        expected = np.abs(X - X[sphere(X).argmin()]).mean()
        assert distance_from_best(algorithm.pop) == pytest.approx(expected)
        return algorithm.diversity

    exploration, _ = exploration_and_exploitation(watch(make(), read, Recorded(n_var=1), 300))
    assert exploration[0] == 100 > exploration[-1]


@pytest.mark.parametrize(
    ("measure", "argument", "error", "message"),
    [
        (exploration_and_exploitation, TRIANGLE, ValueError, r"shape \(k,\), got \(3, 2\)"),
        (exploration_and_exploitation, [1, -2], ValueError, "at least 0, got -2"),
        (exploration_and_exploitation, [1, np.nan], ValueError, "finite.*got nan"),
        (distance_from_best, TRIANGLE, TypeError, "Population, got list"),
        (distance_from_best, Population.empty(), ValueError, r"got counts \[\]"),
        (distance_from_best, Population.new(X=TRIANGLE), ValueError, r"got counts \[0\]"),
        (distance_from_best, Population.new(X=TRIANGLE, F=TRIANGLE), ValueError, r"counts \[2\]"),
        (distance_from_best, Population.new(X=[{"a": 1}], F=[[0]]), TypeError, "are numbers"),
    ],
)
def test_bad_input_is_refused(measure, argument, error, message):
    with pytest.raises(error, match=message):
        measure(argument)


def test_the_docstrings_examples():
    outcome = doctest.testmod(measures)
    assert outcome.attempted and not outcome.failed
