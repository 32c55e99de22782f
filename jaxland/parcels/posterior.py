"""A fit, kept with its sales, and what it says about any lots."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray
from scipy.spatial import KDTree

from jaxland.core.batching import batch_map, on_one_device
from jaxland.core.latent.drift import Drift
from jaxland.core.latent.forecast import (
    Fitted,
    SharedErrors,
    Source,
    forecast,
    leave_groups_out,
    weights,
)
from jaxland.core.latent.posterior import Evidence, LatentPosterior
from jaxland.core.latent.scoring import Setting
from jaxland.core.latent.tails import Cavity, Noise
from jaxland.core.latent.terms import Tile
from jaxland.core.latent.tiling import Tiling
from jaxland.core.padding import padded_size
from jaxland.parcels.bases import Lots
from jaxland.parcels.fitting import ParcelFit
from jaxland.parcels.layout import Layout, under
from jaxland.parcels.observations import observed_tiles
from jaxland.schema import Schema

WIDEST_VARIANCE = 25.0
"""Of the log price of a usable lot. One beyond it lies far outside the range of the sales."""
_FEW_TILES, _MANY_TILES = 16, 128  # At once. Two sizes mean little padding and little compiling.
_SETTING = Schema(Setting, "amplitudes log_noise dof")
_DRIFT = Schema(Drift, "amplitudes log_noise coefficients")
_EVIDENCE = Schema(Evidence, "response variance")


@dataclass(frozen=True)
class Estimates:
    """Of each lot's noiseless log price."""

    level: Float[np.ndarray, " rows"]
    contributions: Float[np.ndarray, "rows terms"]
    variance: Float[np.ndarray, " rows"]

    @property
    def mean(self) -> Float[np.ndarray, " rows"]:
        return self.level + self.contributions.sum(axis=1)

    def fill(
        self,
        part: Tiling,
        contributions: Float[Array, "tiles rows terms"],
        variance: Float[Array, "tiles rows"],
    ) -> None:
        rows = part.row[part.taken]
        self.contributions[rows] = np.asarray(contributions)[part.taken]
        self.variance[rows] = np.asarray(variance)[part.taken]


@dataclass(frozen=True)
class Valuer:
    layout: Layout
    sales: Lots
    tiling: Tiling
    evidence: Evidence
    fitted: Fitted
    known_tiles: Tile | None = None

    @classmethod
    def of(cls, made: ParcelFit, sales: Lots) -> Self:
        """The covariance is rounded as it will be stored, so that a stored run says the same."""
        fitted = made.fitted
        rounded = fitted.posterior.root.astype(jnp.float32).astype(fitted.posterior.root.dtype)
        fitted = replace(fitted, posterior=_posterior(fitted.posterior.mean, rounded))
        return cls(made.layout, sales, made.tiling, made.state.evidence, fitted, made.data.tiles)

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        described, arrays = self.layout.stored()
        fitted, root = self.fitted, np.asarray(self.fitted.posterior.root, np.float32)
        arrays |= {f"sales.{name}": column for name, column in self.sales.items()}
        parts = _SETTING.store(fitted.setting, "setting.") | _DRIFT.store(fitted.drift, "drift.")
        parts |= _EVIDENCE.store(self.evidence, "evidence.")
        parts |= {"seats": self.tiling.row, "absorbed": fitted.absorbed}
        parts |= {"mean": fitted.posterior.mean, "root": root[np.tri(len(root), dtype=bool)]}
        return described, arrays | {name: np.asarray(x) for name, x in parts.items()}

    @classmethod
    def restore(cls, described: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        layout, sales = Layout.restore(described, arrays), under("sales.", arrays)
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
        return cls(layout, sales, tiling, evidence, jax.tree.map(jnp.asarray, fitted))

    def estimate(self, lots: Lots) -> Estimates:
        found = self._blank(lots)
        for part, sources, targets in self._in_parts(lots):
            found.fill(part, *_estimate(self.fitted, sources, targets))
        return found

    def appraise(
        self, lots: Lots, key: PRNGKeyArray, count: int
    ) -> tuple[Estimates, Float[np.ndarray, " count"]]:
        """`estimate`, and in the same pass joint draws of the sum of the usable lots' prices."""
        found, total = self._blank(lots), np.zeros(count)
        shared = _shared(key, self.fitted, count)
        for at, (part, sources, targets) in enumerate(self._in_parts(lots)):
            level = np.where(part.taken, part.to_tiles(found.level), -np.inf)
            keys = jax.random.split(jax.random.fold_in(key, at), len(level))
            *made, sums = _appraise(self.fitted, shared, (keys, sources, targets, level))
            found.fill(part, *made)
            total += np.asarray(sums).sum(axis=0)
        return found, total

    def draws(
        self, lots: Lots, key: PRNGKeyArray, count: int
    ) -> Iterator[tuple[Int[np.ndarray, " some"], Float[np.ndarray, "some count"]]]:
        """Joint draws of the log prices, for some of the rows at a time, in no given order."""
        shared, level = _shared(key, self.fitted, count), self.layout.level(lots)
        for at, (part, sources, targets) in enumerate(self._in_parts(lots)):
            drawn = _draw(jax.random.fold_in(key, at), self.fitted, shared, sources, targets)
            rows = part.row[part.taken]
            yield rows, np.asarray(drawn)[part.taken] + level[rows, None]

    def weights(self, lot: Lots) -> Float[np.ndarray, " sales"]:
        """How one lot's log price moves with each sale's, at fixed hyperparameters and noise."""
        tiling = Tiling.of(self.homes(lot))
        target = jax.tree.map(lambda leaf: leaf[0], self.layout.tiles(lot, tiling))
        found = eqx.filter_jit(weights)(
            self.fitted, self._sources, jnp.asarray(tiling.group[0]), target
        )
        return self.tiling.to_rows(found)

    @cached_property
    def parcels_left_out(self) -> tuple[Float[np.ndarray, " sales"], Float[np.ndarray, " sales"]]:
        """The mean and variance of each sale's noiseless log price, had its parcel never sold."""
        rows = np.arange(len(self.sales["size"]))
        # A vacant lot's later sales with a building would still be known.
        group = 2 * self.sales.get("parcel", rows) + self.sales["improved"]
        cavity = _left_out(self.fitted, self._sources, self.tiling.to_tiles(group))
        mean, variance = map(self.tiling.to_rows, (cavity.mean, cavity.variance))
        return mean + self.layout.level(self.sales), variance

    def noise(self, lots: Lots) -> Noise:
        features, kind = self.layout.noise_features(lots), lots["improved"].astype(int)
        return jax.device_get(self.fitted.setting).noise(features, kind)

    def homes(self, lots: Lots) -> Int[np.ndarray, " rows"]:
        """Each lot's tile: that of its own sale, or of one on its block, or of the nearest."""
        sale = self.nearest_sale(lots["place"])
        for name in (column for column in ("block", "parcel") if column in self.layout.kernels):
            # Improved sales are written first, so that a vacant one, which says more, wins.
            order = np.argsort(~self.sales["improved"], kind="stable")
            by_code = np.full(self.sales[name].max() + 2, -1)
            by_code[np.maximum(self.sales[name][order], -1)] = order
            elsewhere = self.sales[name][sale] != lots[name] if name == "block" else True
            sale = np.where(
                elsewhere & (lots[name] >= 0), by_code[np.maximum(lots[name], -1)], sale
            )
        return self.tiling.to_rows(np.indices(self.tiling.row.shape)[0])[sale]

    def nearest_sale(self, places: Float[np.ndarray, "rows 2"]) -> Int[np.ndarray, " rows"]:
        first, tree = self.places
        return first[tree.query(places)[1]]

    @cached_property
    def places(self) -> tuple[Int[np.ndarray, " places"], KDTree]:
        """One sale at each distinct place, and a tree of those places."""
        first = np.unique(self.sales["place"] @ [1, 1j], return_index=True)[1]
        return first, KDTree(self.sales["place"][first])

    @cached_property
    def _sources(self) -> Source:
        tiles = self.known_tiles or observed_tiles(self.layout, self.sales, self.tiling)
        features = self.tiling.to_tiles(self.layout.noise_features(self.sales))
        return jax.tree.map(np.asarray, Source(tiles, self.evidence, features))  # pyright: ignore[reportArgumentType]

    def _blank(self, lots: Lots) -> Estimates:
        level = self.layout.level(lots)
        return Estimates(
            level, np.empty((len(level), len(self.layout.terms))), np.empty(len(level))
        )

    def _in_parts(self, lots: Lots) -> Iterator[tuple[Tiling, Source, Tile]]:
        """Some tiles of the lots at a time, each with the tile of sales that it lies in."""
        if not len(lots["size"]):
            return
        tiling, width = Tiling.of(self.homes(lots)), 128
        at_once = _MANY_TILES if len(tiling.row) > 4 * _MANY_TILES else _FEW_TILES
        for first in range(0, len(tiling.row), at_once):
            part = tiling.part(first, at_once)
            targets = self.layout.tiles(lots, part, width)
            if targets.columns.shape[1] > width:  # Long strides bound how often it compiles.
                width = padded_size(targets.columns.shape[1], 64)
                targets = self.layout.tiles(lots, part, width)
            sources = jax.tree.map(lambda leaf, own=part.group: leaf[own], self._sources)
            yield part, sources, targets


_shared = eqx.filter_jit(SharedErrors.draw)


def _posterior(
    mean: Float[ArrayLike, " size"], root: Float[ArrayLike, "size size"]
) -> LatentPosterior:
    return on_one_device(jax.jit(LatentPosterior.of)(mean, root))


@eqx.filter_jit
def _estimate(fitted: Fitted, sources: Source, targets: Tile) -> tuple[Array, Array]:
    def one(pair: tuple[Source, Tile]) -> tuple[Array, Array]:
        made = forecast(fitted, *pair)
        return made.contributions, made.variance(fitted.posterior)

    return batch_map(one, (sources, targets), chunk=1)


@eqx.filter_jit
def _appraise(fitted: Fitted, shared: SharedErrors, members: tuple) -> tuple[Array, Array, Array]:
    def one(member: tuple[PRNGKeyArray, Source, Tile, Array]) -> tuple[Array, Array, Array]:
        key, source, target, level = member
        made = forecast(fitted, source, target)
        variance = made.variance(fitted.posterior)
        prices = jnp.exp(made.draw(key, shared) + level[:, None])
        return (
            made.contributions,
            variance,
            prices.sum(0, where=variance[:, None] < WIDEST_VARIANCE),
        )

    return batch_map(one, members, chunk=1)


@eqx.filter_jit
def _left_out(fitted: Fitted, sources: Source, groups: Int[np.ndarray, "tiles rows"]) -> Cavity:
    return batch_map(lambda pair: leave_groups_out(fitted, *pair), (sources, groups), chunk=1)


@eqx.filter_jit
def _draw(
    key: PRNGKeyArray, fitted: Fitted, shared: SharedErrors, sources: Source, targets: Tile
) -> Float[Array, "tiles rows draws"]:
    def one(member: tuple[PRNGKeyArray, Source, Tile]) -> Array:
        return forecast(fitted, *member[1:]).draw(member[0], shared)

    return batch_map(one, (jax.random.split(key, len(targets.columns)), sources, targets), chunk=1)
