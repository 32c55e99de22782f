"""The reform at one set of land values: each levy's factor, and the bills, at every ratio."""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxland import assessment
from jaxland.assessment.cents import HALF_A_CENT, apportion
from jaxland.assessment.levy import tally, tax_base
from jaxland.core import Status
from jaxland.core.compiling import quick_jit
from jaxland.core.padding import padded_size
from jaxland.jobs._shift.accounts import Accounts, Ledger

_FEWEST_PADDED = 2**16


@dataclass(frozen=True)
class Shift:
    """The first of the ratios is the reform's own, and the others are compared with it."""

    factors: Float[np.ndarray, "ratios reformed"]
    """What turns each reformed levy's rates into its new rates on land. NaN if nothing can."""
    changes: Float[np.ndarray, "ratios parcels"]
    """In each bill, before rounding."""
    lines: list[Float[np.ndarray, " lines"]]
    """For every levy, its payers' bills in whole cents."""
    after: Float[np.ndarray, " parcels"]
    at_cap: Bool[np.ndarray, " parcels"]
    converged: bool

    @cached_property
    def directions(self) -> Float[np.ndarray, "ratios parcels"]:
        """1 if the parcel pays more, -1 if less, and otherwise 0."""
        return np.sign(self.changes) * (np.abs(self.changes) > HALF_A_CENT)


def shift_at(ledger: Ledger, building_weights: Float[np.ndarray, " ratios"]) -> Shift:
    roll, factors, after, converged = ledger.roll, [], {}, True
    changes = np.zeros((len(building_weights), len(roll.total)))
    at_cap = np.zeros(len(roll.total), bool)
    for problem in map(ledger.problem, roll.reformed):
        levy, accounts, at = problem.levy, problem.accounts, problem.levy.parcels
        padded = accounts.padded(_size(len(at), len(roll.total)))
        found = quick_jit(_solve)(problem.target, padded, building_weights)
        solution, bills, most = jax.device_get(found)
        if solution.status[0] == Status.INADMISSIBLE:
            raise ledger.unreachable(problem, most[0])
        is_unreachable = solution.status == Status.INADMISSIBLE
        converged &= bool((is_unreachable | (solution.status == Status.CONVERGED)).all())
        factors.append(np.where(is_unreachable, np.nan, solution.value))
        exact = bills[:, : len(at)] + accounts.fixed
        for change, of_ratio in zip(changes, exact, strict=True):
            change[at] += of_ratio - accounts.today
        after[levy.name] = apportion(exact[0], levy.revenue)
        at_cap[at[after[levy.name] >= problem.ceiling]] = True
    changes[np.isnan(factors).any(axis=0)] = np.nan
    lines = [after.get(levy.name, levy.before) for levy in roll.levies]
    at_cap &= roll.total > 0
    return Shift(np.transpose(factors), changes, lines, roll.added_up(lines), at_cap, converged)


def _size(lines: int, parcels: int) -> int:
    """Halves of the roll's size, so that many levies need few programs."""
    size = padded_size(parcels, 256)
    while size >= 2 * max(lines, _FEWEST_PADDED):
        size //= 2
    return size


def _solve(target: float, accounts: Accounts, weights: Float[Array, " ratios"]) -> tuple:
    def at(weight: Array) -> tuple:
        parcels = accounts.land, accounts.total, weight, accounts.relief
        solution = assessment.neutral_rate(target, *parcels, accounts.rate)
        paid = tally(solution.value, tax_base(*parcels) * accounts.rate, accounts.relief)
        return solution, assessment.bills(solution.value, *parcels, accounts.rate), paid.most

    return jax.lax.map(at, weights)
