"""The shapes that a region and its parts must have, checked as a kernel is traced."""

from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxland.core.namespaces import float_type, namespace

if TYPE_CHECKING:
    from jaxland.sorting.preferences import Preferences
    from jaxland.sorting.region import Region
    from jaxland.sorting.solver import Equilibrium
    from jaxland.sorting.supply import Supply

Fields = dict[str, tuple[Any, str]]
"""What `check_shapes` takes."""
Tree = TypeVar("Tree")

BY_ZONE = "zones | "
"""A scalar stands for the same in every zone."""


def preference_fields(name: str, preferences: "Preferences") -> Fields:
    return {f"{name}.{key}": (as_array(each), "") for key, each in vars(preferences).items()}


def supply_fields(name: str, supply: "Supply", nodes: str = "stand_ins") -> Fields:
    return {
        f"{name}.propensity": (as_array(supply.propensity), f"{nodes} zones"),
        f"{name}.area": (as_array(supply.area), f"{nodes} zones"),
        f"{name}.developed": (as_array(supply.developed), BY_ZONE),
        f"{name}.slope": (as_array(supply.slope), BY_ZONE),
    }


def region_fields(name: str, region: "Region", own: str = "") -> Fields:
    """With `own`, its numbers of stand-ins and of terms may differ from another region's."""
    by_zone = "other_amenity", "area", "other_land", "access", "wedge"
    return {
        **supply_fields(f"{name}.supply", region.supply, f"{own}stand_ins"),
        **preference_fields(f"{name}.preferences", region.preferences),
        f"{name}.curve.coefficients": (as_array(region.curve.coefficients), f"{own}terms"),
        **{f"{name}.{key}": (as_array(getattr(region, key)), BY_ZONE) for key in by_zone},
    }


def equilibrium_fields(name: str, found: "Equilibrium", zones: int) -> Fields:
    by_zone = "price", "log_amenity", "residential_land", "order"
    fields = {f"{name}.{key}": (getattr(found, key), "zones") for key in by_zone}
    return fields | {f"{name}.bounds": (found.bounds, f"nodes {zones - 1}")}


def as_array(value: Any) -> Any:
    """A list has no shape for JAX to read."""
    return namespace(value).asarray(value) if isinstance(value, list | tuple) else value


def as_floats(tree: Tree) -> Tree:
    """With every array of integers in the type of the floats beside it."""
    dtype = float_type(tree)

    def cast(leaf: Any) -> Any:
        is_whole = isinstance(leaf, jax.Array | np.ndarray) and leaf.dtype.kind in "biu"
        return jnp.asarray(leaf, dtype) if is_whole else leaf

    return jax.tree.map(cast, tree)
