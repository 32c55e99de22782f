"""What does it cost to build? Find the costs at which the equilibrium has the observed homes."""

import dataclasses

import jax
import jax.numpy as jnp
import optax

from jaxland import dynamic

jax.config.update("jax_enable_x64", True)
market = dynamic.Market.from_dict(dynamic.simulate(0))


def homes(markup: jax.Array) -> jax.Array:
    """The long-run stock of each type, if all work on buildings costs this much over its list."""
    dearer = dataclasses.replace(market, conversion_cost=(1 + markup) * market.conversion_cost)
    return dynamic.stationary(dearer, 0.01).stock[1:]


observed = homes(jnp.array(0.25))  # Put your own counts here.
optimiser = optax.adam(optax.cosine_decay_schedule(0.05, 150), b1=0.7)


@jax.jit
def improve(markup: jax.Array, memory: optax.OptState) -> tuple[optax.Params, optax.OptState]:
    slope = jax.grad(lambda markup: jnp.sum(jnp.log(homes(markup) / observed) ** 2))(markup)
    change, memory = optimiser.update(slope, memory)
    return optax.apply_updates(markup, change), memory


markup = jnp.zeros(())
memory = optimiser.init(markup)
for _ in range(150):
    markup, memory = improve(markup, memory)

print(f"Building costs {markup:.2%} more than listed.")
