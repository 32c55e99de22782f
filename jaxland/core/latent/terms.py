"""The terms of the model, and the matrices they make for one tile of rows."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxland.core.linalg.recurrences import recur

Amplitudes = Float[Array, "terms features"]
"""A term's standard deviation in a row is this times the row's features. Local terms come last."""


class Tile(eqx.Module):
    """Some rows. Padding has no features, and padded columns lie past the last coefficient."""

    columns: Int[Array, "*tiles width"]
    """The coefficients that these rows touch."""
    slots: Int[Array, "*tiles rows entries"]
    """For each entry of the design, its place in `columns`."""
    values: Float[Array, "*tiles rows entries"]
    features: Float[Array, "*tiles rows features"]
    sites: Float[Array, "*tiles kernels dimensions rows"]
    """Each local kernel's coordinates, in units of its range."""

    def spread(self, entries: Float[Array, "rows entries"]) -> Float[Array, "rows width"]:
        rows = jnp.arange(len(entries))[:, None]
        blank = jnp.zeros((len(entries), len(self.columns)), entries.dtype)
        return blank.at[rows, self.slots].add(entries, mode="promise_in_bounds")

    def take(self, array: Float[Array, "size *k"]) -> Float[Array, "width *k"]:
        return jnp.take(array, self.columns, axis=0, fill_value=0)

    def correlations(self, other: "Tile") -> Float[Array, "kernels rows others"]:
        """Askey's, which is close to exp(-distance), far cheaper, and valid in three dimensions."""
        gaps = self.sites[..., None] - other.sites[..., None, :]
        distance = jnp.sqrt(sum(gaps[:, axis] ** 2 for axis in range(gaps.shape[1])))
        return jnp.maximum(1 - distance / 4, 0) ** 4


class Terms(eqx.Module):
    """The coefficients' prior is one chain, x[j] = persistence[j] x[j-1] + step[j] N(0, 1).

    So it holds independent effects, random walks and autoregressions alike.
    """

    persistence: Float[Array, " size"]
    step: Float[Array, " size"]
    of_column: Int[Array, " size"]
    of_entry: Int[Array, " entries"]
    kernels: tuple[int, ...] = eqx.field(static=True)
    """The kernel of each local term."""

    @property
    def size(self) -> int:
        return len(self.step)

    def precision(self) -> Float[Array, "size size"]:
        own, link = self.step**-2, (self.persistence / self.step**2)[1:]
        diagonal = own.at[:-1].add(self.persistence[1:] * link)
        return jnp.diag(diagonal) - jnp.diag(link, 1) - jnp.diag(link, -1)

    def covary(self, right: Float[Array, "size k"]) -> Float[Array, "size k"]:
        """The prior covariance times `right`."""
        kept = self.persistence[:, None, None]
        pulled = recur(jnp.multiply, jnp.roll(kept, -1), right[:, None], reverse=True)
        return recur(jnp.multiply, kept, self.step[:, None, None] ** 2 * pulled)[:, 0]

    def design(self, tile: Tile, amplitudes: Amplitudes) -> Float[Array, "rows width"]:
        return tile.spread(tile.values * (tile.features @ amplitudes[self.of_entry].T))

    def local(self, amplitudes: Amplitudes) -> Float[Array, "locals features"]:
        return amplitudes[len(amplitudes) - len(self.kernels) :]

    def covariance(
        self, tile: Tile, other: Tile, amplitudes: Amplitudes
    ) -> Float[Array, "rows others"]:
        """Of the local terms together, between two sets of rows from one tile."""
        left, right = (self.local(amplitudes) @ each.features.T for each in (tile, other))
        correlations = tile.correlations(other)
        total = jnp.zeros(correlations.shape[1:], correlations.dtype)
        for term, kernel in enumerate(self.kernels):
            total += left[term, :, None] * right[term] * correlations[kernel]
        return total

    def wide_effects(
        self, tile: Tile, coefficients: Float[Array, " size"], terms: int
    ) -> Float[Array, "rows terms"]:
        """Each wide term's value in each row, before its amplitude."""
        entries = tile.values * tile.take(coefficients)[tile.slots]
        return entries @ jax.nn.one_hot(self.of_entry, terms, dtype=entries.dtype)

    def local_reach(
        self, tile: Tile, source: Tile, pull: Float[Array, " sources"]
    ) -> Float[Array, "rows locals features"]:
        """Each local term's correlations times the sources' pulls, feature by feature."""
        reach = tile.correlations(source) @ (source.features * pull[:, None])
        return jnp.moveaxis(reach[jnp.array(self.kernels, int)], 0, 1)

    def effects(
        self,
        tile: Tile,
        amplitudes: Amplitudes,
        coefficients: Float[Array, " size"],
        reach: Float[Array, "rows locals features"],
    ) -> Float[Array, "rows terms"]:
        """Every term's posterior mean in each row, before its amplitude."""
        wide = self.wide_effects(tile, coefficients, len(amplitudes) - len(self.kernels))
        return jnp.hstack([wide, jnp.sum(reach * self.local(amplitudes), axis=-1)])
