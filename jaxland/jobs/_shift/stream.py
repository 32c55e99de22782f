"""A roll's draws, a slice at a time, in blocks of parcels that the devices share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxland.assessment.shares import Split
from jaxland.core.batching import batch_map, devices_for
from jaxland.core.padding import pad_to
from jaxland.jobs._shared.draws import LandDraws
from jaxland.jobs._shift.accounts import Accounts
from jaxland.runs.progress import Progress

# A block's draws fit the processor's cache, and a slice is long enough to hide a call's cost.
_BLOCK, _BLOCKS_AT_ONCE = 64, 32


class Block(eqx.Module):
    """Some parcels in every draw. Padding has no value and pays nothing."""

    accounts: Accounts
    share: Float[Array, "parcels draws"]
    """Of land in the total. Single precision holds it far inside its Monte Carlo error."""

    @property
    def land(self) -> Float[Array, "parcels draws"]:
        own = self.accounts
        return jnp.where(own.drawn[:, None], self.share * own.total[:, None], own.land[:, None])


@dataclass(frozen=True)
class Stream:
    """All that a pass over the roll depends on."""

    accounts: Accounts
    draws: LandDraws
    split: Split
    progress: Progress
    parcels: Int[np.ndarray, " some"] | None = None
    """Those that the accounts are for, in order, if not the whole roll."""

    @property
    def devices(self) -> int:
        return devices_for(_blocks())

    def map(
        self, task: str, kernel: Callable[..., PyTree], *shared: Any
    ) -> Iterator[tuple[Int[np.ndarray, " some"], PyTree]]:
        """Each slice's accounts, and `kernel(block, *shared)` stacked over its padded blocks."""
        order, size, waiting = self.draws.order, _BLOCK * _blocks(), []
        if self.parcels is not None:
            order = np.searchsorted(self.parcels, order[np.isin(order, self.parcels, kind="table")])
        for first in range(0, len(order), size):
            rows = order[first : first + size]
            # The devices work on this slice while the caller works on the last.
            waiting.append((rows, _each_block(kernel, *self._slice(rows, size), shared)))
            if len(waiting) > 1:
                yield jax.device_get(waiting.pop(0))
            self.progress.update(task, first + len(rows), len(order))
        yield from jax.device_get(waiting)

    def _slice(self, rows: Int[np.ndarray, " some"], size: int) -> tuple[Accounts, Split, Any]:
        lots = rows if self.parcels is None else self.parcels[rows]
        accounts = jax.tree.map(lambda leaf: _padded(leaf[rows], size), self.accounts)
        shares = jax.tree.map(lambda leaf: _padded(leaf[lots], size), self.split.shares)
        return accounts, replace(self.split, shares=shares), _padded(self.draws.errors(lots), size)


def _blocks() -> int:
    return max(_BLOCKS_AT_ONCE, jax.device_count())


def _padded(array: np.ndarray, size: int) -> np.ndarray:
    return array if len(array) == size else pad_to(array, size)


@partial(jax.jit, static_argnums=0)
def _each_block(
    kernel: Callable[..., PyTree], accounts: Accounts, split: Split, errors: Array, shared: tuple
) -> PyTree:
    def one(member: tuple) -> PyTree:
        accounts, shares, errors = member
        return kernel(Block(accounts, replace(split, shares=shares).at(errors)), *shared)

    parts = accounts, split.shares, errors
    blocks = jax.tree.map(lambda leaf: leaf.reshape(-1, _BLOCK, *leaf.shape[1:]), parts)
    return batch_map(one, blocks, chunk=1 if jax.default_backend() == "cpu" else None)
