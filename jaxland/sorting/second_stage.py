"""Amenity as a function of open space and other traits, by GMM: equation 13."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxland.core.namespaces import as_columns, float_type, namespace
from jaxland.core.shapes import check_shapes
from jaxland.errors import check_at_least
from jaxland.sorting.projections import Matrix, projected
from jaxland.sorting.region import Curve, curve_terms
from jaxland.sorting.regression import (
    Estimate,
    Named,
    around,
    check_enough,
    instrument_strength,
    named_columns,
    regress,
)


class Shape(NamedTuple):
    """A polynomial in open space, which is a spline if it has knots."""

    degree: int = 2
    knots: tuple[float, ...] = ()

    @property
    def names(self) -> list[str]:
        powers = [f"open_space^{power}" for power in range(2, self.degree + 1)]
        bends = [f"(open_space - {knot:g})+^{self.degree}" for knot in self.knots]
        return ["open_space", *powers, *bends]

    def columns(self, open_space: Float[Any, " zones"]) -> Matrix:
        return namespace(open_space).column_stack(curve_terms(open_space, self.degree, self.knots))


class AmenityFit(eqx.Module):
    """The second stage's result: how amenity depends on open space, and how much it matters.

    Attributes:
        estimates: The rows of Walsh's table 5, by name. Each further term of the curve and each
            control is measured against the first power of open space. `log_g1` is ln G in the zone
            of lowest augmented price, and `taste_scale` is his K.
        curve: The fitted `Curve`. Its first coefficient is 1, or -1 if amenity falls with the
            first open space.
        log_amenity: Shape (zones,). ln G on the curve's scale.
        mean_log_taste: A scalar, ln K. With this scale of ln G it replaces the first stage's zero
            in `Preferences`.
        instrument_f: A scalar. Cragg and Donald's F, which is weak under 10, and infinite without
            instruments. It is a diagnostic, and carries no derivative.
    """

    estimates: dict[str, Estimate]
    curve: Curve
    log_amenity: Float[Array, " zones"]
    mean_log_taste: Float[Array, ""]
    instrument_f: Float[Array, ""]


def fit_amenity(
    log_amenity: Float[ArrayLike, " zones"],
    open_space: Float[ArrayLike, " zones"],
    controls: Named = None,
    instruments: Named = None,
    *,
    amenity_error: Float[ArrayLike, "zones errors"] | None = None,
    degree: int = 2,
    knots: Sequence[float] = (),
) -> AmenityFit:
    """The second stage: regress inverted amenities on open space, equation 13 of docs/sorting.md.

    Walsh's equation A.24 is linear in K times each coefficient, so those products are fitted by
    two-stage least squares and then divided by K. It works under `jit`, with `degree` and `knots`
    static, and under `vmap` and `grad`. If no input is a JAX array, it computes with NumPy and
    compiles nothing.

    Args:
        log_amenity: Shape (zones,). ln G as inverted at a mean log taste of zero, which is
            `PreferenceFit.log_amenity`.
        open_space: Shape (zones,). The observed open share of each zone, from 0 to 1.
        controls: The zones' other traits, in any units: a dictionary of columns of shape (zones,),
            a matrix (zones, controls) or one vector. A constant is added, and they must be
            independent of it and of each other. A matrix's columns are named as in `controls[0]`.
        instruments: For open space, in any of the same forms. Without them the fit is ordinary
            least squares.
        amenity_error: Shape (zones, errors) or (zones,). The change in `log_amenity` that each of
            some independent standard errors brings, as in `PreferenceFit.amenity_error`. Without
            it the standard errors take `log_amenity` as exact.
        degree: Of the polynomial in open space.
        knots: The shares of open space at which the curve bends further, making it a spline.

    Returns:
        An `AmenityFit`, with robust standard errors.

    Examples:
        >>> import numpy as np
        >>> from jaxland import sorting
        >>> share = np.linspace(0.1, 0.9, 20)
        >>> fit = sorting.fit_amenity(0.08 * (share - 1.5 * share**2), share)
        >>> round(float(fit.estimates["taste_scale"].estimate), 3), round(fit.curve.peak(), 3)
        (0.08, 0.333)
    """
    owner, shape = "sorting.fit_amenity", Shape(degree, tuple(map(float, knots)))
    given = log_amenity, open_space, controls, instruments, amenity_error
    xp, dtype = namespace(given), float_type(given)
    scaled, share = xp.asarray(log_amenity, dtype), xp.asarray(open_space, dtype)
    error = xp.zeros_like(scaled) if amenity_error is None else xp.asarray(amenity_error, dtype)
    check_at_least(degree=(degree, 1))
    zones = check_shapes(
        owner,
        log_amenity=(scaled, "zones"),
        open_space=(share, "zones"),
        amenity_error=(error, "zones errors | zones"),
    )["zones"]
    names, traits = named_columns(owner, "controls", controls, "zones", zones, xp, dtype)
    _, outside = named_columns(owner, "instruments", instruments, "zones", zones, xp, dtype)
    check_enough(owner, zones, len(shape.names) + len(names) + max(outside.shape[1], 1))

    exogenous, strength, excluded = xp.column_stack([traits, xp.ones_like(share)]), xp.inf, None
    if outside.size:
        strength = instrument_strength(share[:, None], exogenous, outside, zones)
        # The terms of predicted open space serve as instruments for a curve of any size.
        predicted = projected(share, xp.column_stack([exogenous, outside]))
        excluded = xp.column_stack([outside, shape.columns(predicted)[:, 1:]])
    fit = regress(scaled, as_columns(error), shape.columns(share), exogenous, excluded)

    scale, sign = abs(fit.coefficients[0]), xp.sign(fit.coefficients[0])
    ratios, unit = fit.coefficients / scale, np.eye(len(fit.coefficients), dtype=dtype)
    # The first ratio is fixed, so has no error, and the root of zero would spoil every gradient.
    change = (unit - xp.outer(ratios, sign * unit[0]))[1:] / scale
    errors = xp.sqrt(abs(xp.diag(change @ fit.covariance @ change.T)))
    rows = zip([*shape.names[1:], *names], ratios[1:-1], errors[:-1], strict=True)
    estimates = {name: around(ratio, error, fit.reach) for name, ratio, error in rows}
    estimates["log_g1"] = around(-ratios[-1], errors[-1], fit.reach)
    # The first stage's error in K is a factor, so its interval is found in logs.
    error = xp.sqrt(fit.covariance[0, 0])
    in_logs = around(xp.log(scale), xp.minimum(error / scale, 100), fit.reach)
    estimates["taste_scale"] = Estimate(scale, error, xp.exp(in_logs.lower), xp.exp(in_logs.upper))
    return AmenityFit(
        estimates=estimates,
        curve=Curve(ratios[: len(shape.names)], shape.knots),
        log_amenity=scaled / scale - ratios[-1],
        mean_log_taste=in_logs.estimate,
        instrument_f=xp.minimum(strength, fit.strength),
    )
