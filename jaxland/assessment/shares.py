"""Land's share of each parcel's total, in every draw: equations 5 and 6 of docs/shift.md."""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxland.core.shapes import check_shapes

Parcels = Float[Array, " parcels"]

_ROUNDS, _NEWTON_STEPS = 15, 12
_LEAST_VARIANCE = 1e-4
_CERTAIN = 40.0  # The logit of a share of one.


class Shares(eqx.Module):
    """A line in a lot's error for the logit of land's share of its total, or else for the log."""

    centre: Float[Array | np.ndarray, " parcels"]
    slope: Float[Array | np.ndarray, " parcels"]
    pull: Float[Array | np.ndarray, "parcels 2"]
    """How the logit moves with each of `Split.refits`."""


class Split(eqx.Module):
    """How every draw divides the totals into land and building."""

    shares: Shares
    refits: Float[Array | np.ndarray, "2 draws"]
    """How far the level and the slope of the buildings' line fall in each draw."""
    uses_totals: Bool[ArrayLike, ""]

    def at(self, errors: Float[Array, "parcels draws"]) -> Float[Array, "parcels draws"]:
        own = self.shares
        score = own.centre[:, None] + own.slope[:, None] * errors
        score += own.pull[:, :1] * self.refits[0] + own.pull[:, 1:] * self.refits[1]
        return 1 / jnp.maximum(self.uses_totals + jnp.exp(-score), 1)


class Lots(NamedTuple):
    """What is known of some parcels. Those that are not `built` hold harmless numbers."""

    log_total: Parcels
    log_land: Parcels
    variance: Parcels
    built: Bool[Array, " parcels"]

    @classmethod
    def of(cls, total: Parcels, log_land: Parcels, variance: Parcels, built: Array) -> Self:
        variance = jnp.maximum(jnp.where(built, variance, 1), _LEAST_VARIANCE**2)
        log_total = jnp.log(jnp.where(built, total, 1))
        return cls(log_total, jnp.where(built, log_land, 0), variance, built)


class Buildings(NamedTuple):
    """Log building value is normal around a line in log land value, less its `middle`."""

    line: Float[Array, " 2"]
    middle: Float[Array, ""]
    scatter: Float[Array, ""]

    def expected(self, lots: Lots) -> Parcels:
        return self.line[0] + self.line[1] * (lots.log_land - self.middle)


@jax.jit
def land_given_totals(
    land: Float[ArrayLike, "draws parcels"],
    total: Float[ArrayLike, " parcels"],
    vacant: Bool[ArrayLike, " parcels"] | None = None,
) -> Float[Array, "draws parcels"]:
    """Revise joint draws of land values, given that each total is its land plus a building.

    A lot that the sales undervalue has a high total too, so totals tell us something of land.
    This is `jaxland shift --totals use`: equations 5 and 6 of docs/shift.md. It learns what
    buildings are worth from the parcels themselves, so give it thirty or more with a building.

    Args:
        land: Joint draws of positive land values, shape (draws, parcels), in the totals' money.
        total: Each parcel's assessed land and building together, shape (parcels,).
        vacant: Which parcels have no building, shape (parcels,). Their land is their total.

    Returns:
        Draws of land values, shape (draws, parcels). None is above its parcel's total.
    """
    check_shapes(
        "land_given_totals",
        land=(land, "draws parcels"),
        total=(total, "parcels"),
        vacant=(vacant, "parcels"),
    )
    log_land, total = jnp.log(land), jnp.asarray(total)
    mean, built = log_land.mean(axis=0), total > 0
    built &= True if vacant is None else jnp.logical_not(vacant)
    lots = Lots.of(total.astype(mean.dtype), mean, log_land.var(axis=0), built)
    errors = (log_land - mean).T
    buildings, refits = fit_buildings(lots, errors)
    return Split(shares_given_totals(lots, buildings), refits, True).at(errors).T * total


def split_by_run(
    log_land: Float[np.ndarray, " parcels"], total: Float[np.ndarray, " parcels"], draws: int
) -> Split:
    """The run's own draws, around the mean `log_land`, capped at the total."""
    with np.errstate(divide="ignore"):
        centre = np.nan_to_num(log_land - np.log(total), posinf=_CERTAIN)
    shares = Shares(centre, np.ones(len(total)), np.zeros((len(total), 2)))
    return Split(shares, np.zeros((2, draws)), np.array(False))


def fit_buildings(
    lots: Lots, errors: Float[Array, "parcels draws"]
) -> tuple[Buildings, Float[Array, "2 draws"]]:
    """Equation 5 by expectation-maximisation, and how each draw's errors would move the line."""
    counted = lots.built.astype(lots.log_land.dtype)
    count = jnp.maximum(counted.sum(), 1)
    middle = counted @ lots.log_land / count
    offset = lots.log_land - middle

    def improve(state: tuple, _: None) -> tuple[tuple, Buildings]:
        building, unsure = state
        line = _regress(offset, counted, counted * building)
        misfit = (building - line[0] - line[1] * offset) ** 2 + unsure
        found = Buildings(line, middle, counted @ misfit / count + _LEAST_VARIANCE)
        logit, variance = logits(lots, found.expected(lots), found.scatter)
        building = lots.log_total - jnp.logaddexp(0, logit)
        return (building, jax.nn.sigmoid(logit) ** 2 * variance), found

    share = jnp.minimum(jnp.exp(lots.log_land - lots.log_total), 0.8)  # Only a start.
    start = lots.log_total + jnp.log1p(-share), jnp.zeros_like(share)
    (building, _), rounds = jax.lax.scan(improve, start, length=_ROUNDS)
    found = jax.tree.map(lambda leaf: leaf[-1], rounds)
    rest = jnp.exp(building - lots.log_total)
    weight = counted / jnp.sqrt((1 - rest) ** 2 * lots.variance + rest**2 * found.scatter)
    return found, _regress(offset, weight * rest, (weight * (1 - rest))[:, None] * errors)


def shares_given_totals(lots: Lots, buildings: Buildings) -> Shares:
    """Each parcel's land, given that its building is the rest of its total and is like others."""
    logit, variance = logits(lots, buildings.expected(lots), buildings.scatter)
    pull = lots.built * variance * jax.nn.sigmoid(logit) / buildings.scatter
    return Shares(
        jnp.where(lots.built, logit, _CERTAIN),
        lots.built * jnp.sqrt(variance / lots.variance),
        jnp.stack([pull, pull * (lots.log_land - buildings.middle)], axis=1),
    )


def logits(lots: Lots, log_building: Parcels, scatter: ArrayLike) -> tuple[Parcels, Parcels]:
    """Equation 6: the mode of the logit of land's share, and Laplace's variance."""
    land, building = lots.log_land - lots.log_total, log_building - lots.log_total

    def newton(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        logit = state[0]
        log_rest = -jnp.logaddexp(0, logit)
        share, rest = jnp.exp(logit + log_rest), jnp.exp(log_rest)
        on_land = (land - logit - log_rest) / lots.variance
        on_building = (building - log_rest) / scatter
        # A total above both expectations can have two modes, and there Gauss-Newton is safe.
        gauss_newton = rest**2 / lots.variance + share**2 / scatter
        curvature = gauss_newton + share * rest * (on_land + on_building)
        step = (rest * on_land - share * on_building) / jnp.maximum(curvature, gauss_newton)
        # Where one mode turns into two the curvature vanishes, though the spread stays finite.
        return logit + jnp.clip(step, -1, 1), jnp.maximum(curvature, gauss_newton / 2)

    start = land - building, jnp.ones_like(land)
    logit, curvature = jax.lax.fori_loop(0, _NEWTON_STEPS, newton, start)
    return logit, 1 / curvature


def _regress(x: Parcels, scale: Parcels, y: Float[Array, "parcels *draws"]) -> Array:
    """The a and b that bring `scale * (a + b * x)` nearest to `y`. If x is constant, b is 0."""
    tiny = jnp.finfo(x.dtype).eps
    mass = scale @ scale + tiny**2
    mean = scale**2 @ x / mass
    centred = scale * (x - mean)
    slope = centred @ y / (centred @ centred + tiny * mass)
    return jnp.stack([scale @ y / mass - slope * mean, slope])
