"""Each parcel's land value, from arrays, with your own blackjax sampler of the hyperparameters."""

import blackjax
import jax
import jax.numpy as jnp

from jaxland import parcels

jax.config.update("jax_enable_x64", True)
county = parcels.simulate(0, parcels=300, vacant=40, improved=120, areas=4, form="additive")
sales, roll = county.sold, county.roll  # Or `parcels.Parcels` of your own arrays.
fit = parcels.fit(sales, county.log_price)
street = fit.names.index("improved scale: street")


def log_density(position: jax.Array) -> jax.Array:
    """The model's, with a belief of your own about how much streets differ."""
    return fit.posterior(position) - position[street] ** 2 / 2


sampler = blackjax.hmc(log_density, 0.25, fit.covariance, num_integration_steps=6)
_, (states, info) = blackjax.util.run_inference_algorithm(
    jax.random.key(0), sampler, 250, initial_position=fit.position
)

# The draws carry the doubt about the hyperparameters, so each valuation takes its own as known.
valuation = fit.valuation(roll, conditional=True)
each = jax.lax.map(lambda position: valuation(position, fit.log_price), states.position[50::2])
land_value = each.land_value.mean(axis=0)
log_sd = jnp.sqrt(jnp.mean(each.log_sd**2, axis=0) + each.log_mean.var(axis=0))

print(f"The sampler accepted {info.acceptance_rate.mean():.0%} of its proposals.")
print(f"The first lot is worth {land_value[0]:,.0f}, give or take {log_sd[0]:.2f} in logs.")
print(f"All land is worth {land_value.sum():,.0f}, and in truth {county.land_value.sum():,.0f}.")
