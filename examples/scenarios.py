"""What does each property tax raise and waste? Solve 1,000 transitions in one batch."""

import jax
import numpy as np

from jaxland import dynamic

jax.config.update("jax_enable_x64", True)
market = dynamic.Market.from_dict(dynamic.simulate(0))


def reform(on_sites: jax.Array, on_buildings: jax.Array) -> dynamic.Path:
    taxes = dynamic.Taxes({"site": on_sites, "building": on_buildings})
    return dynamic.transition(market, taxes, years=150)


on_sites, on_buildings = np.mgrid[0:0.078:40j, 0:0.024:25j].reshape(2, 1000)
paths = jax.jit(jax.vmap(reform))(on_sites, on_buildings)
untaxed = jax.tree.map(lambda leaf: leaf[0], paths)
loss = paths.loss_from(untaxed)

print(f"{paths.converged.sum()} of {len(loss)} scenarios converged.")
for target in (100_000, 200_000, 300_000):
    enough = paths.converged & (paths.revenue >= target)
    best = np.argmin(np.where(enough, loss, np.inf))
    print(
        f"To raise {target:,}, tax sites at {on_sites[best]:.1%} and buildings at "
        f"{on_buildings[best]:.1%}. That wastes {loss[best]:z,.0f}."
    )
