import numpy as np
import pytest
from scipy.special import polygamma

from bayes_rded.model.families.auxiliary_mixture import normal_for


@pytest.mark.parametrize("power", [0.1, 1, 4, 30, 1e4, 1e8])
def test_steps_through_the_normals_keep_a_log_gamma_as_it_is(power):
    """With no other row or prior to hold it, which is the hardest case."""
    rng, size = np.random.default_rng(0), 30_000
    x = np.log(rng.gamma(power + 1, size=size)) - rng.exponential(size=size) / power
    start = x
    for _ in range(12):
        mean, variance = normal_for(x, np.full(size, power), rng)
        x = rng.normal(mean, np.sqrt(variance))
    standard = (x - polygamma(0, power)) / np.sqrt(polygamma(1, power))
    assert abs(standard.mean()) < 0.03 and abs(standard.std() - 1) < 0.03
    assert np.corrcoef(start, x)[0, 1] < 0.4
