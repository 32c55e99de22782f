"""Who bears a tax? Differentiate a market's long-run equilibrium with respect to two rates."""

import jax
import jax.numpy as jnp

from jaxland import dynamic

jax.config.update("jax_enable_x64", True)
market = dynamic.Market.from_dict(dynamic.simulate(0))


def long_run(rates: jax.Array) -> dict[str, jax.Array]:
    """The logs of three outcomes, under a tax on sites and a tax on buildings."""
    on_sites, on_buildings = rates
    state = dynamic.stationary(market, dynamic.Taxes({"site": on_sites, "building": on_buildings}))
    homes = state.stock[1:]  # Vacant land comes first.
    return {
        "rent": jnp.log(jnp.average(state.rent, weights=homes)),
        "homes": jnp.log(homes.sum()),
        "land value": jnp.log(state.value[0]),
    }


today = jnp.array([0.01, 0.01])
slopes = jax.jit(jax.jacfwd(long_run))(today)

print(f"{'One point more on':<18}{'sites':>9}{'buildings':>11}")
for outcome, (by_site, by_building) in slopes.items():
    print(f"{outcome:<18}{0.01 * by_site:z9.2%}{0.01 * by_building:z11.2%}")
