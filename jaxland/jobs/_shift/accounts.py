"""The roll as the kernels take it: each levy's accounts, with its part of the relief."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxland.assessment import Relief
from jaxland.assessment.cents import HALF_A_CENT, whole_cents
from jaxland.core.padding import pad_to
from jaxland.errors import InputError
from jaxland.jobs._shift.equalisation import Equalisation
from jaxland.jobs._shift.roll import Levy, Roll, Treatment
from jaxland.jobs._shift.rules import Reform


class Accounts(eqx.Module):
    """One entry for each of some parcels. Zeros throughout make a parcel that pays nothing.

    In the accounts of several levies, `levy`, `rate`, the credit and the ceiling have a second
    axis, with a slot for each levy that a parcel pays.
    """

    total: Float[np.ndarray, " parcels"]
    land: Float[np.ndarray, " parcels"]
    """Used unless the parcel's land is `drawn`."""
    drawn: Bool[np.ndarray, " parcels"]
    held: Bool[np.ndarray, " parcels"]
    """Its land value is unknown, so it keeps today's bill: `fixed`."""
    fixed: Float[np.ndarray, " parcels"]
    today: Float[np.ndarray, " parcels"]
    """What an unrounded bill is compared with, to tell whether it has changed."""
    rate: Float[np.ndarray, "parcels *slots"]
    """Today's. The levy's factor makes it the new rate on land."""
    relief: Relief
    levy: Int[np.ndarray, "parcels slots"] | None = None
    """A position among the reformed levies."""

    def padded(self, size: int) -> Self:
        return jax.tree.map(lambda leaf: pad_to(leaf, size), self)


class Problem(NamedTuple):
    """Which factor makes one levy's accounts raise `target`: its revenue, less the fixed bills."""

    levy: Levy
    accounts: Accounts
    target: float
    ceiling: Float[np.ndarray, " lines"]
    """On fixed bills too."""


@dataclass(frozen=True)
class Ledger:
    """A roll under a reform. `land`, `drawn` and `held` are as in `Accounts`."""

    roll: Roll
    reform: Reform
    land: Float[np.ndarray, " parcels"]
    drawn: Bool[np.ndarray, " parcels"]
    held: Bool[np.ndarray, " parcels"]
    treatments: list[Treatment]

    def problem(self, levy: Levy) -> Problem:
        """Caps are shared among all of a parcel's levies, and a new credit among the reformed."""
        roll, at = self.roll, levy.parcels
        share, total, held = levy.rate / roll.rate[at], roll.total[at], self.held[at]
        owed, ceiling = share * roll.owed[at], _ceiling(self.reform, total, share, levy.before)
        fixed = np.where(held, np.minimum(levy.before, ceiling), 0)
        credit = share * roll.credit[at]
        if self.reform.credit:
            credit += self.reform.credit * (levy.rate / roll.reformed_rate[at])
        relief = self._relief(at, credit, np.where(held, 0, ceiling))
        bills = fixed, np.where(held, levy.before, owed), levy.rate, relief
        accounts = Accounts(total, self.land[at], self.drawn[at], held, *bills)
        # Aiming at the unrounded revenue leaves every bill as it is when nothing is reformed.
        target = owed.sum() - fixed.sum()
        if 0 < target - np.sum(relief.ceiling) < 2 * HALF_A_CENT and levy.revenue < owed.sum():
            target = levy.revenue - fixed.sum()
        if target < HALF_A_CENT:
            what = f"the levy {levy.name!r}" if levy.name else "tax"
            raise InputError(
                f"In {roll.table.name}, no parcel that pays {what} today has a land value. Check "
                "its land_value column, or with --run its lot sizes."
            )
        return Problem(levy, accounts, float(target), ceiling)

    def side_by_side(self) -> tuple[Accounts, Float[np.ndarray, " parcels"]]:
        """The whole roll's accounts with every reformed levy, and the most that a bill can be."""
        count, reformed = len(self.land), self.roll.reformed
        slots = np.bincount(np.concatenate([levy.parcels for levy in reformed])).max()
        rate, credit, ceiling = np.zeros((3, count, slots))
        which, filled = np.zeros((count, slots), np.int32), np.zeros(count, int)
        fixed, most = self.roll.unreformed_bills, self.roll.unreformed_bills
        today = fixed.copy()
        for number, problem in enumerate(map(self.problem, reformed)):
            at, own = problem.levy.parcels, problem.accounts
            slot = at, filled[at]
            which[slot], rate[slot] = number, own.rate
            credit[slot], ceiling[slot] = own.relief.credit, own.relief.ceiling
            filled[at] += 1
            fixed[at] += own.fixed
            today[at] += own.today
            most[at] += problem.ceiling
        bills = fixed, today, rate, self._relief(slice(None), credit, ceiling), which
        return Accounts(self.roll.total, self.land, self.drawn, self.held, *bills), most

    def unreachable(self, problem: Problem, most: float, where: str = "") -> InputError:
        """`most` is what the accounts raise at a rate without bound."""
        caps = " and ".join(f"--{name} {cap:g}" for name, cap in self.reform.caps.items())
        cause, cure, levy = f"With {caps}, bills", "Raise a cap", problem.levy
        if most == 0 or not caps:
            cause, cure = (
                "Too little is left to tax: bills",
                "Lower the relief, or tax buildings too",
            )
        where = f" for the levy {levy.name!r}{where}" if levy.name else where
        return InputError(
            f"No rate raises today's revenue of {levy.revenue:,.2f}{where}. {cause} come to "
            f"at most {most + problem.accounts.fixed.sum():,.2f}. {cure}."
        )

    def _relief(self, at: np.ndarray | slice, credit: np.ndarray, ceiling: np.ndarray) -> Relief:
        abated_share = np.full(len(credit), float(self.reform.abated_share))
        exemption = self.roll.exemption[at] + self.reform.exemption
        return Relief(self.roll.abatement[at], abated_share, exemption, credit, ceiling)


def open_ledger(
    roll: Roll, reform: Reform, equalised: Equalisation | None, cap_land: bool
) -> Ledger:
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
    return Ledger(roll, reform, land, drawn, held, roll.treatments + treatments)


def _ceiling(
    reform: Reform,
    total: Float[np.ndarray, " lines"],
    share: Float[np.ndarray, " lines"],
    before: Float[np.ndarray, " lines"],
) -> Float[np.ndarray, " lines"]:
    """In whole cents, so that rounding a bill never takes it over."""
    ceiling = np.full(len(total), np.inf)
    if reform.max_bill is not None:
        ceiling = reform.max_bill * share
    if reform.max_share is not None:
        ceiling = np.minimum(ceiling, reform.max_share * total * share)
    if reform.max_increase is not None:
        ceiling = np.minimum(ceiling, (1 + reform.max_increase) * before)
    return whole_cents(ceiling) / 100 if reform.caps else ceiling
