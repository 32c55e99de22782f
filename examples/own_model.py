"""Your own priors and blackjax sampler, around the joint model's marginal likelihood."""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

from jaxland import core, joint

jax.config.update("jax_enable_x64", True)
sold = joint.simulate(0, areas=16, vacant=60, improved=120).sales
area = np.unique(sold["neighborhood"], return_inverse=True)[1]
centres = [np.bincount(area, sold[axis]) / np.bincount(area) for axis in ("longitude", "latitude")]
miles = core.great_circle(np.transpose(centres), np.transpose(centres), radius=3959)
log_price, log_size = np.log(sold["price"] / sold["lot_size"]), np.log(sold["lot_size"])
design = np.column_stack([np.ones(len(area)), log_size - log_size.mean()])
kinds = sold["vacant"] == 1, sold["vacant"] == 0
data = joint.summarise(*(joint.Sales(log_price[k], design[k], area[k]) for k in kinds), miles)


def parameters(position: jax.Array) -> joint.Parameters:
    """Improved prices carry a share of land's effect, and both fields fade over 20 miles."""
    vacant, improved, land, extra = jnp.exp(position[1:])
    share, reach = jax.nn.sigmoid(position[0]), jnp.array(20.0)
    return joint.Parameters(share, vacant, improved, land, reach, extra, reach)


def log_density(position: jax.Array) -> jax.Array:
    log_prior = -jnp.sum((position + 0.5) ** 2) / 2
    return log_prior + joint.log_marginal(parameters(position), data, joint.Priors.default(data))


warm_key, key = jax.random.split(jax.random.key(0))
warmup = blackjax.window_adaptation(blackjax.nuts, log_density)
(state, tuning), _ = warmup.run(warm_key, jnp.zeros(5), num_steps=300)
sampler = blackjax.nuts(log_density, **tuning)
_, (states, _) = blackjax.util.run_inference_algorithm(key, sampler, 1000, initial_state=state)

share = jax.vmap(parameters)(states.position).phi
print(f"Improved prices carry {share.mean():.0%} ± {share.std():.0%} of an area's land effect.")
