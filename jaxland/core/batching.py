"""Map a kernel over a batch, in chunks that fit memory, across every device."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import PyTree

WORKING_BYTES = 512 * 2**20


def devices_for(size: int) -> int:
    """How many devices `batch_map` spreads a batch of this size over."""
    return max(min(jax.device_count(), size), 1)


def chunk_for(member_bytes: int) -> int:
    """How many members to run at once when each needs this much working memory."""
    return max(WORKING_BYTES // max(member_bytes, 1), 1)


def batch_map(kernel: Callable[[Any], Any], batch: PyTree, *, chunk: int | None = None) -> PyTree:
    """`vmap(kernel)(batch)`, spread over the devices, with `chunk` members at a time on each.

    The batch is the leading axis of every leaf, and need not divide evenly. Like `vmap`, this
    composes with `jit` and `grad`.
    """
    size = jax.tree.leaves(batch)[0].shape[0]
    if size == 0:
        return jax.vmap(kernel)(batch)
    # Inside another `batch_map`, the devices are already shared out.
    devices = 1 if jax.sharding.get_abstract_mesh().manual_axes else devices_for(size)
    share = -(-size // devices)
    rounds = -(-share // (chunk or share))
    width = -(-share // rounds)

    def on_one_device(members: PyTree) -> PyTree:
        if rounds == 1:
            return jax.vmap(kernel)(members)
        if width == 1:  # Without vmap, a `cond` runs one branch and no loop waits for another.
            return jax.lax.map(kernel, members)
        return jax.lax.map(kernel, members, batch_size=width)

    run = on_one_device
    if devices > 1:
        mesh, split = Mesh(np.array(jax.devices()[:devices]), "batch"), PartitionSpec("batch")
        run = jax.shard_map(run, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    padded = devices * rounds * width
    if padded == size:
        return run(batch)
    # Repeats of the last member are valid inputs, where zeros might never converge.
    members = jnp.minimum(jnp.arange(padded), size - 1)
    results = run(jax.tree.map(lambda leaf: jnp.asarray(leaf)[members], batch))
    return jax.tree.map(lambda leaf: leaf[:size], results)
