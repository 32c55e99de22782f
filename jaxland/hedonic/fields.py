"""The spatial effects of section 2.4. Variances here are relative to the sales' own noise."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int
from scipy.spatial import KDTree

from jaxland.core.gaussian.kalman import StateSpace, kalman_smoother
from jaxland.core.linalg.dissection import Level, dissect
from jaxland.core.linalg.sparse import SparseFactor, sparse_cholesky
from jaxland.errors import InputError

MOST_MEAN_NEIGHBOURS = 200


class Smoothed(eqx.Module):
    """A field fitted to each column of the properties' means, which have precisions W.

    Under `jit`, a caller who reads only the first two pays for no more.
    """

    gram: Float[Array, "columns columns"]
    """Mᵀ(W⁻¹ + Σ)⁻¹M, where Σ is the field's covariance."""
    log_determinant: Float[Array, ""]
    """Of I + WΣ."""
    mean: Float[Array, "parcels columns"]
    variance: Float[Array, " parcels"]


class Walk(eqx.Module):
    """Equation 10: a random walk along a route through the properties."""

    route: Int[ArrayLike, " parcels"]
    steps: Float[ArrayLike, " parcels"]
    """The relative variance of the step after each stop."""

    @staticmethod
    def through(points: Float[np.ndarray, "parcels 2"], *, by_distance: bool = False) -> "Walk":
        """Along a tour of points in the plane. With `by_distance`, long steps vary more."""
        from jaxland.hedonic.tour import shortest_route  # Loading Numba takes a moment.

        route = shortest_route(points)
        lengths = np.linalg.norm(np.diff(points[route], axis=0, append=points[route[-1:]]), axis=1)
        scaled = by_distance and lengths.any()
        return Walk(route, lengths / lengths.mean() if scaled else np.ones(len(route)))

    def smooth(self, hyper: dict[str, Array], weight: Array, columns: Array) -> Smoothed:
        """The walk starts one step from zero. The intercept then frees its level."""
        weight, variance = weight[self.route], hyper["spatial"].reshape(1, 1)
        seen = weight > 0
        model = StateSpace(
            transition=jnp.ones_like(variance),
            state_noise=variance * jnp.asarray(self.steps)[:, None, None],
            loading=jnp.ones(1),
            noise=1 / jnp.where(seen, weight, 1),
            initial=variance,
        )
        found = kalman_smoother(model, jnp.where(seen[:, None], columns[self.route], jnp.nan))
        log_det = found.log_determinant + jnp.sum(jnp.log(jnp.where(seen, weight, 1)))
        stop = (
            jnp.zeros_like(self.route)
            .at[self.route]
            .set(jnp.arange(len(weight), dtype=jnp.result_type(self.route)))
        )
        return Smoothed(found.gram, log_det, found.mean[stop, 0], found.covariance[stop, 0, 0])


class Besag(eqx.Module):
    """Equation 9: each effect is pulled toward its neighbours', and by d toward zero."""

    edges: Int[ArrayLike, "edges 2"]
    degree: Float[ArrayLike, " parcels"]
    levels: tuple[Level, ...]

    @staticmethod
    def among(
        points: Float[np.ndarray, "parcels 2"], *, neighbours: int = 6, radius: float | None = None
    ) -> "Besag":
        """Neighbours lie within `radius` if given, or else either is among the other's nearest."""
        tree = KDTree(points)
        if radius is None:
            edges = nearest_pairs(tree, neighbours)
        elif tree.count_neighbors(tree, radius) > (MOST_MEAN_NEIGHBOURS + 1) * len(points):
            raise InputError(
                f"That radius gives a property more than {MOST_MEAN_NEIGHBOURS} neighbours on "
                "average. Use a smaller one, or a number of neighbours."
            )
        else:
            edges = tree.query_pairs(radius, output_type="ndarray")
        degree = np.bincount(edges.ravel(), minlength=len(points)).astype(float)
        return Besag(edges, degree, dissect(points, edges))

    def factored(self, hyper: dict[str, Array], weight: Float[Array, " parcels"]) -> "Factored":
        diagonal = jnp.asarray(self.degree, weight.dtype) + hyper["d"]
        links = -jnp.ones(jnp.shape(self.edges)[0], weight.dtype)
        prior = sparse_cholesky(self.levels, diagonal, links)
        posterior = sparse_cholesky(self.levels, diagonal + hyper["spatial"] * weight, links)
        return Factored(prior, posterior, hyper["spatial"], weight)

    def smooth(self, hyper: dict[str, Array], weight: Array, columns: Array) -> Smoothed:
        return self.factored(hyper, weight).smooth(columns)


class Factored(eqx.Module):
    """A Besag field's precision before and after the sales, each times its variance."""

    prior: SparseFactor
    posterior: SparseFactor
    variance: Float[Array, ""]
    weight: Float[Array, " parcels"]

    def smooth(self, columns: Float[Array, "parcels columns"]) -> Smoothed:
        pull = self.weight[:, None] * columns
        return Smoothed(
            columns.T @ pull - self.variance * self.posterior.gram(pull),
            self.posterior.log_determinant - self.prior.log_determinant,
            self.variance * self.posterior.solve(pull),
            self.variance * self.posterior.inverse_diagonal(),
        )


def nearest_pairs(tree: KDTree, neighbours: int) -> Int[np.ndarray, "edges 2"]:
    """Each pair of which one is among the other's nearest, listed once."""
    count = tree.n
    near = np.reshape(tree.query(tree.data, min(neighbours + 1, count), workers=-1)[1], (count, -1))
    own = np.arange(count)[:, None]
    keys = np.unique((np.minimum(own, near) * count + np.maximum(own, near))[near != own])
    return np.column_stack(np.divmod(keys, count))
