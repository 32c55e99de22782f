"""The roll as the kernels take it, and the bills at one set of land values."""

from dataclasses import dataclass, replace
from typing import Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxland import assessment
from jaxland.assessment.levy import tally, tax_base
from jaxland.core import Status
from jaxland.core.padding import pad_to, padded_size
from jaxland.errors import InputError
from jaxland.jobs._shift.cents import HALF_A_CENT, apportion
from jaxland.jobs._shift.equalisation import Equalisation
from jaxland.jobs._shift.roll import Roll, Treatment
from jaxland.jobs._shift.rules import Reform


class Accounts(eqx.Module):
    """One entry for each taxable parcel. Zeros throughout make a parcel that pays nothing."""

    total: Float[np.ndarray, " parcels"]
    land: Float[np.ndarray, " parcels"]
    """Used unless the parcel's land is `drawn`."""
    drawn: Bool[np.ndarray, " parcels"]
    held: Bool[np.ndarray, " parcels"]
    """Its land value is unknown, so it keeps today's bill: `fixed`."""
    fixed: Float[np.ndarray, " parcels"]
    today: Float[np.ndarray, " parcels"]
    """What an unrounded bill is compared with, to tell whether it has changed."""
    relief: assessment.Relief

    def padded(self, some: slice, size: int) -> Self:
        return jax.tree.map(lambda leaf: pad_to(leaf[some], size), self)


@dataclass(frozen=True)
class Levy:
    """The reform's problem: which rate makes these accounts raise `target`."""

    roll: Roll
    reform: Reform
    accounts: Accounts
    target: float
    """The revenue, less the fixed bills."""
    treatments: list[Treatment]

    def unreachable(self, most: float, where: str = "") -> InputError:
        """`most` is what the accounts raise at a rate without bound."""
        caps = " and ".join(f"--{name} {cap:g}" for name, cap in self.reform.caps.items())
        cause, cure = f"With {caps}, bills", "Raise a cap"
        if most == 0 or not caps:
            cause, cure = (
                "Too little is left to tax: bills",
                "Lower the relief, or tax buildings too",
            )
        return InputError(
            f"No rate raises today's revenue of {self.roll.revenue:,.2f}{where}. {cause} come to "
            f"at most {most + self.accounts.fixed.sum():,.2f}. {cure}."
        )


@dataclass(frozen=True)
class Shift:
    """The reform at one set of land values."""

    land_rate: float
    after: Float[np.ndarray, " parcels"]
    """Bills in whole cents."""
    direction: Float[np.ndarray, " parcels"]
    """1 if the parcel pays more, -1 if less, and otherwise 0."""
    converged: bool


def build_levy(roll: Roll, reform: Reform, equalised: Equalisation | None, cap_land: bool) -> Levy:
    """Settle where each parcel's land value comes from: the run, else the roll, else nowhere."""
    recorded, total = roll.recorded_land, roll.total
    drawn = np.zeros(len(total), bool) if equalised is None else equalised.draws.reasons == ""
    held = ~drawn & np.isnan(recorded)
    if held.all():
        raise InputError(
            f"{roll.table.name} has no land values. Name them with --column land_value=THEIRS, or "
            "estimate them with jaxland value and give its folder as --run."
        )
    own, capped = ~drawn & ~held, cap_land or equalised is not None
    land = np.where(own, np.minimum(recorded, total) if capped else recorded, 0)
    fixed = np.where(held, np.minimum(roll.before, roll.relief.ceiling), 0)
    ceiling = np.where(held, 0, roll.relief.ceiling)
    today, relief = np.where(held, roll.before, roll.owed), replace(roll.relief, ceiling=ceiling)
    accounts = Accounts(total, land, drawn, held, fixed, today, relief)

    # Aiming at the unrounded revenue leaves every bill as it is when nothing is reformed.
    target = roll.owed.sum() - fixed.sum()
    if 0 < target - ceiling.sum() < 2 * HALF_A_CENT and roll.revenue < roll.owed.sum():
        target = roll.revenue - fixed.sum()
    above = "capped at the total" if capped else "used as recorded; --cap-land would cap it"
    treatments = [
        Treatment(
            "not_valued",
            own & (equalised is not None),
            "no value from the run",
            "the roll's land value is used",
        ),
        Treatment("no_land_value", held, "no land value", "today's bill is kept"),
        Treatment(
            "zero_land", own & (recorded == 0), "a land value of zero", "taxed as all building"
        ),
        Treatment("land_above_total", own & (recorded > total), "land above the total", above),
    ]
    if target < HALF_A_CENT:
        raise InputError(
            f"In {roll.table.name}, no parcel that pays tax today has a land value. Check its "
            "land_value column, or with --run its lot sizes."
        )
    return Levy(roll, reform, accounts, float(target), roll.treatments + treatments)


def shift_at(levy: Levy, land: Float[np.ndarray, " parcels"]) -> Shift:
    """The neutral rate and the bills, if these are the land values."""
    count, roll = len(land), levy.roll
    accounts = replace(levy.accounts, land=land).padded(slice(None), padded_size(count, 256))
    weight = levy.reform.building_weight
    solution, bills, most = jax.device_get(_solve(levy.target, accounts, weight))
    if solution.status == Status.INADMISSIBLE:
        raise levy.unreachable(most)
    exact = bills[:count] + levy.accounts.fixed
    change = exact - levy.accounts.today
    direction = np.sign(change) * (np.abs(change) > HALF_A_CENT)
    converged = bool(solution.status == Status.CONVERGED)
    return Shift(float(solution.value), apportion(exact, roll.revenue), direction, converged)


@jax.jit
def _solve(target: float, accounts: Accounts, weight: float) -> tuple:
    parcels = accounts.land, accounts.total, weight, accounts.relief
    solution = assessment.neutral_rate(target, *parcels)
    paid = tally(solution.value, tax_base(*parcels), accounts.relief)
    return solution, assessment.bills(solution.value, *parcels), paid.most
