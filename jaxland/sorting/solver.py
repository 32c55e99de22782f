"""The equilibrium of Walsh's equations 2.5 to 2.8, and its derivatives."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxland.core.shapes import check_shapes
from jaxland.core.solvers.implicit import Solved, Status, frozen
from jaxland.core.solvers.roots import default_tolerance, find_root
from jaxland.sorting.checks import as_array, as_floats, region_fields
from jaxland.sorting.clearing import Order, Zones, imbalance, ranking_of, search
from jaxland.sorting.incomes import NODES
from jaxland.sorting.ranking import Bounds, Slopes, chances
from jaxland.sorting.region import Region

Unknowns = tuple[Float[Array, " zones"], Slopes]

_MAX_STEPS = 400


class Equilibrium(Solved):
    """Prices at which every zone's land is taken, and who then lives where.

    Unless it has `converged` this is no equilibrium, and its derivatives are NaN.

    Attributes:
        price: Shape (zones,). The yearly rent of a square foot, tax included.
        log_amenity: Shape (zones,). ln G.
        open_space: Shape (zones,). The open share of each zone's land.
        share: Shape (zones,). Each zone's share of households.
        residential_land: Shape (zones,). In square feet.
        order: Shape (zones,). The zones from the lowest augmented price to the highest.
        bounds: Shape (nodes, zones - 1). At each node of income, the standard scores of log taste
            that part the zones in that order.
        status: A scalar `core.Status`. It is `INADMISSIBLE` if the poorest can afford no zone.
        residual: A scalar. The largest error in equations 8 and 9 of docs/sorting.md, in log price
            or as a relative share.
        steps: A scalar. The Newton steps taken.
    """

    price: Float[Array, " zones"]
    log_amenity: Float[Array, " zones"]
    open_space: Float[Array, " zones"]
    share: Float[Array, " zones"]
    residential_land: Float[Array, " zones"]
    order: Order
    bounds: Bounds
    status: Int[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]


@partial(jax.jit, static_argnames=("nodes", "max_steps"))
def equilibrium(
    region: Region,
    start: Float[Array, " zones"],
    origin: Region | None = None,
    *,
    nodes: int = NODES,
    max_steps: int = _MAX_STEPS,
) -> Equilibrium:
    """The prices at which every zone's land is taken, given the open space that they leave.

    This solves equation 9 of docs/sorting.md, which may have several solutions. It works under
    `jit`, `vmap` and `grad`.

    Args:
        region: The region to solve.
        start: Shape (zones,). The yearly rents of a square foot from which to search. The result
            is the equilibrium reached from them.
        origin: Another region with the same shapes, of which `start` is the equilibrium. The
            search then moves from it to `region` in stages, which is how a policy is solved.
        nodes: The size of the quadrature over income. It is static.
        max_steps: The most Newton steps, over all stages. It is static.

    Returns:
        An `Equilibrium`. Check its `converged`.

    Examples:
        >>> from jaxland import sorting
        >>> drawn = sorting.simulate(1, zones=12, parcels=3000)
        >>> found = sorting.equilibrium(drawn.region, drawn.start)
        >>> bool(found.converged), round(float(found.share.sum()), 3)
        (True, 1.0)
    """
    return _solve(region, start, origin, nodes, max_steps, may_skip=True)


def unskipped_equilibrium(
    region: Region, start: Float[Array, " zones"], origin: Region | None = None
) -> Equilibrium:
    """`equilibrium` from half as large a program, which fails if any income skips a zone."""
    return _solve(region, start, origin, NODES, _MAX_STEPS, may_skip=False)


def _solve(
    region: Region,
    start: Float[Array, " zones"],
    origin: Region | None,
    nodes: int,
    max_steps: int,
    may_skip: bool,
) -> Equilibrium:
    region, start, origin = as_floats((region, as_array(start), origin))
    check_shapes(
        "sorting.equilibrium",
        **region_fields("region", region),
        **({} if origin is None else region_fields("origin", origin)),
        start=(start, "zones"),
    )
    held = frozen(region), frozen(jnp.log(start)), frozen(origin)
    found = search(*held, nodes, max_steps, may_skip)
    solution = find_root(
        partial(_residual, nodes=nodes, may_skip=may_skip),
        (found.log_price, found.slopes),
        (region, found.order),
        admissible=_is_affordable,
        tolerance=default_tolerance(found.log_price.dtype) / 10,
        max_steps=0,
    )
    log_price, slopes = solution.value
    price = jnp.exp(log_price)
    land = region.residential_land(price)
    open_space = region.open_space(land)
    ranking = ranking_of(region, Zones.at(region, log_price).ranked(found.order), nodes)
    bounds = ranking.bounds(slopes, may_skip)
    ran_out = (solution.status == Status.STALLED) & (found.steps >= max_steps)
    return Equilibrium(
        price=price,
        log_amenity=region.log_amenity(open_space),
        open_space=open_space,
        share=jnp.zeros_like(price).at[found.order].set(ranking.incomes.weight @ chances(bounds)),
        residential_land=land,
        order=found.order,
        bounds=bounds,
        status=jnp.where(ran_out, Status.OUT_OF_STEPS, solution.status),
        residual=solution.residual,
        steps=found.steps,
    )


def _residual(
    unknowns: Unknowns, args: tuple[Region, Order], nodes: int, may_skip: bool
) -> Unknowns:
    (log_price, slopes), (region, order) = unknowns, args
    zones = Zones.at(region, log_price).ranked(order)
    ranking = ranking_of(region, zones, nodes)
    excess = ranking.excess(ranking.bounds(slopes, may_skip))
    return imbalance(region, zones, ranking, slopes), excess


def _is_affordable(unknowns: Unknowns, args: tuple[Region, Order]) -> Bool[Array, ""]:
    """Whether the poorest have a positive utility somewhere. If not, they would shun amenity."""
    preferences, cost = args[0].preferences, args[0].lot_cost(jnp.exp(unknowns[0]))
    return cost.min() < preferences.means(jnp.asarray(preferences.min_income))
