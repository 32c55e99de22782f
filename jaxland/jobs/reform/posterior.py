"""The reform in every joint draw of land values, streamed over slices of the roll.

A draw's rate depends on every parcel, so the roll is passed over at least twice: for the rates,
then for the bills. Credits and caps add a pass for each further step of the search.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse

from jaxland.assessment import levy as kernels
from jaxland.core import Status
from jaxland.jobs.groups import Grouping
from jaxland.jobs.progress import Progress
from jaxland.jobs.reform.accounts import Accounts, Levy
from jaxland.jobs.reform.cents import HALF_A_CENT
from jaxland.jobs.reform.footing import Footing
from jaxland.jobs.summaries import central_interval

# In parcels times draws: a slice fits the processor's cache, and those kept take 256 MB.
_CELLS_AT_ONCE, _CELLS_KEPT = 2**19, 2**25
_MOST_PARCELS_AT_ONCE = 4096


class Stream:
    """Slices of the roll with their land values on its footing. The first few are drawn once."""

    def __init__(self, levy: Levy, footing: Footing, count: int, progress: Progress) -> None:
        self.levy, self.count, self.passes = levy, count, 0
        self._footing, self._progress = footing, progress
        self._size = min(_CELLS_AT_ONCE // count, _MOST_PARCELS_AT_ONCE)
        self._kept: dict[int, Array] = {}

    def __iter__(self) -> Iterator[tuple[slice, Accounts, Float[Array, "slice draws"]]]:
        """The accounts and the land are padded to one size; the slice is not."""
        parcels, done = len(self.levy.accounts.total), self.passes
        self.passes += 1
        for first in range(0, parcels, self._size):
            some = slice(first, min(first + self._size, parcels))
            accounts = self.levy.accounts.padded(some, self._size)
            land = self._kept[first] if first in self._kept else self._draw(some, accounts)
            if (first + self._size) * self.count <= _CELLS_KEPT:
                self._kept[first] = land
            yield some, accounts, land
            self._progress.update("Drawing", done * parcels + some.stop, max(done + 1, 2) * parcels)

    def _draw(self, some: slice, accounts: Accounts) -> Float[Array, "slice draws"]:
        logs = self._footing.draws[some]
        if len(logs) < self._size:
            logs = np.pad(logs, ((0, self._size - len(logs)), (0, 0)))
        return _on_footing(logs, self._footing.level, accounts)


@dataclass(frozen=True)
class Rates:
    """Each draw's neutral rate, and what the draws say of each parcel's land."""

    land_rate: Float[np.ndarray, " draws"]
    land: Float[np.ndarray, " parcels"]
    """The posterior mean, after the cap."""
    capped: Float[np.ndarray, " parcels"]
    """The share of draws in which land reaches the total."""
    converged: bool


@dataclass(frozen=True)
class Spread:
    """How the bills vary over the draws."""

    lower: Float[np.ndarray, " parcels"]
    upper: Float[np.ndarray, " parcels"]
    pays_more: Float[np.ndarray, " parcels"]
    """The probability."""
    paying_more: Int[np.ndarray, " draws"]
    change: dict[str, Float[np.ndarray, "groups draws"]]
    land: Float[np.ndarray, "classes draws"]


def neutral_rates(stream: Stream) -> Rates:
    """Search in all draws at once, one pass over the roll a step."""
    levy = stream.levy
    land, capped = np.empty((2, len(levy.accounts.total)))
    search = kernels.start(jnp.full(stream.count, float(levy.reform.rate)))
    while search.unfinished.any() and stream.passes < kernels.MAX_STEPS:
        nothing = np.zeros(stream.count)
        paid = kernels.Tally(*map(jnp.asarray, (nothing, nothing, nothing + np.inf, nothing)))
        for some, accounts, drawn in stream:
            paid = _add_tally(paid, search.rate, drawn, accounts, levy.reform.building_weight)
            if stream.passes == 1:
                land[some], capped[some] = np.asarray(_survey(drawn, accounts))[
                    :, : len(land[some])
                ]
        search = _step(search, paid, levy.target)
        if short := int((np.asarray(search.status) == Status.INADMISSIBLE).sum()):
            where = f" in {short:,} of {stream.count:,} draws of land values"
            raise levy.unreachable(float(np.min(paid.most)), where)
    converged = bool((np.asarray(search.status) == Status.CONVERGED).all())
    return Rates(np.asarray(search.rate), land, capped, converged)


def spread_of_bills(
    stream: Stream, rates: Rates, groupings: Mapping[str, Grouping], classes: Grouping
) -> Spread:
    """One pass. Changes are summed over each of `groupings`, and land over `classes`."""
    levy, count, weight = stream.levy, stream.count, stream.levy.reform.building_weight
    lower, upper, pays_more = np.empty((3, len(rates.land)))
    by_group = {by: np.zeros((len(each.names), count)) for by, each in groupings.items()}
    land, paying_more = np.zeros((len(classes.names), count)), np.zeros(count, int)
    for some, accounts, drawn in stream:
        real = slice(some.stop - some.start)
        change = np.asarray(_changes(rates.land_rate, drawn, accounts, weight))[real]
        more = change > HALF_A_CENT
        pays_more[some] = more.sum(axis=1, dtype=np.int32) / count
        paying_more += more.sum(axis=0, dtype=np.int32)
        lower[some], upper[some] = central_interval(change)
        for by, grouping in groupings.items():
            _add_by_group(by_group[by], grouping.codes[some], change)
        _add_by_group(land, classes.codes[some], np.asarray(drawn)[real])
    bills = np.clip(levy.accounts.today + np.stack([lower, upper]), 0, levy.roll.relief.ceiling)
    return Spread(bills[0], bills[1], pays_more, paying_more, by_group, land)


def _add_by_group(
    sums: Float[np.ndarray, "groups draws"],
    codes: Int[np.ndarray, " slice"],
    values: Float[np.ndarray, "slice draws"],
) -> None:
    """Only the groups in the slice are touched, so the cost does not grow with their number."""
    present, local = np.unique(codes, return_inverse=True)
    members = sparse.csc_array(
        (np.ones(len(codes), values.dtype), local, np.arange(len(codes) + 1))
    )
    sums[present] += members @ values


_step = jax.jit(kernels.step)


@jax.jit
def _on_footing(logs: Array, level: float, accounts: Accounts) -> Float[Array, "slice draws"]:
    capped = jnp.minimum(level * jnp.exp(logs), accounts.total[:, None])
    return jnp.where(accounts.drawn[:, None], capped, accounts.land[:, None])


@jax.jit
def _survey(land: Array, accounts: Accounts) -> Float[Array, "2 slice"]:
    at_total = (land >= accounts.total[:, None]) & (land > 0) & accounts.drawn[:, None]
    return jnp.stack([land.mean(axis=1), at_total.mean(axis=1, dtype=land.dtype)])


@jax.jit
def _add_tally(
    so_far: kernels.Tally, rates: Array, land: Array, accounts: Accounts, weight: float
) -> kernels.Tally:
    """A parcel at a time, which on a CPU is three times as fast as reducing the whole slice."""

    def add(paid: kernels.Tally, parcel: tuple[Array, Accounts]) -> tuple[kernels.Tally, None]:
        land, account = parcel
        base = kernels.tax_base(land, account.total, weight, account.relief)
        return paid + kernels.tally(rates, base[None], account.relief), None

    return jax.lax.scan(add, so_far, (land, accounts))[0]


@jax.jit
def _changes(rates: Array, land: Array, accounts: Accounts, weight: float) -> Array:
    """Single precision sorts far faster, and holds a change well within Monte Carlo error."""

    def one_parcel(land: Array, account: Accounts) -> Array:
        bills = kernels.bills(rates, land, account.total, weight, account.relief)
        return bills + account.fixed - account.today

    return jax.vmap(one_parcel)(land, accounts).astype(jnp.float32)
