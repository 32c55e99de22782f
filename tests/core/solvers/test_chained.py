import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxland.core.solvers.chained import reduced_hessian


@pytest.mark.parametrize(("steps", "periods"), [(7, 4), (5, 4)])
def test_the_reduced_hessian_is_the_dense_schur_complement(steps, periods):
    rng, n, k = np.random.default_rng(steps), 3, 2
    size = steps * n + periods * k
    dense = np.diag(np.r_[np.full(steps * n, 20.0), np.zeros(periods * k)])
    for t in range(steps - 1):
        together = np.r_[t * n : (t + 2) * n, steps * n + t * k + np.arange(k * (t < periods))]
        block = rng.normal(size=(len(together),) * 2)
        dense[np.ix_(together, together)] += block + block.T
    dense[0] = dense[:, 0] = 0
    absent = np.eye(1, steps * n).reshape(steps, n)

    def function(states, controls):
        both = jnp.concatenate([states.ravel(), controls.ravel()])
        return both @ dense @ both / 2

    found = jax.jit(reduced_hessian, static_argnums=0)(
        function, np.ones((steps, n)), np.ones((periods, k)), absent
    )
    inner, outer = slice(1, steps * n), slice(steps * n, size)
    response = np.linalg.solve(dense[inner, inner], dense[inner, outer])
    expected = dense[outer, outer] - dense[outer, inner] @ response
    np.testing.assert_allclose(found, expected, atol=1e-11)
