import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

from jaxland import sorting
from jaxland.core import batch_map


def everything(base, before, policy):
    after = sorting.equilibrium(policy, before.price, base)
    inverted = sorting.invert_shares(policy.preferences, after.price, policy.access, after.share)
    return after, sorting.welfare(base, before, policy, after), inverted


@pytest.fixture(scope="module")
def outcome(landscape, before, policy):
    """A few results of a policy, as a function of relative changes in the whole region."""
    flat, unravel = ravel_pytree(policy)

    def at(change):
        base, moved = landscape.region, unravel(flat * (1 + change))
        after = sorting.equilibrium(moved, before.price, base)
        welfare = sorting.welfare(base, before, moved, after)
        gains = welfare.overall.cv / 100 + welfare.capitalisation_low.sum() / 1e6
        return jnp.log(after.price[3] * after.share[7] * after.open_space[1]) + gains

    # Each leaf in turn: preferences, the curve, supply, access and taxes.
    sizes = [np.size(leaf) for leaf in jax.tree.leaves(policy)]
    leaf = np.repeat(np.arange(len(sizes)), sizes)
    noise = np.random.default_rng(0).uniform(0.5, 1, len(flat))
    return at, (leaf == np.arange(len(sizes))[:, None]) * noise


def differences(function, directions, step=1e-6):
    return np.array([function(step * d) - function(-step * d) for d in directions]) / (2 * step)


def test_gradients_match_differences(outcome):
    at, directions = outcome
    with_gradient = jax.jit(jax.value_and_grad(at))
    slopes = differences(lambda change: with_gradient(change)[0], directions)
    assert np.abs(slopes).min() > 1e-6
    assert_allclose(directions @ with_gradient(0 * directions[0])[1], slopes, rtol=1e-5, atol=1e-7)


@pytest.mark.slow
def test_second_derivatives_match_differences(outcome):
    at, directions = outcome
    zero, gradient, along = 0 * directions[0], jax.jit(jax.grad(at)), directions[[0, -1]]
    forward = jax.jit(jax.vmap(lambda d: jax.jvp(jax.value_and_grad(at), (zero,), (d,))[1]))(along)
    assert_allclose(forward[0], along @ gradient(zero), rtol=1e-8)
    curvature = differences(gradient, along, 1e-7) @ directions.T
    assert_allclose(forward[1] @ directions.T, curvature, rtol=1e-3, atol=1e-3)


@pytest.mark.slow
def test_the_inversions_gradient_matches_differences(landscape, before):
    flat, unravel = ravel_pytree(landscape.region.preferences)

    def at(change):
        seen = before.price, landscape.region.access, before.share
        found = sorting.invert_shares(unravel(flat * (1 + change)), *seen)
        return jnp.log(found.lot_quartiles[2, 0]) + found.log_amenity.sum()

    slopes = differences(at, np.eye(len(flat)))
    assert_allclose(jax.jit(jax.grad(at))(0 * flat), slopes, rtol=1e-4, atol=1e-7)


def test_a_float32_batch_is_close_and_survives_a_failure(landscape, before, policy):
    exact = everything(landscape.region, before, policy)
    broken = jax.tree.map(lambda leaf: leaf * np.nan, policy)
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), policy, broken)
    base, before, batch = jax.tree.map(
        lambda leaf: np.asarray(leaf, np.float32 if np.asarray(leaf).dtype.kind == "f" else None),
        (landscape.region, before, batch),
    )
    run = jax.jit(lambda batch: batch_map(lambda one: everything(base, before, one), batch))
    after, welfare, inverted = run(batch)
    assert {leaf.dtype.name for leaf in jax.tree.leaves(run(batch))} <= {
        "float32",
        "int32",
        "int64",
    }
    assert after.status[0] == inverted.status[0] == 0 and after.status[1] != 0
    assert_allclose(after.price[0], exact[0].price, rtol=1e-4)
    assert_allclose(welfare.by_zone.cv[0], exact[1].by_zone.cv, atol=0.1)
    assert_allclose(inverted.lot_quartiles[0], exact[2].lot_quartiles, rtol=1e-3)
