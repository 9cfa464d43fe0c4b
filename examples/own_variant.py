"""A DE variant of your own: it learns which of two mutation rules pays."""

import numpy as np
from pymoo.optimize import minimize

from de_variants import BaseDE, LinearReduction
from de_variants.problems import get_problem


class TwoRules(BaseDE):
    def __init__(self, *, learning_rate=0.1, **kwargs):
        self.learning_rate = learning_rate
        super().__init__(**kwargs)

    def start(self):
        self.greedy_share = 0.5  # state is numbers and arrays, so checkpoints hold it

    def plan(self):
        self.greedy = self.random_state.random(self.size) < self.greedy_share
        donors = np.where(
            self.greedy[:, None],
            self.draw_donors("current-to-pbest/1", p=0.2),
            self.draw_donors("rand/1"),
        )
        F = self.random_state.uniform(0.5, 0.9, self.size)
        return donors, F, 0.9

    def adapt(self, F, CR, gain):
        if gain.any():
            earned = np.clip(self.greedy[gain > 0].mean(), 0.1, 0.9)
            self.greedy_share += self.learning_rate * (earned - self.greedy_share)


algorithm = TwoRules(pop_size=60, sizing=LinearReduction())
res = minimize(get_problem("classic/ackley", n_var=10), algorithm, ("n_eval", 20_000), seed=1)
print(f"best value: {res.F[0]:.3g}")
print(f"share of the greedy rule: {res.algorithm.greedy_share:.2f}")
