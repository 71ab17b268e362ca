import numpy as np
import pytest
from support import scipy_reference as reference

from estimators import RightCensored
from estimators.families import FAMILIES, Distribution
from estimators.methods.oracle import mle_oracle


@pytest.mark.parametrize(("n", "outlier"), [(3, 0), (20, 0), (5, -200), (5, 200)])
@pytest.mark.parametrize("random", [False, True])
@pytest.mark.parametrize("name", ["normal", "logistic", "weibull", "lev"])
def test_oracle_equals_a_scan_of_the_whole_grid(name, random, n, outlier):
    rng, family, law = np.random.default_rng(n), FAMILIES[name], reference.STANDARD[name]
    x, end = reference.draw(name, rng, (2, 300, n), 5, 2)
    x[:, :2] = family.untransform(reference.on_scale(name, x[:, :2]) + outlier)
    samples = (
        RightCensored.sorted(np.minimum(x, end), x <= end)
        if random
        else RightCensored.smallest(x, n - 1)
    )
    y, event = reference.on_scale(name, samples.time)[..., None], samples.event[..., None]

    def best(grid, mu, sigma):
        return grid[
            np.where(event, law.logpdf(y, mu, sigma), law.logsf(y, mu, sigma)).sum(1).argmax(1)
        ]

    mus, sigmas = 5 + 2 * np.arange(-100, 101) / 100, 2 * np.arange(1, 201) / 100
    with np.errstate(all="ignore"):
        found = mle_oracle(samples, family, Distribution(family, (5, 2))).values
        some = samples.event.any(axis=1)
        assert found["mu"][some] == pytest.approx(best(mus, mus, 2)[some])
        assert found["sigma"][some] == pytest.approx(best(sigmas, 5, sigmas)[some])
