import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import doe


@pytest.fixture(scope="session")
def simulate():
    """Runs of `surface` at coded points, or on a hypercube of that many. `shared` is the noise's common part."""

    def runs(surface, points, rng, *, factors=2, sd=0.0, replications=1, shared=0.0):
        rng = np.random.default_rng(rng)
        x = 2 * qmc.LatinHypercube(factors, rng=rng).random(points) - 1 if np.ndim(points) == 0 else points
        errors = np.sqrt(1 - shared) * rng.normal(size=(len(x), replications))
        errors += np.sqrt(shared) * rng.normal(size=replications)
        spread = sd(x)[:, None] if callable(sd) else sd
        table = pd.DataFrame(np.repeat(x, replications, axis=0), columns=list(doe.as_factors(x.shape[1])))
        seeds = rng.choice(2**31, (1 if shared else len(x), replications), replace=False)
        y = surface(x)[:, None] + spread * errors
        return table.assign(y=y.ravel(), seed=np.broadcast_to(seeds, y.shape).ravel())

    return runs
