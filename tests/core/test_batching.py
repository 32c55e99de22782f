import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxland.core import batch_map
from jaxland.core.padding import padded_size

ON_THREE_DEVICES = """
import jax, numpy as np
from jaxland.core import batch_map

def cubes(x):
    return batch_map(lambda one: one**3, x, chunk=2)

for size in 2, 7:
    x = np.arange(size, dtype="float32")
    np.testing.assert_allclose(jax.jit(cubes)(x), x**3)
    np.testing.assert_allclose(jax.jit(jax.grad(lambda x: cubes(x).sum()))(x), 3 * x**2)
# A smaller batch takes a larger one's results, and a batch runs inside another.
np.testing.assert_allclose(jax.jit(lambda x: cubes(cubes(x)[:2]))(x), x[:2] ** 9)
np.testing.assert_allclose(batch_map(cubes, x[:6].reshape(3, 2)).ravel(), x[:6] ** 3)
device_of = batch_map(lambda _: jax.lax.axis_index("batch"), np.arange(4))
assert device_of.tolist() == [0, 0, 1, 2]
print(len(jax.jit(cubes)(np.ones(6)).sharding.device_set))
"""

ON_AN_EARLIER_RESULT = """
import jax, numpy as np
from jaxland.core import batch_map

def indexing(earlier, chunk):
    def kernel(at):
        inner = batch_map(lambda one: one * earlier[1], np.arange(3.0)).sum()
        return at * earlier[2] + earlier[at] + earlier[1:3].sum() + inner
    return batch_map(kernel, np.arange(len(earlier)), chunk=chunk)

for size, chunk in (6, None), (7, 1):
    x = np.arange(size, dtype="float32")
    squares, wanted = batch_map(lambda one: one**2, x), 4 * x + x**2 + 5 + 3
    assert len(squares.sharding.device_set) == 3
    np.testing.assert_allclose(batch_map(lambda one: one + 1, squares), x**2 + 1)
    np.testing.assert_allclose(indexing(squares, chunk), wanted)
    np.testing.assert_allclose(jax.jit(lambda y: indexing(y, chunk))(squares), wanted)
    total = lambda x: indexing(batch_map(lambda one: one**2, x), None).sum()
    uses = 1 + 4 * size * (x == 1) + (x.sum() + size) * (x == 2)
    np.testing.assert_allclose(jax.jit(jax.grad(total))(x), 2 * x * uses)
print(len(indexing(squares, 1).sharding.device_set))
"""


@pytest.mark.parametrize(("size", "chunk"), [(0, 2), (1, None), (5, 1), (7, 3), (6, 3), (4, 9)])
def test_any_batch_gives_each_members_result_in_order(size, chunk):
    rows, weights = np.arange(2.0 * size).reshape(size, 2), np.arange(size)
    run = jax.jit(lambda batch: batch_map(lambda m: {"y": m[0] * m[1]}, batch, chunk=chunk))
    np.testing.assert_array_equal(run((rows, weights))["y"], rows * weights[:, None])


def test_padding_adds_nothing_to_a_gradient():
    x = np.arange(7.0)
    gradient = jax.jit(jax.grad(lambda x: batch_map(jnp.sin, x, chunk=3).sum()))
    np.testing.assert_allclose(gradient(x), np.cos(x))


@pytest.mark.parametrize("code", [ON_THREE_DEVICES, ON_AN_EARLIER_RESULT], ids=["new", "earlier"])
def test_a_batch_spreads_over_host_devices(code):
    settings = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3"}
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=settings, capture_output=True, text=True)
    assert done.stdout.strip() == "3", done.stderr


@given(st.integers(0, 10**6))
def test_padded_sizes_are_close_above_and_stable(size):
    padded = padded_size(size)
    assert size <= padded <= size + max(16, size / 16)
    assert padded_size(padded) == padded
