"""Map a kernel over a batch, in chunks that fit memory, across every device of every process."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Int, PyTree

from jaxland.errors import InputError

WORKING_BYTES = 512 * 2**20
_AXIS = "batch"


def devices_for(size: int) -> int:
    """How many devices get a member of their own from a batch of this size."""
    return max(min(jax.device_count(), size), 1)


def devices_sharing_memory() -> int:
    """A CPU's devices all draw on the host's memory, where each GPU has its own."""
    return jax.local_device_count() if jax.default_backend() == "cpu" else 1


def chunk_for(member_bytes: int) -> int:
    """How many members to run at once when each needs this much working memory."""
    return max(WORKING_BYTES // max(member_bytes, 1), 1)


def batch_map(kernel: Callable[[Any], Any], batch: PyTree, *, chunk: int | None = None) -> PyTree:
    """`vmap(kernel)(batch)`, spread over the devices, and in chunks that fit memory.

    Like `vmap`, this composes with `jit` and `grad`. Under `jax.distributed`, every process must
    make the same call with the whole batch, and every process gets the whole result. An earlier
    batch's result may be in the batch, or the kernel may close over it. One case fails in JAX 0.10:
    `grad` through a result that the kernel closes over, on several devices and in several chunks.

    Args:
        kernel: A pure function of one member of the batch.
        batch: A pytree whose every leaf is (members, ...). The members need not divide evenly
            among the devices or the chunks.
        chunk: The most members that a device runs at once. By default, all of its share.

    Returns:
        The kernel's results, with a leading axis of members on every leaf.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxland import core
        >>> core.batch_map(jnp.sum, jnp.ones((5, 3)), chunk=2).tolist()
        [3.0, 3.0, 3.0, 3.0, 3.0]
    """
    size = jax.tree.leaves(batch)[0].shape[0]
    # Filling the spare slots would stretch a short leaf, or cut a long one, in silence.
    if len(sizes := {jnp.shape(leaf)[:1] for leaf in jax.tree.leaves(batch)}) > 1:
        raise InputError(
            f"batch_map: the batch's leaves must share their first axis, but have {sorted(sizes)}."
        )
    if size == 0:
        return jax.vmap(kernel)(batch)
    mesh = _mesh_for(size)
    devices = 1 if mesh is None else mesh.size
    share = -(-size // devices)
    rounds = -(-share // (chunk or share))
    width = -(-share // rounds)

    def in_turn(members: PyTree) -> PyTree:
        if rounds * width == 1:  # A loop of one turn would copy what goes in and out.
            result = kernel(jax.tree.map(lambda leaf: jnp.squeeze(leaf, 0), members))
            return jax.tree.map(lambda leaf: jnp.expand_dims(leaf, 0), result)
        if width == 1:  # Without vmap, a `cond` runs one branch and no loop waits for another.
            return jax.lax.map(kernel, members)
        if rounds == 1:
            return jax.vmap(kernel)(members)
        return jax.lax.map(kernel, members, batch_size=width)

    run = in_turn if mesh is None else _sharded(in_turn, mesh)
    if devices * rounds * width == size:
        return run(batch)
    members, places = _assign(size, devices, rounds * width)
    results = run(jax.tree.map(lambda leaf: jnp.asarray(leaf)[members], batch))
    return jax.tree.map(lambda leaf: leaf[:size] if mesh is None else leaf[places], results)


def on_one_device(tree: PyTree) -> PyTree:
    """Results left spread over the devices would make the kernels that take them compile again."""

    def fetched(leaf: Any) -> Any:
        if type(leaf) is dict:  # JAX would sort its keys.
            return {key: on_one_device(each) for key, each in leaf.items()}
        is_spread = isinstance(leaf, jax.Array) and len(leaf.sharding.device_set) > 1
        return jax.device_put(np.asarray(leaf)) if is_spread else leaf

    return jax.tree.map(fetched, tree, is_leaf=lambda node: type(node) is dict)


def _mesh_for(size: int) -> Mesh | None:
    """The devices for a batch of this size, or None if it stays where it is.

    A mesh always holds every device, even for a smaller batch: JAX refuses a program that mixes
    meshes, as one would that took an earlier batch's results.
    """
    is_nested = bool(jax.sharding.get_abstract_mesh().manual_axes)
    with suppress(NameError):  # `_partitioned` binds the axis with no mesh.
        is_nested |= jax.lax.axis_size(_AXIS) > 0
    return None if is_nested or devices_for(size) == 1 else Mesh(np.array(jax.devices()), _AXIS)


def _assign(
    size: int, devices: int, slots: int
) -> tuple[Int[np.ndarray, " devices*slots"], Int[np.ndarray, " size"]]:
    """The member in each of the devices' slots, and the slot of each member.

    Spare slots repeat members, which are valid inputs where zeros might never converge.
    """
    counts = (size + np.arange(devices)[::-1]) // devices
    members = (np.cumsum(counts) - counts)[:, None] + np.arange(slots)
    return np.minimum(members, size - 1).ravel(), np.flatnonzero(np.arange(slots) < counts[:, None])


def _sharded(run: Callable[[PyTree], PyTree], mesh: Mesh) -> Callable[[PyTree], PyTree]:
    def from_whole(batch: PyTree) -> PyTree:
        index, share = jax.lax.axis_index(_AXIS), len(jax.tree.leaves(batch)[0]) // mesh.size
        own = jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, index * share, share), batch)
        return jax.lax.all_gather(run(own), _AXIS, tiled=True)

    # A process cannot read an array that is split with another. If the compiler never sees a
    # split array, it cannot choose to return one.
    body, spec = (from_whole, ()) if mesh.is_multi_process else (run, (_AXIS,))
    spec = PartitionSpec(*spec)
    mapped = jax.jit(jax.shard_map(body, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False))

    def either(batch: PyTree) -> PyTree:
        try:
            return mapped(batch)
        except ValueError as error:
            # Inside `shard_map`, JAX 0.10 cannot index a spread array that the kernel closes over.
            if "Context mesh" not in str(error):
                raise
        return jax.jit(lambda whole: _partitioned(run, mesh, whole))(batch)

    return either


def _partitioned(run: Callable[[PyTree], PyTree], mesh: Mesh, batch: PyTree) -> PyTree:
    """The same split, left to the compiler. It is slower, as the devices' loops go in step."""
    shares = jax.tree.map(lambda x: x.reshape(mesh.size, -1, *x.shape[1:]), batch)
    shares = jax.lax.with_sharding_constraint(shares, NamedSharding(mesh, PartitionSpec(_AXIS)))
    results = jax.vmap(run, axis_name=_AXIS)(shares)
    whole = jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2), results)
    return jax.lax.with_sharding_constraint(whole, NamedSharding(mesh, PartitionSpec()))
