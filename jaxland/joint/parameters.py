"""The model's seven hyperparameters, its Gaussian effects, and their priors."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Float

from jaxland.core.namespaces import as_float
from jaxland.core.shapes import check_shapes
from jaxland.errors import InputError
from jaxland.joint.data import Cells, Data, check_data


class Parameters(eqx.Module):
    """The seven hyperparameters. Given them, everything else is Gaussian.

    Each is a scalar, or in a batch of draws an array of one common shape. The symbols in brackets
    are Albouy and Shin's.

    Attributes:
        phi: Land's share: how much of an area's land effect shows in its improved prices (φ).
        sigma_vacant: The standard deviation of a vacant sale's noise, in log points (sigma_e,v).
        sigma_improved: The same for an improved sale (sigma_e,m).
        sigma_land: The standard deviation of the areas' land effects, in log points (sigma_η,r).
        range_land: The distance over which their correlation falls by a factor of e, in the unit
            of the distances (k_η,r).
        sigma_extra: The standard deviation of the areas' effects on improved prices alone, in log
            points (sigma_η,u).
        range_extra: The range of those effects, in the unit of the distances (k_η,u).
    """

    phi: Float[Array, ""]
    sigma_vacant: Float[Array, ""]
    sigma_improved: Float[Array, ""]
    sigma_land: Float[Array, ""]
    range_land: Float[Array, ""]
    sigma_extra: Float[Array, ""]
    range_extra: Float[Array, ""]


NAMES = tuple(field.name for field in dataclasses.fields(Parameters))


class Effects(eqx.Module):
    """The coefficients of equations 1 and 2 of docs/joint.md, and the two effects of each area.

    All four have the same leading axes of draws. From `draw_effects` they are as wide as the
    padded data, and only their first columns are your terms or areas.

    Attributes:
        vacant: Shape (*draws, vacant terms). Log points for each unit of a vacant sale's term.
        improved: Shape (*draws, improved terms). The same for an improved sale.
        land: Shape (*draws, areas). Each area's effect on the log of land value.
        extra: Shape (*draws, areas). Its further effect on the log of improved prices.
    """

    vacant: Float[Array, "*draws vacant_terms"]
    improved: Float[Array, "*draws improved_terms"]
    land: Float[Array, "*draws areas"]
    extra: Float[Array, "*draws areas"]


class Priors(eqx.Module):
    """Independent priors: normal coefficients and φ, half-t standard deviations, and ranges.

    Start from `Priors.default` or `Priors.paper`, and change fields with `dataclasses.replace`.
    All but the first two are scalars.

    Attributes:
        vacant_scale: Shape (padded vacant terms,). The standard deviation of each coefficient about
            zero, in log points for each unit of its term.
        improved_scale: Shape (padded improved terms,). The same for improved sales.
        phi_mean: The mean of φ.
        phi_scale: The standard deviation of φ.
        sigma_degrees: The degrees of freedom of the four standard deviations' half-t prior.
        sigma_scale: Its scale, in log points.
        range_centre: The median of a log-normal range, or the mean of a normal one before it is
            cut, in the unit of the distances.
        range_spread: The standard deviation of a range's log, or else of the range itself.
        log_normal_range: Whether a range is log-normal, or normal and cut at zero.
    """

    vacant_scale: Float[Array, " vacant_terms"]
    improved_scale: Float[Array, " improved_terms"]
    phi_mean: float
    phi_scale: float
    sigma_degrees: float
    sigma_scale: float
    range_centre: Float[Array, ""]
    range_spread: float
    log_normal_range: bool = eqx.field(static=True)

    @staticmethod
    def default(
        data: Data,
        vacant_scale: Float[ArrayLike, "*terms"] = 2.5,
        improved_scale: Float[ArrayLike, "*terms"] = 2.5,
    ) -> "Priors":
        """Weak priors that no unit enters, for centred prices and standardised covariates.

        Args:
            data: The summarised sales, which give the number of terms and the dtype.
            vacant_scale: A scalar, or shape (vacant terms,). The prior standard deviation of each
                coefficient, in log points for each unit of its term. Terms left off the end get 1.
            improved_scale: A scalar, or shape (improved terms,). The same for improved sales.

        Returns:
            The default priors of docs/joint.md, with ranges scaled to the distances between areas.
        """
        scales = _scales("Priors.default", data, vacant_scale, improved_scale)
        return Priors(*scales, 0.35, 0.5, 4.0, 1.0, data.extent / 4, 2.0, True)

    @staticmethod
    def paper(
        data: Data,
        vacant_scale: Float[ArrayLike, "*terms"] = 5.0,
        improved_scale: Float[ArrayLike, "*terms"] = 5.0,
        mile: float = 1.0,
    ) -> "Priors":
        """The priors behind Albouy and Shin's tables, for raw prices and covariates.

        Args:
            data: The summarised sales, which give the number of terms and the dtype.
            vacant_scale: A scalar, or shape (vacant terms,). The prior standard deviation of each
                coefficient, in log points for each unit of its term. Terms left off the end get 1.
            improved_scale: A scalar, or shape (improved terms,). The same for improved sales.
            mile: A scalar. The length of a mile in the unit of the distances.

        Returns:
            The paper's priors, as docs/joint.md reads them.
        """
        check_shapes("Priors.paper", mile=(mile, ""))
        scales = _scales("Priors.paper", data, vacant_scale, improved_scale)
        centre = jnp.asarray(10 * mile, data.extent.dtype)
        return Priors(*scales, 0.0, 5.0, 2.0, 25.0, centre, 25 * mile, False)

    def log_density(self, parameters: Parameters) -> Float[Array, ""]:
        """The log prior density of the hyperparameters, up to a constant.

        Args:
            parameters: Seven scalars.

        Returns:
            A scalar. The density is of the parameters themselves, and not of their logs.
        """
        check_parameters("Priors.log_density", parameters, ())
        check_priors("Priors.log_density", self)
        p, degrees = parameters, self.sigma_degrees
        sigmas = jnp.stack([p.sigma_vacant, p.sigma_improved, p.sigma_land, p.sigma_extra])
        half_t = -(degrees + 1) / 2 * jnp.log1p((sigmas / self.sigma_scale) ** 2 / degrees)
        ranges = self.log_range_density(jnp.stack([p.range_land, p.range_extra]))
        return half_t.sum() + ranges.sum() - ((p.phi - self.phi_mean) / self.phi_scale) ** 2 / 2

    def log_range_density(self, length: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The log prior density of a range, up to a constant.

        Args:
            length: Any shape. Positive ranges, in the unit of the distances.

        Returns:
            The log density of each, in the same shape.
        """
        if self.log_normal_range:
            logarithm = jnp.log(length / self.range_centre)
            return norm.logpdf(logarithm / self.range_spread) - logarithm
        return norm.logpdf((length - self.range_centre) / self.range_spread)


def check_parameters(owner: str, parameters: Parameters, *shapes: tuple[int, ...]) -> None:
    """Each must have one of these shapes."""
    wanted = "|".join(" ".join(map(str, shape)) for shape in shapes)
    fields = {f"parameters.{name}": (getattr(parameters, name), wanted) for name in NAMES}
    check_shapes(owner, **fields)


def check_effects(xp: Any, owner: str, effects: Effects) -> Effects:
    """Gives them as floats of the array library `xp`."""
    last = {"land": "areas", "extra": "areas", "vacant": "terms", "improved": "improved_terms"}
    found = {name: as_float(xp, getattr(effects, name)) for name in last}
    draws = " ".join(map(str, found["land"].shape[:-1]))
    fields = {f"effects.{name}": (found[name], f"{draws} {last[name]}") for name in last}
    check_shapes(owner, **fields)
    return Effects(**found)


def check_priors(owner: str, priors: Priors, data: Data | None = None) -> None:
    wanted = {field.name: "" for field in dataclasses.fields(Priors)}
    for kind in ("vacant", "improved"):
        wanted[f"{kind}_scale"] = str(getattr(data, kind).terms) if data else f"{kind}_terms"
    fields = {f"priors.{name}": (getattr(priors, name), wanted[name]) for name in wanted}
    check_shapes(owner, **fields)


def _scales(owner: str, data: Data, vacant: ArrayLike, improved: ArrayLike) -> tuple[Array, Array]:
    check_data(owner, data)
    return (
        _per_term(f"{owner}: vacant_scale", data.vacant, vacant),
        _per_term(f"{owner}: improved_scale", data.improved, improved),
    )


def _per_term(name: str, cells: Cells, scale: Float[ArrayLike, "*terms"]) -> Float[Array, " terms"]:
    scale = jnp.asarray(scale, cells.mean.dtype)
    if scale.ndim == 0:
        return jnp.full(cells.terms, scale)
    if scale.ndim > 1 or len(scale) > cells.terms:
        raise InputError(
            f"{name} has shape {scale.shape}, but must have shape () or (terms), with one entry "
            "for each column of the design."
        )
    return jnp.pad(scale, (0, cells.terms - len(scale)), constant_values=1)
