"""The supply of land, estimated in two steps since price varies only by zone: equation 14."""

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxland.core.namespaces import as_indices, float_type, namespace
from jaxland.core.shapes import check_shapes
from jaxland.core.solvers.implicit import Solved, Status
from jaxland.sorting.logit import MAX_STEPS, Conversions, fit_logit
from jaxland.sorting.regression import (
    Estimate,
    Named,
    around,
    check_enough,
    named_columns,
    regress,
)


class SupplyFit(Solved):
    """The estimated log odds that a parcel is built on, in equation 4 of docs/sorting.md.

    Attributes:
        price_slope: The `Estimate` of β, the rise in log odds with log price.
        terms: The `Estimate` of each trait's coefficient, by name, in log odds per unit.
        slope: A scalar. β as `Supply.of` takes it: the estimate, or 0 if that is negative.
        constants: Shape (zones,). δ, each zone's log odds at a price of one, given `slope`.
        propensity: Shape (parcels,). Each parcel's log odds at a price of one, for `Parcels`.
        instrument_f: A scalar. The first-stage F, which is weak under 10, and infinite without
            instruments. It is a diagnostic, and carries no derivative.
        status: A scalar `core.Status`. `converged` says whether it is 0. It is `INADMISSIBLE` if
            a trait foretells every conversion, or within zones is constant or repeats others.
        residual: A scalar. The most that the last step moved any parcel's log odds.
        steps: A scalar. The Newton steps taken.
    """

    price_slope: Estimate
    terms: dict[str, Estimate]
    slope: Float[Array, ""]
    constants: Float[Array, " zones"]
    propensity: Float[Array, " parcels"]
    instrument_f: Float[Array, ""]
    status: Int[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]


def fit_supply(
    converted: Float[ArrayLike, " parcels"],
    zone: Int[ArrayLike, " parcels"],
    price: Float[ArrayLike, " zones"],
    traits: Named = None,
    controls: Named = None,
    instruments: Named = None,
    *,
    max_steps: int = MAX_STEPS,
) -> SupplyFit:
    """Estimate the supply of land from which parcels were built on: equation 14 of docs/sorting.md.

    A logit gives each zone a constant, and the constants are regressed on log price. It works
    under `jit`, `vmap` and `grad`. Unless the logit converged, derivatives with respect to the
    parcels are NaN. If no input is a JAX array, it computes with NumPy and compiles nothing.

    Args:
        converted: Shape (parcels,). For each developable parcel, 1 or True if it was built on,
            and otherwise 0. A number outside that range makes the fit fail.
        zone: Shape (parcels,). Each parcel's zone, from 0. A parcel with -1 is padding, and a
            number past the last zone makes the fit fail.
        price: Shape (zones,). The yearly rent of a square foot. Zones with no parcel are left out
            of the regression.
        traits: Of the parcels, in any units: a dictionary of columns of shape (parcels,), a matrix
            (parcels, traits) or one vector. A matrix's columns are named as in `traits[0]`.
        controls: Of the zones, for the regression on log price, in any of the same forms with one
            row for each zone. A constant is added, and they must be independent of it.
        instruments: For log price, likewise. Without them that step is ordinary least squares.
        max_steps: The most Newton steps of the logit.

    Returns:
        A `SupplyFit`. Its `propensity` goes into `Parcels`, and its `slope` into `Supply.of`.
    """
    owner, given = "sorting.fit_supply", (converted, zone, price, traits, controls, instruments)
    xp, dtype = namespace(given, max_steps), float_type(given)
    built, rent = xp.asarray(converted, dtype), xp.asarray(price, dtype)
    index = as_indices(owner, "zone", zone, xp)
    sizes = check_shapes(
        owner, converted=(built, "parcels"), zone=(index, "parcels"), price=(rent, "zones")
    )
    zones = sizes["zones"]
    names, own = named_columns(owner, "traits", traits, "parcels", sizes["parcels"], xp, dtype)
    _, known = named_columns(owner, "controls", controls, "zones", zones, xp, dtype)
    _, outside = named_columns(owner, "instruments", instruments, "zones", zones, xp, dtype)
    check_enough(owner, zones, 1 + known.shape[1] + max(outside.shape[1], 1))

    logit, log_price = fit_logit(Conversions(index, own, built), zones, 0, max_steps), xp.log(rent)
    line = regress(
        logit.constants,
        logit.typical,
        log_price[:, None],
        xp.column_stack([known, xp.ones_like(rent)]),
        outside if outside.size else None,
        carried_covariance=logit.covariance,
        used=logit.seen,
    )
    slope, errors = xp.maximum(line.coefficients[0], 0), xp.sqrt(xp.diag(logit.covariance))
    constants = logit.constants - slope * log_price
    is_lost = (logit.status == int(Status.CONVERGED)) & ~xp.isfinite(line.reach * slope)
    return SupplyFit(
        price_slope=around(line.coefficients[0], xp.sqrt(line.covariance[0, 0]), line.reach),
        terms=dict(zip(names, map(around, logit.coefficients, errors), strict=True)),
        slope=slope,
        constants=constants,
        propensity=constants[xp.clip(index, 0, zones - 1)] + own @ logit.coefficients,
        instrument_f=line.strength,
        status=xp.where(is_lost, int(Status.NOT_FINITE), logit.status),
        residual=logit.residual,
        steps=logit.steps,
    )


def supply_constants(
    converted: Float[np.ndarray, " parcels"],
    zone: Int[np.ndarray, " parcels"],
    price: Float[np.ndarray, " zones"],
    known: Float[np.ndarray, " parcels"],
    slope: float,
) -> Float[np.ndarray, " zones"]:
    """Each zone's δ, when the slope and the traits' part of the log odds are `known`."""
    data = Conversions(zone, np.empty((len(zone), 0)), converted)
    return fit_logit(data, len(price), known).constants - slope * np.log(price)
