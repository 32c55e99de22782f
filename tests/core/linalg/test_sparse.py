import jax
import numpy as np
import pytest
from scipy.spatial import KDTree

from jaxland.core import dissect, sparse_cholesky


@jax.jit
def everything(levels, diagonal, off_diagonal, right):
    factor = sparse_cholesky(levels, diagonal, off_diagonal)
    return (
        factor.log_determinant,
        factor.solve(right),
        factor.gram(right),
        factor.inverse_diagonal(),
    )


# One block; many; and a graph in pieces with isolated nodes and coincident points.
@pytest.mark.parametrize(
    ("nodes", "radius", "digits"), [(5, 0.0, 9), (300, 0.12, 9), (150, 0.05, 1)]
)
def test_the_factor_matches_dense_algebra(nodes, radius, digits):
    rng = np.random.default_rng(nodes)
    points = rng.uniform(size=(nodes, 2)).round(digits)
    edges = KDTree(points).query_pairs(radius, output_type="ndarray")
    dense, entries = np.zeros((nodes, nodes)), rng.normal(size=len(edges))
    dense[tuple(edges.T)] = entries
    dense += dense.T
    dense += np.diag(np.abs(dense).sum(axis=1) + 0.1)
    right, inverse = rng.normal(size=(nodes, 3)), np.linalg.inv(dense)
    found = everything(dissect(points, edges), np.diag(dense), entries, right)
    expected = (
        np.linalg.slogdet(dense)[1],
        inverse @ right,
        right.T @ inverse @ right,
        np.diag(inverse),
    )
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)


def test_similar_graphs_share_a_padded_plan_that_changes_no_result():
    rng = np.random.default_rng(0)
    points, diagonal, right = (
        rng.uniform(size=(300, 2)),
        np.full(304, 30.0),
        rng.normal(size=(304, 2)),
    )
    shapes = []
    for nodes in (300, 297):
        edges = KDTree(points[:nodes]).query_pairs(0.08, output_type="ndarray")
        entries, plan = rng.normal(size=len(edges)), dissect(points[:nodes], edges, padded=True)
        shapes.append([leaf.shape for leaf in jax.tree.leaves(plan)])
    assert shapes[0] == shapes[1]
    dense = np.diag(diagonal[:nodes])
    dense[tuple(edges.T)] = dense[tuple(edges.T[::-1])] = entries
    log_determinant, solved, _, variances = everything(plan, diagonal, entries, right)
    np.testing.assert_allclose(log_determinant, np.linalg.slogdet(dense)[1])
    np.testing.assert_allclose(solved[:nodes], np.linalg.solve(dense, right[:nodes]))
    np.testing.assert_allclose(variances, np.append(np.diag(np.linalg.inv(dense)), np.zeros(7)))


def test_float32_gradients_under_vmap():
    points = np.random.default_rng(0).uniform(size=(70, 2))
    edges = KDTree(points).query_pairs(0.2, output_type="ndarray")
    levels, dense = dissect(points, edges), np.diag(np.bincount(edges.ravel(), minlength=70) + 0.0)
    dense[tuple(edges.T)] = dense[tuple(edges.T[::-1])] = -1

    def one(diagonal):
        def factor(diagonal):
            return sparse_cholesky(levels, diagonal, np.full(len(edges), -1, diagonal.dtype))

        slope = jax.grad(lambda at: factor(at).log_determinant)(diagonal)
        return slope, factor(diagonal).inverse_diagonal(), factor(diagonal).solve(diagonal[:, None])

    batch, shifts = jax.jit(jax.vmap(one)), np.array([0.1, 2])
    diagonals = (np.diag(dense) + shifts[:, None]).astype(np.float32)
    inverses = np.linalg.inv(dense + shifts[:, None, None] * np.eye(70))
    variances = np.diagonal(inverses, axis1=1, axis2=2)
    expected = variances, variances, inverses @ diagonals[..., None]
    for ours, theirs in zip(batch(diagonals), expected, strict=True):
        assert ours.dtype == np.float32
        np.testing.assert_allclose(ours, theirs, rtol=1e-4)
