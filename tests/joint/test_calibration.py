"""Simulation-based calibration: a truth drawn from the prior ranks uniformly among the draws."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import chisquare

from jaxland import core, joint

pytestmark = pytest.mark.slow

REPLICATIONS, KEPT, BINS = 150, 9, 5
STEPS_BETWEEN_DRAWS = {"collapsed": 40, "nuts": 5, "gibbs": 200}


@pytest.fixture(scope="module")
def study(towns):
    """One town's lots, priced afresh at each truth drawn from the default priors."""
    rng, town = np.random.default_rng(0), towns(0, areas=8, vacant=12, improved=16)
    priors = town.posterior().priors
    truths = np.abs(rng.standard_t(4, (REPLICATIONS, 7)))
    truths[:, 0] = rng.normal(0.35, 0.5, REPLICATIONS)
    truths[:, [4, 6]] = rng.lognormal(np.log(priors.range_centre), 2, (REPLICATIONS, 2))
    data = [town.repriced(rng, truth).posterior().data for truth in truths]
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *data)

    def fit(member):
        posterior = joint.Posterior(member[1], priors)
        return core.fit_proposal(member[0], posterior, posterior.start(), rounds=2)

    keys = jax.random.split(jax.random.key(0), REPLICATIONS)
    return truths, priors, batch, eqx.filter_jit(core.batch_map)(fit, (keys, batch), chunk=1)


@pytest.mark.parametrize("name", STEPS_BETWEEN_DRAWS)
def test_ranks_are_uniform(study, name):
    truths, priors, batch, proposals = study
    thin = STEPS_BETWEEN_DRAWS[name]
    warm_up = 6 * thin

    def replicate(member):
        key, data, proposal = member
        posterior = joint.Posterior(data, priors)
        kernel = (
            joint.gibbs(posterior) if name == "gibbs" else getattr(joint, name)(posterior, proposal)
        )

        def step(state, index):
            state, info = kernel.step(jax.random.fold_in(key, index), state)
            tuned = kernel.adapt(state, info, index)
            return jax.lax.cond(index < warm_up, lambda: tuned, lambda: state), state.position

        steps = jnp.arange(warm_up + KEPT * thin)
        positions = jax.lax.scan(step, kernel.init(posterior.start()), steps)[1]
        return jnp.stack(jax.tree.leaves(posterior.parameters(positions[warm_up::thin])))

    keys = jax.random.split(jax.random.key(1), REPLICATIONS)
    draws = eqx.filter_jit(core.batch_map)(replicate, (keys, batch, proposals), chunk=1)
    ranks = np.sum(np.asarray(draws) < truths[..., None], axis=-1)
    counts = [np.bincount(each * BINS // (KEPT + 1), minlength=BINS) for each in ranks.T]
    chances = chisquare(counts, axis=1).pvalue
    print(name, "p-values:", chances.round(3))
    assert chances.min() > 0.01 / len(chances)
