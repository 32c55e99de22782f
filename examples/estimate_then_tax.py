"""Estimate a market through its equilibrium, and carry the standard errors into the best tax."""

import dataclasses

import jax
import jax.numpy as jnp

from jaxland import dynamic

jax.config.update("jax_enable_x64", True)
listed = dynamic.Market.from_dict(dynamic.simulate(0))
rates, noise = jnp.linspace(0, 0.02, 12), 0.02  # Twelve like towns, each with its own tax.


def market_at(logs: jax.Array) -> dynamic.Market:
    """The unknowns are the logs of factors on conversion costs and on households' dispersion."""
    cost, dispersion = (
        jnp.exp(logs[0]) * listed.conversion_cost,
        jnp.exp(logs[1]) * listed.dispersion,
    )
    return dataclasses.replace(listed, conversion_cost=cost, dispersion=dispersion)


def log_stocks(logs: jax.Array) -> jax.Array:
    return jnp.log(jax.vmap(dynamic.stationary, (None, 0))(market_at(logs), rates).stock).ravel()


truth = jnp.array([0.2, -0.1])
exact = log_stocks(truth)
observed = exact + noise * jax.random.normal(jax.random.key(0), exact.shape)  # Or your own.
estimate = jnp.zeros(2)
for _ in range(8):  # Gauss and Newton's method.
    slopes = jax.jacfwd(log_stocks)(estimate)
    covariance = noise**2 * jnp.linalg.inv(slopes.T @ slopes)
    estimate += covariance @ slopes.T @ (observed - log_stocks(estimate)) / noise**2

policy, revenue = dynamic.Policy(tie="buildings"), dynamic.transition(listed, 0.01).revenue


def best_rates(logs: jax.Array) -> jax.Array:
    """On land, which goes to its upper bound, and on buildings."""
    return dynamic.optimal_tax(market_at(logs), revenue, policy, starts=1).rates[0, 0, :2]


best, response = best_rates(estimate), jax.jacfwd(best_rates)(estimate)
errors = jnp.sqrt(jnp.diag(response @ covariance @ response.T))  # The delta method.
for name, rate, error in zip(("land", "buildings"), best, errors, strict=True):
    print(f"The best rate on {name} is {rate:.3%}, with a standard error of {error:.3%}.")
