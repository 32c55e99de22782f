"""How one owner's tax bill responds to the price of each sale, through the values and the rate."""

import jax
import jax.numpy as jnp

from jaxland import assessment, parcels

jax.config.update("jax_enable_x64", True)
county = parcels.simulate(0, parcels=300, vacant=40, improved=120, areas=4, form="additive")
fit = parcels.fit(county.sold, county.log_price)
valuation = fit.valuation(county.roll)
owner, revenue, building_weight = 0, 600_000.0, 0.25  # Buildings pay a quarter of land's rate.


def bill(price: jax.Array) -> jax.Array:
    """Every parcel is valued again, and the rate is reset to raise the same revenue."""
    values = valuation(fit.position, jnp.log(price))
    land, total = values.land_value, values.land_value + values.building_value
    rate = assessment.neutral_rate(revenue, land, total, building_weight).value
    return assessment.bills(rate, land, total, building_weight)[owner]


price = jnp.asarray(county.sales["price"])
owed, slopes = jax.jit(jax.value_and_grad(bill))(price)  # One pass serves every sale.
sale = jnp.argmax(jnp.abs(slopes * price))
nudge = jnp.zeros_like(price).at[sale].set(10)
by_differences = (bill(price + nudge) - bill(price - nudge)) / 20

print(f"The owner pays {owed:,.0f}. Sale {sale}, at {price[sale]:,.0f}, matters most to that.")
print(f"Each 1,000 on its price moves the bill by {1000 * slopes[sale]:+.4f}.")
print(f"Finite differences give {1000 * by_differences:+.4f}.")
