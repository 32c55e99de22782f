"""The kernels that learn from prices: a problem of any size, its check, and its least cost."""

from dataclasses import replace

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import scipy.linalg
from numpy.testing import assert_allclose
from roof import SPECIAL, WORD, Cost, Problem
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial.distance import cdist

from jaxland import core, hedonic, joint, metro, parcels
from jaxland.core.latent import search
from jaxland.hedonic.model import condition
from jaxland.jobs._value.inputs import read_inputs
from jaxland.jobs._value.parcels.inputs import parcel_inputs
from jaxland.metro.likelihood import directions, expand
from jaxland.parcels.hyperparameters import hyperparameters_of
from jaxland.parcels.improved_terms import improved_terms
from jaxland.parcels.observations import observe, tile_sales
from jaxland.parcels.sites import improved_rows
from jaxland.tables import Reading


def county(areas, terms=8):
    """Vacant sales in two areas of seven. Cost depends on cells, so each has few sales."""
    rng = np.random.default_rng(0)

    def sales(cells):
        area = np.append(np.arange(cells), rng.integers(cells, size=cells // 4 + terms))
        design = np.insert(rng.normal(size=(len(area), terms - 1)), 0, 1, axis=1)
        return joint.Sales(level[area] + rng.normal(0, 0.3, len(area)), design, area)

    points, level = rng.uniform(0, 50, (areas, 2)), rng.normal(size=areas)
    return sales(2 * areas // 7), sales(areas), cdist(points, points)


def joint_density(areas):
    """For n cells and k columns: a Cholesky of n³/3, a solve of n²k, and n² exponentials."""
    vacant, improved, distance = county(areas)
    data, cells = joint.summarise(vacant, improved, distance), areas + 2 * areas // 7
    p = joint.Parameters(0.4, 0.6, 0.3, 1.0, 20.0, 0.2, 2.0)

    def equals_the_dense_density(found):
        area = np.append(vacant.area, improved.area)
        built, apart = np.arange(len(area)) >= len(vacant.area), distance[area][:, area]
        land = np.where(built, p.phi, 1) * p.sigma_land
        design = 2.5 * scipy.linalg.block_diag(vacant.design, improved.design)
        covariance = np.outer(land, land) * np.exp(-apart / p.range_land) + design @ design.T
        covariance += np.outer(built, built) * p.sigma_extra**2 * np.exp(-apart / p.range_extra)
        covariance += np.diag(np.where(built, p.sigma_improved, p.sigma_vacant) ** 2)
        root, price = np.linalg.cholesky(covariance), np.append(vacant[0], improved[0])
        white = scipy.linalg.solve_triangular(root, price, lower=True)
        exact = -(white @ white + len(area) * np.log(2 * np.pi)) / 2 - np.log(root.diagonal()).sum()
        assert_allclose(found, exact, rtol=1e-8)

    cost = Cost(cells**3 / 3 + cells**2 * (17 + SPECIAL), WORD * areas**2 / 2)
    arguments = p, data, joint.Priors.default(data, 2.5, 2.5)
    kernel = jax.jit(joint.log_marginal)
    return Problem(cells, kernel, arguments, equals_the_dense_density, lambda _: cost)


def parcel_step(sales):
    """A tile of r rows and w columns takes r³ + 3r²w + 3rw², and m coefficients take m³."""
    sizes = {"vacant": 0, "improved": sales, "areas": sales // 250 + 4}
    table = pd.DataFrame(parcels.simulate(0, parcels=2 * sales, **sizes).sales)
    inputs = parcel_inputs(read_inputs("parcels", table, None, {}, None, Reading(screen="none")))
    rows = improved_rows(inputs.lots, np.median(inputs.log_price))
    layout = improved_terms(rows, rows, inputs.log_price, [], yearly=False)
    family, terms = hyperparameters_of(layout), layout.engine_terms(rows)
    data = observe(layout, rows, inputs.log_price, tile_sales(rows))
    state, step = search.init(data, family, family.mean), eqx.filter_jit(search.step)

    def kernel(terms, data, state):
        return step(terms, data, family, state, np.ones(len(state.position), bool))[1].score

    def slope_matches_differences(score):
        """In the hyperparameters that leave the noise alone, whose slope is the Gaussian one."""
        moves = jax.jit(jax.jacfwd(family.setting))(state.position)
        nudge = 1e-5 * ~np.vstack([moves.log_noise, moves.dof]).any(axis=0)
        up, down = (
            kernel(terms, data, replace(state, position=state.position + each)).log_likelihood
            for each in (nudge, -nudge)
        )
        assert nudge.any()
        assert_allclose(score.slope @ nudge, (up - down) / 2, rtol=1e-4)

    rows, width = np.sum(data.present, axis=1), np.sum(data.tiles.columns < terms.size, axis=1)
    operations = np.sum(rows**3 + 3 * rows * width * (rows + width)) + terms.size**3
    moved = sum(leaf.nbytes for leaf in jax.tree.leaves(data)) + WORD * terms.size**2
    cost = Cost(float(operations), moved)
    return Problem(sales, kernel, (terms, data, state), slope_matches_differences, lambda _: cost)


def hedonic_likelihood(town, field, precision, operations):
    """The restricted likelihood, checked by sparse LU on the field's precision."""
    count, model = len(town.points), hedonic.Model("random", field)
    sales = hedonic.summarise(town.log_price - 12.5, town.design, town.parcel, parcels=count)
    position = np.zeros(len(model.names))  # Every relative variance is 1, and so is Besag's d.

    def equals_sparse_lu(found):
        weight = np.asarray(sales.count / (1 + sales.count))
        pull = weight[:, None] * np.asarray(sales.mean)
        prior, posterior = (
            splu(each.tocsc(), permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
            for each in (precision, precision + sparse.diags_array(weight))
        )
        gram = sales.scatter + sales.mean.T @ pull - pull.T @ posterior.solve(pull)
        pivots = np.linalg.cholesky(gram).diagonal() ** 2
        log_det = np.log(posterior.U.diagonal() / prior.U.diagonal()).sum()
        log_det += np.log1p(sales.count).sum() + np.log(pivots[:-1]).sum()
        freedom = len(town.log_price) - len(pivots) + 1
        exact = -(log_det + freedom * (1 + np.log(2 * np.pi * pivots[-1] / freedom))) / 2
        assert_allclose(found, exact, rtol=1e-6)

    kernel = jax.jit(lambda *arguments: condition(*arguments).log_likelihood)
    cost = Cost(operations + count * (12**2 + 2 * SPECIAL), WORD * count * 15)
    return Problem(count, kernel, (model, sales, position), equals_sparse_lu, lambda _: cost)


def town_of(count):
    return hedonic.simulate(0, parcels=count, sales=count + count // 5, covariates=10)


def walk_likelihood(count):
    """Each parcel's 12 columns take a step of the filter and a cross-product."""
    route = np.random.default_rng(0).permutation(count)  # A tour's order is as scattered in memory.
    steps = sparse.eye_array(count, format="csr") - sparse.eye_array(count, k=-1)
    steps = steps[:, np.argsort(route)]
    walk = hedonic.Walk(route, np.ones(count))
    return hedonic_likelihood(town_of(count), walk, steps.T @ steps, 5 * 12 * count)


def besag_likelihood(count):
    """Two factorisations and a solve, over blocks of o nodes with a more around them."""
    town, operations = town_of(count), 0.0
    field = hedonic.Besag.among(town.points)
    for level in field.levels:
        o, a = (np.sum(nodes < count, axis=1) for nodes in (level.own, level.around))
        operations += np.sum(2 * (o**3 / 3 + o * a * (o + a)) + 12 * o * (o + 2 * a))
    links = sparse.coo_array((np.ones(len(field.edges)), field.edges.T), (count, count))
    precision = sparse.diags_array(field.degree + 1) - links - links.T
    return hedonic_likelihood(town, field, precision, operations)


def kalman_filter(steps):
    """With m = 2 states a step takes 4m³ + 8m², reads one number and writes m + m²."""
    model = core.StateSpace(np.triu(np.ones((2, 2))), np.eye(2) / 10, np.eye(2)[0], 1.0, np.eye(2))
    series = np.random.default_rng(0).normal(size=(steps, 1)).cumsum(axis=0)

    def equals_a_plain_loop(found):
        """Over the last steps alone, since the filter forgets where it began."""
        mean, covariance = np.zeros(2), model.initial
        for (seen,) in series[-500:]:
            gain = covariance[0] / (covariance[0, 0] + model.noise)
            filtered = mean + gain * (seen - mean[0])
            left = covariance - np.outer(gain, covariance[0])
            mean = model.transition @ filtered
            covariance = model.transition @ left @ model.transition.T + model.state_noise
        assert_allclose(found.mean[-1, :, 0], filtered, atol=1e-8)
        assert_allclose(found.covariance[-1], left)

    cost, kernel = Cost(steps * (64 + SPECIAL), WORD * steps * 7), jax.jit(core.kalman_filter)
    return Problem(steps, kernel, (model, series), equals_a_plain_loop, lambda _: cost)


def nation(cities, seed=0):
    """Prices, 10 own and 32 shared columns, and the city, for 30 sales in each."""
    rng, city = np.random.default_rng(seed), np.repeat(np.arange(cities), 30)
    shared = rng.normal(size=(len(city), 32))
    own, effects = shared[:, :10], rng.normal(0, 0.5, (cities, 10))
    return rng.normal(np.sum(own * effects[city], axis=1)), own, shared, city


def metro_likelihood(cities):
    """With q own and p shared columns and f variances: 2q⁴ + 6q³ + 4q²p + 2(q + f)p² a city."""
    price, own, shared, city = nation(cities)
    sales = metro.summarise(price, own, shared, city, cities=cities, gradient=5)
    root, nudge = np.eye(10) / 3, 1e-5 * directions(sales).sum(axis=0)

    def deviance(root):
        spread, columns = (own @ root).reshape(cities, 30, -1), np.column_stack([shared, price])
        covariance = np.eye(30) + spread @ spread.mT
        solved = np.linalg.solve(covariance, columns.reshape(cities, 30, -1))
        pivots = np.linalg.cholesky(columns.T @ solved.reshape(columns.shape)).diagonal() ** 2
        freedom = len(price) - shared.shape[1]
        log_det = np.linalg.slogdet(covariance)[1].sum() + np.log(pivots[:-1]).sum()
        return log_det + freedom * (1 + np.log(2 * np.pi * pivots[-1] / freedom))

    def equals_the_dense_deviance(found):
        up, down = deviance(root + nudge), deviance(root - nudge)
        assert_allclose(found.deviance, (up + down) / 2, rtol=1e-8)
        assert_allclose(1e-5 * found.slope.sum(), (up - down) / 2, rtol=1e-5)

    q, p, f = 10, 33, 20
    operations = cities * (2 * q**4 + 6 * q**3 + 4 * q**2 * p + 2 * (q + f) * p**2)
    cost = Cost(operations, WORD * cities * q * (q + p))
    kernel = jax.jit(expand)
    return Problem(cities, kernel, (sales, root), equals_the_dense_deviance, lambda _: cost)
