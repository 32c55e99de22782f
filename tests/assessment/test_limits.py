import numpy as np
import pytest

from jaxland.assessment.limits import median_within, no_worse_than, share_at_most
from jaxland.assessment.nearby import clustering

AT_THE_LIMIT = {
    "share": lambda rng, n: share_at_most(rng.random(n) < 0.05, 0.05),
    "median": lambda rng, n: median_within(0.2 + rng.standard_t(3, n), most=0.2),
    "error": lambda rng, n: no_worse_than(*rng.normal(size=(2, n))),
    "clustering": lambda rng, n: clustering(rng.random((n, 2)), rng.normal(size=n), 0.1),
}


@pytest.mark.parametrize("cases", [10, 200])
@pytest.mark.parametrize("name", AT_THE_LIMIT)
def test_sound_values_seldom_fail_by_chance(name, cases):
    rng = np.random.default_rng(0)
    assert np.mean([not AT_THE_LIMIT[name](rng, cases).passes for _ in range(400)]) < 0.025
