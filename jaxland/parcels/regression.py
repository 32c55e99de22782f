"""A fitted equation, kept with its sales, and what it says about any rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray
from scipy.spatial import KDTree

from jaxland.core.batching import batch_map
from jaxland.core.compiling import hasty_jit, jit_for, quick_jit
from jaxland.core.latent.drift import Drift
from jaxland.core.latent.forecast import (
    Fitted,
    SharedErrors,
    Source,
    combine,
    forecast,
    leave_groups_out,
    weights,
)
from jaxland.core.latent.posterior import Evidence, LatentPosterior
from jaxland.core.latent.scoring import Setting
from jaxland.core.latent.tails import Cavity, Noise
from jaxland.core.latent.terms import Tile
from jaxland.core.latent.tiling import ROWS, Tiling
from jaxland.core.padding import padded_size
from jaxland.parcels.bases import Lots
from jaxland.parcels.fitting import EquationFit
from jaxland.parcels.layout import Layout, Term
from jaxland.parcels.observations import FEW_TILES, observed_tiles
from jaxland.schema import Schema

_SMALL_BATCH, _LARGE_BATCH = 16, 128  # Of tiles. Two sizes mean little padding or compiling.
_FEW_ROWS = 32
_SETTING = Schema(Setting, "amplitudes log_noise dof")
_DRIFT = Schema(Drift, "amplitudes log_noise coefficients")
_EVIDENCE = Schema(Evidence, "response variance")

Views = tuple[tuple[int, ...], ...]
"""Each view is a mask on the components, and gets a variance of its own. The first hides none."""


class Estimates(NamedTuple):
    groups: dict[str, Float[np.ndarray, " rows"]]
    """What each group of terms adds to the rows' loading times their components."""
    components: Float[np.ndarray, "rows components"]
    variances: Float[np.ndarray, "rows views"]


class Nearest:
    """Finds the nearest of some places, among which many may coincide."""

    def __init__(self, places: Float[np.ndarray, "rows 2"]) -> None:
        self._first = np.unique(places @ [1, 1j], return_index=True)[1]
        self.tree = KDTree(places[self._first])

    def to(self, places: Float[np.ndarray, "others 2"]) -> Int[np.ndarray, " others"]:
        return self._first[self.tree.query(places)[1]]


@dataclass(frozen=True)
class Regression:
    layout: Layout
    sales: Lots
    tiling: Tiling
    evidence: Evidence
    fitted: Fitted
    known_tiles: Tile | None = None

    @classmethod
    def of(cls, made: EquationFit, sales: Lots) -> Self:
        """The covariance is rounded as it will be stored, so that a stored run says the same."""
        fitted, data, tiling = made.fitted, made.data, made.tiling
        rounded = np.asarray(fitted.posterior.root, np.float32)
        fitted = replace(fitted, posterior=_posterior(fitted.posterior.mean, rounded))
        return cls(
            made.layout, sales, tiling, made.state.evidence, jax.device_put(fitted), data.tiles
        )

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The sales are left to the caller, who may hold most of their columns already."""
        described, arrays = self.layout.stored()
        fitted, root = self.fitted, np.asarray(self.fitted.posterior.root, np.float32)
        parts = _SETTING.store(fitted.setting, "setting.") | _DRIFT.store(fitted.drift, "drift.")
        parts |= _EVIDENCE.store(self.evidence, "evidence.")
        parts |= {"seats": self.tiling.row, "absorbed": fitted.absorbed}
        parts |= {"mean": fitted.posterior.mean, "root": root[np.tri(len(root), dtype=bool)]}
        return described, arrays | {name: np.asarray(x) for name, x in parts.items()}

    @classmethod
    def restore(cls, layout: Layout, arrays: dict[str, np.ndarray], sales: Lots) -> Self:
        root = np.zeros((len(arrays["mean"]),) * 2)
        root[np.tri(len(root), dtype=bool)] = arrays["root"]
        fitted = Fitted(
            layout.engine_terms(sales),
            _SETTING.restore(arrays, "setting."),
            _posterior(arrays["mean"], root),
            _DRIFT.restore(arrays, "drift."),
            arrays["absorbed"],  # pyright: ignore[reportArgumentType]
        )
        tiling = Tiling(arrays["seats"], np.arange(len(arrays["seats"])))
        evidence = _EVIDENCE.restore(arrays, "evidence.")
        return cls(layout, sales, tiling, evidence, jax.device_put(fitted))

    def estimate(self, rows: Lots, views: Views = ((1,),)) -> Estimates:
        """Terms of the sale count towards no group."""
        of_term = [None if term.side == "sale" else term.group for term in self.layout.terms]
        groups = [name for name in dict.fromkeys(of_term) if name]
        grouping = np.array([[own == name for name in groups] for own in of_term], float)
        count, widths = len(rows["size"]), (len(groups), rows["loading"].shape[1], len(views))
        found = [np.empty((count, width)) for width in widths]
        for part, sources, targets in self._in_parts(rows):
            made = quick_jit(_estimate, "views")(self.fitted, sources, targets, grouping, views)
            for whole, some in zip(found, made, strict=True):
                whole[part.row[part.taken]] = np.asarray(some)[part.taken]
        return Estimates(dict(zip(groups, found[0].T, strict=True)), *found[1:])

    def hyperparameter_variances(self, rows: Lots, views: Views) -> Float[np.ndarray, "rows views"]:
        """The part of `estimate`'s variances that comes from doubt about the hyperparameters."""
        drift, absorbed = jax.tree.map(np.zeros_like, (self.fitted.drift, self.fitted.absorbed))
        known = replace(self, fitted=replace(self.fitted, drift=drift, absorbed=absorbed))
        return self.estimate(rows, views).variances - known.estimate(rows, views).variances

    def errors(
        self, rows: Lots, key: PRNGKeyArray, count: int, by_place: bool
    ) -> Iterator[tuple[Int[np.ndarray, " some"], Float[np.ndarray, "some count"]]]:
        """Joint draws around the mean, for some of the rows at a time, in no given order.

        Local terms tie only the rows of one tile, so `by_place` puts neighbours together.
        """
        shared = hasty_jit(_shared, "count")(key, self.fitted, count)
        for at, (part, sources, targets) in enumerate(self._in_parts(rows, by_place)):
            drawn = quick_jit(_draw)(
                jax.random.fold_in(key, at), self.fitted, shared, sources, targets
            )
            yield part.row[part.taken], np.asarray(drawn)[part.taken]

    def weights(
        self, rows: Lots, multiples: Float[np.ndarray, " rows"]
    ) -> Float[np.ndarray, " sales"]:
        """How the rows' means, times `multiples` and summed, move with each sale's log price.

        Hyperparameters and the sales' noise are held still.
        """
        loadings, local = np.zeros(self.layout.size), np.zeros(self.tiling.row.shape)
        for part, sources, targets in self._in_parts(rows):
            own = part.to_tiles(multiples)
            wide, kriging = quick_jit(combine)(self.fitted, sources, targets, own)
            loadings += np.asarray(wide)
            np.add.at(local, part.group, np.asarray(kriging))
        through_coefficients = jit_for(len(self.tiling.row) <= FEW_TILES)(weights)(
            self.fitted, self._sources, loadings
        )
        return self.tiling.to_rows(local + through_coefficients)

    def scale(self, term: Term) -> float:
        return float(self._amplitudes[self.layout.terms.index(term), self.layout.component(term)])

    def coefficients(self, term: Term) -> Float[np.ndarray, " size"]:
        """The posterior means of a wide term's coefficients, times its scale."""
        return self.scale(term) * np.asarray(self.fitted.posterior.mean)[self.layout.span(term)]

    def deviations(self, term: Term) -> Float[np.ndarray, " size"]:
        """The standard deviations of `coefficients`."""
        variance = np.diagonal(np.asarray(self.fitted.posterior.covariance))
        return self.scale(term) * np.sqrt(variance[self.layout.span(term)])

    def effect(self, term: Term, rows: Lots) -> Float[np.ndarray, " rows"]:
        """A wide term's posterior mean."""
        ((index, value),) = self.layout.entries(rows, [term])
        return np.sum(value * self.coefficients(term)[np.maximum(index, 0)] * (index >= 0), axis=1)

    @cached_property
    def parcels_left_out(self) -> tuple[Float[np.ndarray, " sales"], Float[np.ndarray, " sales"]]:
        """The mean and variance of each sale's noiseless log price, had its parcel never sold."""
        group = self.sales.get("parcel", np.arange(len(self.sales["size"])))
        cavity = jit_for(len(self.tiling.row) <= FEW_TILES)(_left_out)(
            self.fitted, self._sources, self.tiling.to_tiles(group)
        )
        mean, variance = map(self.tiling.to_rows, (cavity.mean, cavity.variance))
        return mean + self.sales["offset"], variance

    def noise(self, rows: Lots) -> Noise:
        features = self.layout.noise_features(rows)
        return jax.device_get(self.fitted.setting).noise(features, rows["kind"])

    def homes(self, rows: Lots) -> Int[np.ndarray, " rows"]:
        """Each row's tile: that of its own sale, or of one on its block, or of the nearest."""
        if not len(self.sales["size"]):
            return np.zeros(len(rows["size"]), int)
        sale = self._nearest.to(rows["place"])
        for name in (column for column in ("block", "parcel") if column in self.layout.kernels):
            # Improved sales are written first, so that a vacant one, which says more, wins.
            order = np.argsort(~self.sales["improved"], kind="stable")
            by_code = np.full(max(self.sales[name].max(), rows[name].max(initial=0)) + 2, -1)
            by_code[np.maximum(self.sales[name][order], -1)] = order
            own = by_code[np.maximum(rows[name], -1)]
            elsewhere = self.sales[name][sale] != rows[name] if name == "block" else True
            sale = np.where(elsewhere & (rows[name] >= 0) & (own >= 0), own, sale)
        return self.tiling.to_rows(np.indices(self.tiling.row.shape)[0])[sale]

    @cached_property
    def _amplitudes(self) -> Float[np.ndarray, "terms components"]:
        return np.asarray(self.fitted.setting.amplitudes)

    @cached_property
    def _nearest(self) -> Nearest:
        return Nearest(self.sales["place"])

    @cached_property
    def _sources(self) -> Source:
        tiles = self.known_tiles or observed_tiles(self.layout, self.sales, self.tiling)
        features = self.tiling.to_tiles(self.layout.noise_features(self.sales))
        return jax.tree.map(np.asarray, Source(tiles, self.evidence, features))  # pyright: ignore[reportArgumentType]

    def _in_parts(
        self, rows: Lots, by_place: bool = False
    ) -> Iterator[tuple[Tiling, Source, Tile]]:
        """Some tiles of the rows at a time, each with the tile of sales that it lies in."""
        if not len(rows["size"]):
            return
        homes = self.homes(rows)
        # A sample of a large county has few rows in each tile, and a full one would be padding.
        many = len(self.tiling.row) > 2 * FEW_TILES
        if many and len(homes) < 2 * _FEW_ROWS * len(self.tiling.row) and not by_place:
            tiling = Tiling.of(homes, _FEW_ROWS)
        else:
            tiling = Tiling.of_neighbours(homes, rows["place"]) if by_place else Tiling.of(homes)
        at_once = _LARGE_BATCH if tiling.row.size > 4 * _LARGE_BATCH * ROWS else _SMALL_BATCH
        # A few tiles are cheaper made wide enough for any rows, than compiled for their own width.
        width = (
            128
            if at_once == _LARGE_BATCH
            else padded_size(self._sources.tile.columns.shape[1] + 32, 64)
        )
        for first in range(0, len(tiling.row), at_once):
            part = tiling.part(first, at_once)
            targets = self.layout.tiles(rows, part, width)
            if targets.columns.shape[1] > width:  # Long strides bound how often it compiles.
                width = padded_size(targets.columns.shape[1], 64)
                targets = self.layout.tiles(rows, part, width)
            sources = jax.tree.map(lambda leaf, own=part.group: leaf[own], self._sources)
            yield part, sources, targets


def _posterior(
    mean: Float[ArrayLike, " size"], root: Float[ArrayLike, "size size"]
) -> LatentPosterior:
    """On the host, where one product needs no compiling."""
    root = np.asarray(root, jax.dtypes.canonicalize_dtype(float))
    return jax.device_put(LatentPosterior(np.asarray(mean), root, root.T @ root))  # pyright: ignore[reportArgumentType]


def _shared(key: PRNGKeyArray, fitted: Fitted, count: int) -> SharedErrors:
    return SharedErrors.draw(key, fitted, count)


def _estimate(
    fitted: Fitted,
    sources: Source,
    targets: Tile,
    grouping: Float[np.ndarray, "terms groups"],
    views: Views,
) -> tuple[Array, Array, Array]:
    def one(pair: tuple[Source, Tile]) -> tuple[Array, Array, Array]:
        return estimate_tile(fitted, *pair, grouping, views)

    return batch_map(one, (sources, targets), chunk=1)


def estimate_tile(
    fitted: Fitted,
    source: Source,
    target: Tile,
    grouping: Float[np.ndarray, "terms groups"],
    views: Views,
) -> tuple[Array, Array, Array]:
    """The fields of `Estimates`, for one tile."""

    def view(loading: Array) -> tuple[Array, Array, Array]:
        made = forecast(fitted, source, replace(target, features=loading))
        return made.contributions @ grouping, made.components, made.variance(fitted.posterior)

    groups, components, variances = jax.vmap(view)(target.features * np.array(views, bool)[:, None])
    return groups[0], components[0], variances.T


def _left_out(fitted: Fitted, sources: Source, groups: Int[np.ndarray, "tiles rows"]) -> Cavity:
    return batch_map(lambda pair: leave_groups_out(fitted, *pair), (sources, groups), chunk=1)


def _draw(
    key: PRNGKeyArray, fitted: Fitted, shared: SharedErrors, sources: Source, targets: Tile
) -> Float[Array, "tiles rows draws"]:
    def one(member: tuple[PRNGKeyArray, Source, Tile]) -> Array:
        return forecast(fitted, *member[1:]).errors(member[0], shared)

    return batch_map(one, (jax.random.split(key, len(targets.columns)), sources, targets), chunk=1)
