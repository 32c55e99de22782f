"""The reform in every joint draw of land values.

A draw's rate depends on every parcel, so the roll is passed over at least twice: for the rates,
then for the bills. Credits and caps add a pass over each levy's parcels for each further step of
its search. Each pass is a checkpoint.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse

from jaxland.assessment import levy as kernels
from jaxland.assessment.cents import HALF_A_CENT
from jaxland.core import Status
from jaxland.jobs._shared.groups import Grouping
from jaxland.jobs._shared.summaries import central_interval
from jaxland.jobs._shift.accounts import Accounts, Ledger, Problem
from jaxland.jobs._shift.stream import Block, Stream
from jaxland.runs.checkpoints import resumable

_LEVIES_AT_ONCE = 64


@dataclass(frozen=True)
class Rates:
    """Each draw's neutral rates, and what the draws say of each parcel's land."""

    factors: Float[np.ndarray, "draws reformed"]
    share: Float[np.ndarray, " parcels"]
    """The posterior mean of land's share of the total, where land is drawn."""
    capped: Float[np.ndarray, " parcels"]
    """The share of draws in which the run's land value is cut to the total."""
    passes: int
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


def neutral_rates(ledger: Ledger, stream: Stream) -> Rates:
    """Search in all draws at once, one pass a step. `stream` has the levies side by side."""
    levies, weight, task = ledger.roll.reformed, ledger.reform.building_weight, "Finding the rates"
    bases, share, capped = resumable(
        stream.progress, task, _scan, task, stream, weight, len(levies)
    )
    found = [
        _search(ledger, ledger.problem(levy), base, stream)
        for levy, base in zip(levies, bases, strict=True)
    ]
    factors, passes, converged = zip(*found, strict=True)
    return Rates(np.transpose(factors), share, capped, max(passes), all(converged))


def spread_of_bills(
    stream: Stream,
    terms: tuple[Float[np.ndarray, "draws reformed"], float],
    most: Float[np.ndarray, " parcels"],
    groupings: Mapping[str, Grouping],
    classes: Grouping,
) -> Spread:
    """One pass, at the factors and the building weight in `terms`. No bill is above `most`.

    Changes are summed over each of `groupings`, and land over `classes`.
    """
    task, terms = "Working out the bills", (np.ascontiguousarray(terms[0].T), terms[1])
    found = resumable(stream.progress, task, _spread, task, stream, terms, groupings, classes)
    lower, upper = np.clip(stream.accounts.today + np.stack([found.lower, found.upper]), 0, most)
    return replace(found, lower=lower, upper=upper)


def _search(
    ledger: Ledger, problem: Problem, base: Float[np.ndarray, " draws"], whole: Stream
) -> tuple[Float[np.ndarray, " draws"], int, bool]:
    """One levy's factors, the passes taken, and whether the search converged."""
    is_proportional = not np.any(problem.accounts.relief.credit) and np.isinf(problem.ceiling).all()
    if is_proportional and base.all():
        return problem.target / base, 1, bool(np.isfinite(base).all())
    stream = replace(whole, accounts=problem.accounts, parcels=problem.levy.parcels)
    search = kernels.start(jnp.asarray(problem.target / np.where(base > 0, base, 1)))
    passes, task, weight = 1, "Meeting credits and caps", ledger.reform.building_weight
    while search.unfinished.any() and passes < kernels.MAX_STEPS:
        paid = resumable(stream.progress, task, _tally, task, stream, search.rate, weight)
        search, passes = _step(search, paid, problem.target), passes + 1
        if short := int((np.asarray(search.status) == Status.INADMISSIBLE).sum()):
            where = f" in {short:,} of {len(base):,} draws of land values"
            raise ledger.unreachable(problem, float(np.min(paid.most)), where)
    converged = bool((np.asarray(search.status) == Status.CONVERGED).all())
    return np.asarray(search.rate), passes, converged


def _scan(task: str, stream: Stream, weight: float, levies: int) -> tuple[np.ndarray, ...]:
    """Each levy's base by draw; each parcel's mean share of land, and how often it is capped."""
    base = np.zeros((levies, stream.draws.count))
    share, capped = np.empty((2, len(stream.accounts.total)))
    for some in np.array_split(np.arange(levies), -(-levies // _LEVIES_AT_ONCE)):
        for rows, (bases, *by_parcel) in stream.map(task, _scan_block, weight, some):
            base[some] += bases.sum(axis=0)
            share[rows], capped[rows] = (each.ravel()[: len(rows)] for each in by_parcel)
    can_be_capped = stream.accounts.drawn & (stream.accounts.total > 0)
    return base, share, capped * can_be_capped * (not stream.split.uses_totals)


def _tally(task: str, stream: Stream, rates: Array, weight: float) -> kernels.Tally:
    paid = _nothing(rates)
    for _, blocks in stream.map(task, _tally_block, rates, weight):
        sums = jax.tree.map(partial(np.sum, axis=0), blocks)
        paid += replace(sums, slack=blocks.slack.min(axis=0))
    return paid


def _spread(
    task: str, stream: Stream, terms: tuple, groupings: Mapping[str, Grouping], classes: Grouping
) -> Spread:
    """Here the intervals are those of the changes."""
    count, (lower, upper, pays_more) = stream.draws.count, np.empty((3, len(classes.codes)))
    by_group = {by: np.zeros((len(each.names), count)) for by, each in groupings.items()}
    land, paying_more = np.zeros((len(classes.names), count)), np.zeros(count, int)
    for rows, blocks in stream.map(task, _bill_block, *terms):
        change, drawn = (each.reshape(-1, count)[: len(rows)] for each in blocks)
        more = (change > HALF_A_CENT).view(np.uint8)
        pays_more[rows] = more.sum(axis=1, dtype=np.uint16) / count
        paying_more += more.sum(axis=0, dtype=np.uint32)
        lower[rows], upper[rows] = central_interval(change)
        for by, grouping in groupings.items():
            _add_by_group(by_group[by], grouping.codes[rows], change)
        _add_by_group(land, classes.codes[rows], drawn)
    return Spread(lower, upper, pays_more, paying_more, by_group, land)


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


def _nothing(rates: Array) -> kernels.Tally:
    zero = jnp.zeros_like(rates)
    return kernels.Tally(zero, zero, zero + jnp.inf, zero)


def _bases(block: Block, weight: float) -> Float[Array, "parcels draws"]:
    def of_parcel(land: Array, account: Accounts) -> Array:
        base = kernels.tax_base(land, account.total, weight, account.relief)
        return jnp.where(account.held, 0, base)

    return jax.vmap(of_parcel)(block.land, block.accounts)


def _scan_block(
    block: Block, weight: float, levies: Int[Array, " some"]
) -> tuple[Array, Array, Array]:
    """Sums are written as products, which on a CPU are several times as fast."""
    own, draws = block.accounts, block.share.shape[1]
    rates = jnp.where(own.levy == levies[:, None, None], own.rate, 0).sum(axis=-1)
    by_draw = partial(jnp.matmul, rates, precision="highest")

    def mean(values: Array) -> Array:
        return jnp.matmul(values, jnp.ones(draws, block.share.dtype), precision="highest") / draws

    return by_draw(_bases(block, weight)), mean(block.share), mean(block.share >= 1)


def _tally_block(block: Block, rates: Array, weight: float) -> kernels.Tally:
    """A parcel at a time, which on a CPU is three times as fast as reducing the whole block."""

    def add(paid: kernels.Tally, parcel: tuple) -> tuple[kernels.Tally, None]:
        base, relief = parcel
        return paid + kernels.tally(rates, base[None], relief), None

    bases = block.accounts.rate[:, None] * _bases(block, weight)
    return jax.lax.scan(add, _nothing(rates), (bases, block.accounts.relief))[0]


def _bill_block(
    block: Block, factors: Float[Array, "reformed draws"], weight: float
) -> tuple[Array, Array]:
    """Single precision sorts far faster, and holds a change well within Monte Carlo error."""

    def change(base: Array, own: Accounts) -> Array:
        credit, ceiling = jnp.asarray(own.relief.credit), jnp.asarray(own.relief.ceiling)
        bill = own.fixed - own.today
        for slot, levy in enumerate(jnp.asarray(own.levy)):
            limits = kernels.Relief(credit=credit[slot], ceiling=ceiling[slot])
            bill += kernels.charged(factors[levy], own.rate[slot] * base, limits)
        return jnp.asarray(bill)

    changes = jax.vmap(change)(_bases(block, weight), block.accounts)
    return changes.astype(jnp.float32), block.land.astype(jnp.float32)
