"""The two spatial fields. Variances here are relative to the sales' own noise."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int
from scipy.spatial import KDTree

from jaxland.core.gaussian.kalman import StateSpace, kalman_smoother
from jaxland.core.linalg.dissection import Level, dissect
from jaxland.core.linalg.sparse import SparseFactor, sparse_cholesky
from jaxland.core.namespaces import as_design, as_float, as_indices, namespace
from jaxland.core.shapes import check_shapes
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
    """A spatial field that is a random walk along a route through the properties.

    This is equation 4 of docs/hedonic.md, and Francke and van de Minne's equation 10.

    Attributes:
        route: Shape (parcels,). The properties' numbers in the order visited, each once.
        steps: Shape (parcels,). The variance of the step after each stop, as a multiple of
            `sigma_spatial` squared. The last is not used.
    """

    route: Int[ArrayLike, " parcels"]
    steps: Float[ArrayLike, " parcels"]

    @staticmethod
    def through(points: Float[np.ndarray, "parcels 2"], *, by_distance: bool = False) -> "Walk":
        """Find a short route through the properties. This runs on the host.

        Args:
            points: Shape (parcels, 2). Their places on a plane, in any unit of length.
            by_distance: Whether a step's variance is in proportion to its length. Otherwise all are
                equal, as in the paper.

        Returns:
            The walk, for a `Model`.
        """
        from jaxland.hedonic.tour import shortest_route  # Loading Numba takes a moment.

        points = as_points("Walk.through", "points", points)
        route = shortest_route(points)
        lengths = np.linalg.norm(np.diff(points[route], axis=0, append=points[route[-1:]]), axis=1)
        scaled = by_distance and lengths.any()
        return Walk(route, lengths / lengths.mean() if scaled else np.ones(len(route)))

    def smooth(self, hyper: dict[str, Array], weight: Array, columns: Array) -> Smoothed:
        """Fit the field to each column of the properties' means, by the Kalman smoother.

        The walk starts one step from zero. The intercept then frees its level.

        Args:
            hyper: Scalars by name, from `Model.named`.
            weight: Shape (parcels,). The precision of each property's mean, as a multiple of one
                sale's: W in equation 6 of docs/hedonic.md. Zero leaves a property out.
            columns: Shape (parcels, columns), or (parcels,) for one. The means to be smoothed.

        Returns:
            The field's posterior `mean` for each column, of shape (parcels, columns), and its
            `variance` as a multiple of the noise's, of shape (parcels,). With them come the
            likelihood's parts: the `gram`, of shape (columns, columns), and a `log_determinant`.
        """
        weight, columns = _means("Walk.smooth", self, hyper, weight, columns)
        weight, variance = (
            weight[self.route],
            jnp.asarray(hyper["spatial"], weight.dtype).reshape(1, 1),
        )
        seen = weight > 0
        model = StateSpace(
            transition=jnp.ones_like(variance),
            state_noise=variance * jnp.asarray(self.steps, weight.dtype)[:, None, None],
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
    """A spatial field in which each effect is pulled toward its neighbours', and by d toward zero.

    This is equation 3 of docs/hedonic.md, and Francke and van de Minne's equation 9.

    Attributes:
        edges: Shape (edges, 2). Each pair of neighbours, listed once.
        degree: Shape (parcels,). Each property's number of neighbours.
        levels: The plan of the sparse factorisation, from `core.dissect`.
    """

    edges: Int[ArrayLike, "edges 2"]
    degree: Float[ArrayLike, " parcels"]
    levels: tuple[Level, ...]

    @staticmethod
    def among(
        points: Float[np.ndarray, "parcels 2"], *, neighbours: int = 6, radius: float | None = None
    ) -> "Besag":
        """Find each property's neighbours, and plan the factorisation. This runs on the host.

        Args:
            points: Shape (parcels, 2). Their places on a plane, in any unit of length.
            neighbours: Two properties are neighbours if either is among the other's nearest, of
                which there are this many.
            radius: If given, neighbours are those within this distance, in the points' unit.

        Returns:
            The field, for a `Model`.

        Raises:
            InputError: If `radius` gives a property more than 200 neighbours on average.
        """
        points = as_points("Besag.among", "points", points)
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
        """Factor the field's sparse precision, before and after the sales.

        Args:
            hyper: Scalars by name, from `Model.named`.
            weight: Shape (parcels,). The precision of each property's mean, as a multiple of one
                sale's: W in equation 6 of docs/hedonic.md. Zero leaves a property out.

        Returns:
            The `prior` and `posterior` factors, with a method `smooth(columns)` that reuses them.
        """
        weight, _ = _means("Besag.factored", self, hyper, weight, weight)
        diagonal = jnp.asarray(self.degree, weight.dtype) + hyper["d"]
        links = -jnp.ones(jnp.shape(self.edges)[0], weight.dtype)
        prior = sparse_cholesky(self.levels, diagonal, links)
        posterior = sparse_cholesky(self.levels, diagonal + hyper["spatial"] * weight, links)
        return Factored(prior, posterior, hyper["spatial"], weight)

    def smooth(self, hyper: dict[str, Array], weight: Array, columns: Array) -> Smoothed:
        """Fit the field to each column of the properties' means, by sparse Cholesky factorisation.

        Args:
            hyper: Scalars by name, from `Model.named`.
            weight: Shape (parcels,). The precision of each property's mean, as a multiple of one
                sale's: W in equation 6 of docs/hedonic.md. Zero leaves a property out.
            columns: Shape (parcels, columns), or (parcels,) for one. The means to be smoothed.

        Returns:
            The field's posterior `mean` for each column, of shape (parcels, columns), and its
            `variance` as a multiple of the noise's, of shape (parcels,). With them come the
            likelihood's parts: the `gram`, of shape (columns, columns), and a `log_determinant`.
        """
        weight, columns = _means("Besag.smooth", self, hyper, weight, columns)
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


def check_field(owner: str, field: Walk | Besag, parcels: int | str = "parcels") -> int:
    """Gives the number of properties."""
    wanted = {"route": f"{parcels}", "steps": f"{parcels}"}
    if isinstance(field, Besag):
        wanted = {"degree": f"{parcels}", "edges": "edges 2"}
    else:
        as_indices(owner, "field.route", field.route, namespace(field.route))
    fields = {f"field.{name}": (getattr(field, name), wanted[name]) for name in wanted}
    check_shapes(owner, **fields)
    return jnp.shape(field.degree if isinstance(field, Besag) else field.route)[0]


def as_points(
    owner: str, name: str, points: ArrayLike, *, finite: bool = True
) -> Float[np.ndarray, "points 2"]:
    found = np.asarray(as_float(np, points))
    check_shapes(owner, **{name: (found, "parcels 2")})
    if finite and not np.isfinite(found).all():
        raise InputError(f"{owner}: {name} holds a number that is not finite. Place every one.")
    return found


def _means(
    owner: str, field: Walk | Besag, hyper: dict[str, Array], weight: Array, columns: Array
) -> tuple[Float[Array, " parcels"], Float[Array, "parcels columns"]]:
    parcels, weight = check_field(owner, field), as_float(jnp, weight)
    columns = as_design(jnp, columns, weight.dtype)
    check_shapes(owner, weight=(weight, f"{parcels}"), columns=(columns, f"{parcels} columns"))
    check_shapes(owner, **{f"hyper[{name!r}]": (value, "") for name, value in hyper.items()})
    return weight, columns


def nearest_pairs(tree: KDTree, neighbours: int) -> Int[np.ndarray, "edges 2"]:
    """Each pair of which one is among the other's nearest, listed once."""
    count = tree.n
    near = np.reshape(tree.query(tree.data, min(neighbours + 1, count), workers=-1)[1], (count, -1))
    own = np.arange(count)[:, None]
    keys = np.unique((np.minimum(own, near) * count + np.maximum(own, near))[near != own])
    return np.column_stack(np.divmod(keys, count))
