import re
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.stats import iqr

from jaxland import core, joint
from jaxland.core.mcmc.convergence import diagnose

KEY = jax.random.key(0)
SAMPLERS = {
    "collapsed": joint.collapsed,
    "nuts": joint.nuts,
    "gibbs": lambda posterior, _: joint.gibbs(posterior),
}


@pytest.fixture(scope="module")
def example():
    """The manual's example, after running it. The other samplers are held against its draws."""
    page = (Path(__file__).parents[2] / "docs" / "joint.md").read_text(encoding="utf-8")
    names = {}
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], names)
    return names


def test_the_manuals_example_converges_near_its_truth(example):
    assert diagnose(example["draws"].positions).converged
    assert abs(example["phi"].mean() - 0.4) < 3 * example["phi"].std() < 0.4


def test_the_manuals_example_values_its_lots(example):
    truth = example["lots"].lot_size * np.exp(example["land"][example["lots"].area])
    assert np.abs(np.log(example["land_value"] / truth)).max() < 0.6
    assert example["total_interval"][0] < example["land_value"].sum() < example["total_interval"][1]


@pytest.mark.parametrize(("name", "steps"), [("nuts", 250), ("gibbs", 6000)])
def test_the_samplers_agree(example, name, steps):
    posterior = example["posterior"]
    kernel = SAMPLERS[name](posterior, example["proposal"])
    chains = core.start_chains(KEY, kernel, np.tile(posterior.start(), (4, 1)), chunk=1)
    chains, _ = core.run_chains(kernel, chains, steps // 4, adapt=True, chunk=1)
    ours, theirs = (
        example["draws"].positions,
        core.run_chains(kernel, chains, steps, chunk=1)[1].positions,
    )
    assert diagnose(theirs).ess.min() > 100
    error = ours.std(axis=(0, 1)) * np.sqrt(1 / diagnose(ours).ess + 1 / diagnose(theirs).ess)
    np.testing.assert_array_less(
        np.abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))), 4 * error
    )
    # Quartiles, since a long tail where sigma_extra nears zero makes standard deviations noisy.
    np.testing.assert_allclose(iqr(theirs, axis=(0, 1)), iqr(ours, axis=(0, 1)), rtol=0.2)
