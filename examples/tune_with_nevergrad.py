"""Tune a kernel regression through Nevergrad's registry, with two worker processes."""

from concurrent.futures import ProcessPoolExecutor

import nevergrad as ng
import numpy as np

import de_variants.adapters.nevergrad  # noqa: F401  (registers the optimizers)

random = np.random.default_rng(0)
X = random.uniform(-2, 2, (160, 5))  # only the first two columns matter
y = np.sin(2 * X[:, 0]) * X[:, 1] + random.normal(0, 0.05, len(X))


def validation_error(kernel, width, ridge, columns):
    distance = np.linalg.norm(X[:, None, :columns] - X[:100, :columns], axis=2) / width
    K = np.exp(-(distance**2)) if kernel == "gaussian" else np.exp(-distance)
    weights = np.linalg.solve(K[:100] + ridge * np.eye(100), y[:100])
    return float(np.sqrt(((K[100:] @ weights - y[100:]) ** 2).mean()))


if __name__ == "__main__":
    space = ng.p.Instrumentation(
        kernel=ng.p.Choice(["gaussian", "laplace"]),
        width=ng.p.Log(lower=0.01, upper=100),
        ridge=ng.p.Log(lower=1e-8, upper=10),
        columns=ng.p.Scalar(lower=1, upper=5).set_integer_casting(),
    )
    space.random_state.seed(1)
    optimizer = ng.optimizers.registry["AutoDE"](space, budget=400, num_workers=2)
    with ProcessPoolExecutor(2) as pool:
        best = optimizer.minimize(validation_error, executor=pool, batch_mode=True)
    print(f"validation error: {best.loss:.3f}")
    print(best.kwargs)
