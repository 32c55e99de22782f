"""The summary and the tables of a shift: who pays what, by parcel, by group and by year."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxland.jobs._shared.groups import Grouping
from jaxland.jobs._shared.predicted import in_input_order, joined
from jaxland.jobs._shared.summaries import LEVEL, interval_ends, rounded
from jaxland.jobs._shift.accounts import Levy, Shift
from jaxland.jobs._shift.cents import apportion
from jaxland.jobs._shift.equalisation import Equalisation
from jaxland.jobs._shift.posterior import Rates, Spread
from jaxland.jobs._shift.roll import Treatment
from jaxland.jobs._shift.totals import Verdict

_LABELS = {"parcel_id": "str", "use": "str", "neighborhood": "str"}


@dataclass(frozen=True)
class ShiftPosterior:
    """What a run adds to a shift."""

    equalised: Equalisation
    totals: Verdict
    rates: Rates
    spread: Spread
    devices: int

    @property
    def notes(self) -> list[str]:
        return [*self.equalised.notes, self.totals.note]


@dataclass(frozen=True)
class Findings:
    levy: Levy
    land: Float[np.ndarray, " parcels"]
    shift: Shift
    groupings: Mapping[str, Grouping]
    posterior: ShiftPosterior | None

    @property
    def treatments(self) -> list[Treatment]:
        found = list(self.levy.treatments)
        if self.posterior:
            often, finding = self.posterior.rates.capped > 0.5, "land above the total in most draws"
            found.append(Treatment("land_capped", often, finding, "capped at the total"))
            if self.posterior.totals.used:
                empty = self.levy.accounts.drawn & self.levy.roll.is_vacant
                found.append(Treatment("vacant", empty, "no building", "the total is all land"))
        ceiling = np.asarray(self.levy.roll.relief.ceiling)
        at_cap = (self.shift.after >= ceiling) & (self.levy.roll.total > 0)
        return [
            *found,
            Treatment("bill_capped", at_cap, "a bill at its cap", "others pay the rest"),
        ]

    def summary(self) -> dict[str, Any]:
        roll, shift, table = self.levy.roll, self.shift, self.levy.roll.table
        exempt = int((table.excluded["rule"] == "exempt").sum())
        summary = {
            "rows": table.counts | {"exempt": exempt, "repeated_id": len(roll.repeated)},
            "revenue": roll.revenue,
            "revenue_after": round(float(shift.after.sum()), 2),
            "current_rate": self.levy.reform.rate,
            "land_rate": shift.land_rate,
            "building_rate": shift.land_rate * self.levy.reform.building_weight,
            "land_value": self.land.sum(),
            "total_value": roll.total.sum(),
            "parcels_paying_more": (shift.direction > 0).sum(),
            "parcels_paying_less": (shift.direction < 0).sum(),
            "median_change": np.median(shift.after - roll.before),
            "treatments": {
                each.name: {
                    "parcels": each.parcels.sum(),
                    "found": each.finding,
                    "done": each.action,
                }
                for each in self.treatments
            },
        }
        summary |= self._uncertainty(self.posterior) if self.posterior else {}
        return {"headline": _headline(summary)} | summary

    def tables(self) -> dict[str, pd.DataFrame]:
        groups = [self._groups(by, grouping) for by, grouping in self.groupings.items()]
        years = self._phase_in()
        return {
            "parcels": self._parcels(years),
            "groups": pd.concat(groups, ignore_index=True),
            "years": self._years(years),
            "excluded": self.levy.roll.table.excluded.reset_index(drop=True),
        }

    def _uncertainty(self, posterior: ShiftPosterior) -> dict[str, Any]:
        rates, spread, equalised = posterior.rates, posterior.spread, posterior.equalised
        return {
            "level": LEVEL,
            "draws": len(rates.land_rate),
            "passes": rates.passes + 1,
            **interval_ends("land_rate", rates.land_rate),
            **interval_ends("building_rate", rates.land_rate * self.levy.reform.building_weight),
            **interval_ends("land_value", spread.land.sum(axis=0)),
            **interval_ends("parcels_paying_more", spread.paying_more),
            "parcels_paying_more_mean": spread.paying_more.mean(),
            "parcels_in_doubt": ((spread.pays_more > 0.1) & (spread.pays_more < 0.9)).sum(),
            "footing": {
                "assessment_level": equalised.level,
                "level_estimated_from": equalised.level_from,
                "year": equalised.year,
                "parcels_valued": self.levy.accounts.drawn.sum(),
                "parcels_capped_per_draw": rates.capped.sum(),
                "totals_used": posterior.totals.used,
                "totals_rise_with_land": posterior.totals.rise,
                "notes": posterior.notes,
            },
        }

    def _phase_in(self) -> list[Float[np.ndarray, " parcels"]]:
        """Each year's bills: equation 4. A blend of two neutral sets of bills is neutral."""
        roll, after, years = self.levy.roll, self.shift.after, self.levy.reform.phase_in
        blends = (roll.before + year / years * (after - roll.before) for year in range(1, years))
        return [*(apportion(blend, roll.revenue) for blend in blends), after]

    def _parcels(self, years: list[Float[np.ndarray, " parcels"]]) -> pd.DataFrame:
        roll, after, table = self.levy.roll, self.shift.after, self.levy.roll.table
        columns = {
            "land_value": np.where(self.levy.accounts.held, np.nan, self.land),
            "total_value": roll.total,
            "bill_before": roll.before,
            "bill_after": after,
            "change": np.round(after - roll.before, 2),
        }
        if self.posterior:
            spread = self.posterior.spread
            columns["bill_after_lower"] = np.round(spread.lower, 2)
            columns["bill_after_upper"] = np.round(spread.upper, 2)
            columns["probability_pays_more"] = spread.pays_more
        columns |= {f"bill_year_{year}": bills for year, bills in enumerate(years[:-1], start=1)}
        known = table.frame.reindex(columns=[*_LABELS, "longitude", "latitude"]).astype(_LABELS)
        parcels = in_input_order(known.assign(**columns, note=self._notes()), table)
        exempt = table.excluded.index[table.excluded["rule"] == "exempt"]
        # A parcel's bill stands on its first row alone, so that the column adds up to the revenue.
        unbilled = exempt.union(table.repeats.index)
        parcels.loc[unbilled, [name for name in columns if not name.endswith("_value")]] = 0
        parcels.insert(0, "row", table.row_numbers)
        return parcels

    def _notes(self) -> np.ndarray:
        notes = np.full(len(self.land), "", object)
        if self.posterior:
            notes[:] = self.posterior.equalised.draws.reasons
        for each in self.treatments:
            marked = notes[each.parcels]
            notes[each.parcels] = joined(marked, np.full(len(marked), each.finding))
        return notes

    def _groups(self, by: str, grouping: Grouping) -> pd.DataFrame:
        before, after, direction = self.levy.roll.before, self.shift.after, self.shift.direction
        columns = {"paying_more": direction > 0, "paying_less": direction < 0}
        columns |= {"bill_before": before, "bill_after": after, "change": after - before}
        grouped = pd.DataFrame(columns).groupby(grouping.codes)
        table = grouped.sum().round(2).assign(median_change=grouped["change"].median())
        if self.posterior:
            ends = interval_ends("change", self.posterior.spread.change[by])
            table = table.assign(**ends).round(2)
        labels = pd.DataFrame({"by": by, "group": grouping.names, "parcels": grouping.sizes})
        return pd.concat([labels, table], axis=1)

    def _years(self, years: list[Float[np.ndarray, " parcels"]]) -> pd.DataFrame:
        reform, year = self.levy.reform, np.arange(1, len(years) + 1)
        share, columns = year / len(years), {}
        for name, weight in ("land_rate", 1), ("building_rate", reform.building_weight):
            old = (1 - share) * reform.rate
            columns[name] = old + share * weight * self.shift.land_rate
            if self.posterior:
                new = np.outer(share * weight, self.posterior.rates.land_rate)
                columns |= interval_ends(name, old[:, None] + new)
        return pd.DataFrame({"year": year, **columns, "revenue": np.sum(years, axis=1).round(2)})


def _headline(summary: dict[str, Any]) -> str:
    land, building = summary["land_rate"], summary["building_rate"]
    revenue, span = rounded(summary["revenue"]), ""
    if "level" in summary:
        ends = f"{summary['land_rate_lower']:.2%} to {summary['land_rate_upper']:.2%}"
        span = f" ({LEVEL:.0%} interval: {ends})"
    rest = f"buildings at {building:.2%}" if building else "buildings not at all"
    return (
        f"Taxing land at {land:.2%}{span} and {rest} brings in {revenue}, as today. "
        f"Of {summary['rows']['used']:,} taxable parcels, {summary['parcels_paying_more']:,} pay "
        f"more and {summary['parcels_paying_less']:,} pay less."
    )
