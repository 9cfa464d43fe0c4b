import itertools

import numpy as np
import pytest
from support import Plain, Recorded, rastrigin, run, sphere, watch

from de_variants import (
    DE,
    HRAMJAPDE,
    J21,
    JADE,
    LRAMJAPDE,
    LSHADE,
    MRDE,
    PRCMAES,
    PRDE,
    PRJADE,
    RAMJAPDE,
    SLSHADEDP,
    DiversityReduction,
    HalvingReduction,
    LinearReduction,
)
from de_variants._catalogue import ALGORITHMS


def counts_and_sizes(algorithm, budget, problem=None):
    return watch(algorithm, lambda a: (a.evaluator.n_eval, a.size), problem or Plain(), budget)


@pytest.mark.parametrize(
    ("cls", "n_var", "size"),
    [
        (PRDE, 30, 50),
        (RAMJAPDE, 30, 100),
        (LRAMJAPDE, 30, 480),
        (HRAMJAPDE, 30, 480),
        (LRAMJAPDE, 1, 50),
        (SLSHADEDP, 10, 100),
        (MRDE, 10, 60),
        (MRDE, 30, 75),
        (J21, 10, 170),
        (LSHADE, 30, 540),
        (LSHADE, 3000, 2000),
    ],
)
def test_default_sizes_at_the_papers_budgets(cls, n_var, size):
    assert cls().setup(Plain(n_var)).size == size


def test_table_one_of_the_ram_japde_paper():
    sizes = [100, *(size for _, size in counts_and_sizes(HRAMJAPDE(pop_size=100), 300_000)[:-1])]
    stages = [(size, len(list(group))) for size, group in itertools.groupby(sizes)]
    assert stages == [(100, 600), (50, 1200), (25, 2400), (12, 5000), (6, 10_000)]


def test_480_members_halve_six_times():
    sizes = {size for _, size in counts_and_sizes(HRAMJAPDE(pop_size=480), 20_000)}
    assert sizes == {480, 240, 120, 60, 30, 15, 7}


@pytest.mark.parametrize("cls", [LSHADE, LRAMJAPDE])
def test_linear_reduction_follows_its_formula(cls):
    for n_eval, size in counts_and_sizes(cls(pop_size=60), 3001)[1:]:
        assert size == int(60 - 56 * n_eval / 3001 + 0.5)


def test_linear_reduction_drops_the_worst_and_shrinks_the_archive():
    class Watched(LSHADE):
        def adapt(self, F, CR, gain):
            self.before = np.sort(sphere(self.X))

    def check(a):
        assert len(a.external_archive) <= 2.6 * a.size
        if a.n_gen > 1:
            assert np.array_equal(np.sort(sphere(a.X)), a.before[: a.size])
        return len(a.external_archive)

    lengths = watch(Watched(pop_size=40), check, budget=2000)
    assert max(lengths) > 40 and lengths[-1] == 10


@pytest.mark.parametrize(("cls", "percent"), [(PRDE, 2), (PRJADE, 0.4)])
def test_the_diversity_trigger_fires_once_at_its_threshold(cls, percent):
    def read(a):
        return a.size, a.diversity, np.sort(sphere(a.X))

    seen = watch(cls(), read, budget=8000)
    unreduced = watch(cls(target_percent=0), read, budget=8000)
    spreads = np.array([spread for _, spread, _ in unreduced])
    due = np.argmax(spreads < percent / 100 * np.maximum.accumulate(spreads))
    assert due > 5 and [size for size, _, _ in seen] == [50] * due + [10] * (len(seen) - due)
    assert np.array_equal(seen[due][2], unreduced[due][2][:10])


def test_prcmaes_carries_its_distribution_through_the_reduction():
    def final(**settings):
        return run(PRCMAES(**settings), Recorded(lambda X: X**2 @ [1, 1e3, 1e6]), 3000)

    reduced = final()
    assert reduced.algorithm.size == 10 and reduced.F[0] < 1e-10 * final(target_percent=0).F[0]
    spreads = [np.ptp(batch[:, 0]) / np.ptp(batch[:, 2]) for batch in reduced.problem.batches]
    first_small = [len(batch) for batch in reduced.problem.batches].index(10)
    assert 0.2 < spreads[first_small] / spreads[first_small - 1] < 5 < spreads[first_small]


@pytest.mark.parametrize("name", sorted(set(ALGORITHMS) - {"J21"}))
@pytest.mark.parametrize(
    ("policy", "last"),
    [(LinearReduction(8), 8), (HalvingReduction(6), 10), (DiversityReduction(60, 12), 12)],
)
def test_every_algorithm_with_one_population_takes_every_policy(name, policy, last):
    sizes = [
        size for _, size in counts_and_sizes(ALGORITHMS[name](pop_size=40, sizing=policy), 4000)
    ]
    assert sizes[0] == 40 and sizes[-1] == last and sizes == sorted(sizes, reverse=True)


def test_the_smallest_p_at_the_smallest_size():
    for cls in (JADE, LSHADE):
        assert run(cls(p=1e-9, sizing=LinearReduction()), Recorded(rastrigin)).algorithm.size == 4
    assert run(DE(strategy="rand/2", sizing=LinearReduction())).algorithm.size == 6


def test_a_policy_cannot_go_with_the_settings_that_it_overrides():
    with pytest.raises(ValueError, match="new_size sets the default policy"):
        PRDE(new_size=20, sizing=LinearReduction())
