"""Values as a pure function of the hyperparameters and the sales' prices.

The host lays out every design once. The kernel then conditions both equations afresh, and rewrites
the entries of the land's design that are made from house prices.
"""

# The same records and formulas hold NumPy's arrays as they are built, and JAX's in the kernel.
# pyright: reportArgumentType=false, reportReturnType=false

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxland.core.latent.forecast import Fitted, Source
from jaxland.core.latent.terms import Tile
from jaxland.core.latent.tiling import ROWS, Tiling
from jaxland.core.padding import padded_size
from jaxland.core.shapes import check_shapes
from jaxland.parcels import additive, blanks
from jaxland.parcels.bases import Lots, Ramps, ramps, subset
from jaxland.parcels.estimation import ParcelFit
from jaxland.parcels.land_rows import Implied, LandPrior, ceiling, implied_by_houses, land_rows
from jaxland.parcels.lot_size import SizeCurves, scaled_coefficients
from jaxland.parcels.model import VIEWS, LandPlusBuilding
from jaxland.parcels.posterior import Posterior, split
from jaxland.parcels.regression import Regression, Views, estimate_tile
from jaxland.parcels.sites import HOUSE, MARKET, WORTH, improved_rows
from jaxland.parcels.values import Values, values_of

_OF_HOUSES, _OF_LAND = ((1,),), VIEWS[1:]
_SITE_TERMS = ("site", "site market", "site curve")


class _Targets(NamedTuple):
    """Rows to predict, in the tiles of one equation's sales."""

    tiles: Tile
    home: Int[Array, " tiles"]
    row: Int[Array, "tiles seats"]
    seat: Int[Array, " rows"]
    added: Float[Array, "rows views"]
    """To the variances, for doubt about the hyperparameters."""

    @classmethod
    def of(cls, equation: Regression, rows: Lots, views: Views, conditional: bool) -> Self:
        homes = equation.homes(rows)
        tiling = Tiling.of(homes, min(padded_size(int(np.bincount(homes).max()), 8), ROWS))
        seat = tiling.to_rows(np.arange(tiling.row.size).reshape(tiling.row.shape))
        added = np.zeros((len(homes), len(views)))
        if not conditional:
            added = equation.hyperparameter_variances(rows, views)
        return cls(equation.layout.tiles(rows, tiling), tiling.group, tiling.row, seat, added)

    def predict(self, fitted: Fitted, sources: Source, views: Views) -> tuple[Array, Array]:
        """Each row's components and variances."""
        no_groups = np.zeros((len(fitted.setting.amplitudes), 0), bool)

        def one(member: tuple[Array, Tile]) -> tuple[Array, Array]:
            source = jax.tree.map(lambda leaf: leaf[member[0]], sources)
            return estimate_tile(fitted, source, member[1], no_groups, views)[1:]

        found = jax.lax.map(one, (self.home, self.tiles))
        components, variances = (jax.lax.collapse(each, 0, 2)[self.seat] for each in found)
        return components, variances + self.added


class _Houses(NamedTuple):
    """What the improved sales are asked, and where their answer enters the land's design."""

    sale: Int[Array, "tiles rows"]
    targets: _Targets
    """The typical house on each parcel, the same at each land sale, and the improved parcels."""
    level: Float[Array, ""]
    built: Int[Array, " built"]
    entries: Int[Array, " moving"]
    columns: Int[Array, " moving"]
    curve: tuple[Float[Array, " knots"], Float[Array, ""]] | None

    @classmethod
    def of(cls, model: LandPlusBuilding, lots: Lots, order: np.ndarray, conditional: bool) -> Self:
        assert model.improved
        equation, land, sold = model.improved.equation, model.land_equation, model.sales["improved"]
        parts = [model.improved.site_rows(each) for each in (lots, subset(model.sales, ~sold))]
        parts.append(improved_rows(subset(lots, lots["improved"]), 0))
        rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        terms = [term for term in map(land.layout.named, _SITE_TERMS) if term]
        of_entry, curve = (
            np.asarray(land.fitted.terms.of_entry),
            land.layout.bases.get("site curve"),
        )
        return cls(
            equation.tiling.to_tiles(order[sold]),
            _Targets.of(equation, rows, _OF_HOUSES, conditional),
            np.asarray(model.improved.level),
            np.flatnonzero(lots["improved"]),
            np.concatenate([np.flatnonzero(of_entry == land.layout.terms.index(t)) for t in terms]),
            np.r_[*map(land.layout.span, terms)],
            (curve.knots, np.asarray(curve.origin)) if isinstance(curve, Ramps) else None,
        )

    def rewritten(self, tiles: Tile, row: Int[Array, "tiles seats"], implied: Implied) -> Tile:
        """An entry that was zero claimed no column, so every tile gets these columns anew."""
        design = [implied.site[:, None], implied.market[:, None]]
        design += [ramps(implied.site, *self.curve)] if self.curve else []
        values, (count, width) = jnp.hstack(design)[row], tiles.columns.shape
        columns = jnp.tile(self.columns.astype(tiles.columns.dtype), (count, 1))
        slots = width + jnp.arange(len(self.entries), dtype=tiles.slots.dtype)
        features = tiles.features.astype(values.dtype)
        return Tile(
            jnp.hstack([tiles.columns, columns]),
            tiles.slots.at[..., self.entries].set(slots),
            tiles.values.astype(values.dtype).at[..., self.entries].set(values),
            features.at[..., -1].set(features[..., 0] * implied.error[row]),  # Zero for padding.
            tiles.sites,
        )


class _Land(NamedTuple):
    sale: Int[Array, "tiles rows"]
    row: Int[Array, "tiles rows"]
    """Each land sale's place among the targets of `_Houses`."""
    offset: Float[Array, "tiles rows"]
    """The land sales' prior mean, less what house prices add to it."""
    targets: _Targets
    sizes: SizeCurves
    openness: Float[Array, " parcels"]
    widened: Float[Array, " parcels"]
    improved: Bool[Array, " parcels"]


class Valuation(eqx.Module):
    """Some parcels' values, as a pure function of the hyperparameters and the sales' log prices.

    Take it from `Fit.valuation`. It accepts `jit`, `vmap` and `grad`. Each call solves both
    equations again, so a change in an improved sale's price reaches the land through house prices
    at the parcel, through those at the land sales, and through the ceiling. At `Fit.position`
    and `Fit.log_price` it gives what `Fit.values` gives, unless it is `conditional`.

    It is not a refit, for it holds these as the fit left them:

    - The hyperparameters, which are an argument and do not respond to prices.
    - The terms, knots and tiles, and the map of dear and cheap places that some slopes follow.
    - The priors that were centred on the prices: the median improved price, the typical home's
      price and land value, the slope in lot size, and the land sales' scatter.
    - The variances that doubt about the hyperparameters adds, and that blanks add.

    Sales are reweighted for Student's t once from the fit's weights, and not until they settle.

    Attributes:
        posterior: The fit's `Posterior`, which holds the sales.
        houses: The designs of the parcels in the improved sales' equation, or None with no such
            sales. The layout of this and the next two is not public.
        land: Their designs in the land sales' equation.
        prior: The prior mean of log land values.
        sales: The number of sales.
        level: The probability that an interval holds.
    """

    posterior: Posterior
    houses: _Houses | None
    land: _Land
    prior: LandPrior = eqx.field(static=True)
    sales: int = eqx.field(static=True)
    level: float = eqx.field(static=True)

    __hash__, __eq__ = object.__hash__, object.__eq__  # pyright: ignore[reportAssignmentType]

    def __call__(
        self, position: Float[ArrayLike, " hyperparameters"], log_price: Float[ArrayLike, " sales"]
    ) -> Values:
        """The parcels' values.

        Args:
            position: (hyperparameters,) Unconstrained numbers, in the order of `Fit.names`.
            log_price: (sales,) The natural log of each whole price, in the order given to `fit`.

        Returns:
            `Values`, whose arrays have shape (parcels,).
        """
        return _values(self, jnp.asarray(position), jnp.asarray(log_price))


def valuation_of(
    made: ParcelFit,
    posterior: Posterior,
    order: Int[np.ndarray, " sales"],
    lots: Lots,
    level: float,
    conditional: bool,
) -> Valuation:
    """`order` holds the caller's number for each of the fit's sales."""
    model, count = made.model, len(lots["size"])
    equation, prior, sold = model.land_equation, model.prior, model.land_equation.sales
    rows, offset = land_rows(lots, model.improved, model.surroundings, prior), sold["offset"]
    if model.improved:
        offset = offset - Implied(sold["site"], sold["site market"], sold["site sd"]).offset
    land = _Land(
        equation.tiling.to_tiles(order[~model.sales["improved"]]),
        equation.tiling.to_tiles(count + np.arange(len(offset))),
        equation.tiling.to_tiles(offset),
        _Targets.of(equation, rows, _OF_LAND, conditional),
        SizeCurves.of(equation.layout, rows, prior.size),
        rows.get("openness", np.zeros(count)) - prior.openness,
        blanks.land_variance(model, lots),
        lots["improved"],
    )
    houses = _Houses.of(model, lots, order, conditional) if model.improved else None
    return jax.device_put(Valuation(posterior, houses, land, prior, len(order), level))


@jax.jit
def _values(valuation: Valuation, position: Array, log_price: Array) -> Values:
    posterior, houses, land = valuation.posterior, valuation.houses, valuation.land
    check_shapes("Valuation", log_price=(log_price, str(valuation.sales)))
    dtype, prior = jnp.result_type(position, log_price, land.offset), valuation.prior
    first, second = split("Valuation", posterior, position.astype(dtype))
    log_price, count = log_price.astype(dtype), len(land.improved)
    tiles, targets = posterior.land.data.tiles, land.targets
    response = log_price[land.sale] - land.offset

    def of_land(tiles: Tile, response: Array, targets: _Targets) -> tuple[Array, ...]:
        """Equations 4 and 5: the components, the factor for size, and two variances."""
        fitted, sources = posterior.land.given(second, tiles, response)
        components, variances = targets.predict(fitted, sources, _OF_LAND)
        return components, land.sizes.log_factor(scaled_coefficients(fitted)), *variances.T

    if houses is None or posterior.improved is None:
        components, size, variance, at_typical_size = of_land(tiles, response, targets)
        mean = prior.level + components[:, 0] + size - (variance - at_typical_size) / 2
        building = jnp.where(land.improved, jnp.nan, jnp.zeros_like(mean))
        return values_of(mean, variance, land.widened, valuation.level, building)

    improved = posterior.improved
    solved = improved.given(first, improved.data.tiles, log_price[houses.sale] - houses.level)
    parts, variances = houses.targets.predict(*solved, _OF_HOUSES)
    house, market, worth = (parts @ each.astype(dtype) for each in (HOUSE, MARKET, WORTH))
    house, sd = houses.level + house, jnp.sqrt(variances[:, 0])
    implied = implied_by_houses(house, market, sd, prior)
    components, size, variance, at_typical_size = of_land(
        houses.rewritten(tiles, land.row, implied),
        response - implied.offset[land.row],
        targets._replace(tiles=houses.rewritten(targets.tiles, targets.row, implied)),
    )
    error = implied.error[:count]
    mean = prior.level + implied.offset[:count] + components[:, 0] + error * components[:, -1]
    shift, narrowing = ceiling(
        house[:count] - mean, at_typical_size, sd[:count], error, land.openness
    )
    mean += shift + size - narrowing * (variance - at_typical_size) / 2
    variance *= narrowing
    log_worth = (houses.level + worth + variances[:, 0] / 2)[len(worth) - len(houses.built) :]
    _, building = additive.worth_and_building(log_worth, (mean + variance / 2)[houses.built])
    building = jnp.zeros_like(mean).at[houses.built].set(building)
    return values_of(mean, variance, land.widened, valuation.level, building)
