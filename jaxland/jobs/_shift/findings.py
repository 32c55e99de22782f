"""The summary and the tables of a shift: who pays what, by parcel, by group and by year."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxland.assessment.cents import apportion
from jaxland.errors import some
from jaxland.jobs._shared.groups import Grouping
from jaxland.jobs._shared.predicted import in_input_order, joined
from jaxland.jobs._shared.summaries import LEVEL, interval_ends, rounded
from jaxland.jobs._shift.accounts import Ledger
from jaxland.jobs._shift.equalisation import Equalisation
from jaxland.jobs._shift.gains import compared_groups, group_table
from jaxland.jobs._shift.posterior import Rates, Spread
from jaxland.jobs._shift.rates import Averages, levy_bills, levy_summary, levy_table
from jaxland.jobs._shift.roll import Treatment
from jaxland.jobs._shift.solving import Shift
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
    ledger: Ledger
    ratios: list[float]
    shift: Shift
    groupings: Mapping[str, Grouping]
    posterior: ShiftPosterior | None

    @cached_property
    def averages(self) -> Averages:
        return Averages.of(self.ledger)

    @property
    def rates(self) -> dict[str, Any]:
        return self.averages.after(self.shift.factors[0], self.ledger.reform.building_weight)

    @property
    def drawn_rates(self) -> dict[str, Float[np.ndarray, " draws"]]:
        if not self.posterior:
            return {}
        return self.averages.after(self.posterior.rates.factors, self.ledger.reform.building_weight)

    @cached_property
    def treatments(self) -> list[Treatment]:
        found = list(self.ledger.treatments)
        if self.posterior:
            often, finding = self.posterior.rates.capped > 0.5, "land probably above the total"
            found.append(Treatment("land_capped", often, finding, "capped at the total"))
            if self.posterior.totals.used:
                empty = self.ledger.drawn & self.ledger.roll.is_vacant
                found.append(Treatment("vacant", empty, "no building", "the total is all land"))
        at_cap = self.shift.at_cap
        return [
            *found,
            Treatment("bill_capped", at_cap, "a bill at its cap", "others pay the rest"),
        ]

    def summary(self) -> dict[str, Any]:
        roll, shift, table = self.ledger.roll, self.shift, self.ledger.roll.table
        exempt = int((table.excluded["rule"] == "exempt").sum())
        summary = {
            "rows": table.counts | {"exempt": exempt, "repeated_id": len(roll.repeated)},
            "revenue": roll.revenue,
            "revenue_after": round(float(shift.after.sum()), 2),
            "current_rate": self.ledger.reform.rate or self.averages.total.at(1.0),
            **self.rates,
            "land_value": self.ledger.land.sum(),
            "total_value": roll.total.sum(),
            "parcels_paying_more": (shift.directions[0] > 0).sum(),
            "parcels_paying_less": (shift.directions[0] < 0).sum(),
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
        development = self._group_tables["development"].set_index("group")
        summary["development"] = development[["parcels", "bill_before", "bill_after"]].to_dict(
            "index"
        )
        summary |= {"levies": levy_summary(roll, shift)} if roll.schedule else {}
        summary |= self._uncertainty(self.posterior) if self.posterior else {}
        return {"headline": _headline(summary)} | summary

    def tables(self) -> dict[str, pd.DataFrame]:
        roll, years = self.ledger.roll, self._phase_in()
        tables = {
            "parcels": self._parcels(years),
            "groups": pd.concat(self._group_tables.values(), ignore_index=True),
            "years": self._years(years),
            "excluded": roll.table.excluded.reset_index(drop=True),
        }
        if roll.schedule:
            draws = self.posterior.rates.factors if self.posterior else None
            tables["levies"] = levy_table(self.ledger, roll.schedule.rows, self.shift, draws)
            tables["levy_bills"] = levy_bills(roll, self.shift, tables["parcels"])
        if len(self.ratios) > 1:
            by_group = compared_groups(roll, self.shift, self.ratios, self.groupings)
            tables |= {"comparison": self._comparison(), "comparison_groups": by_group}
        return tables

    def _comparison(self) -> pd.DataFrame:
        ratios, shift = np.array(self.ratios, float), self.shift
        unless_unreachable = np.where(np.isnan(shift.factors).any(axis=1), np.nan, 1)
        return pd.DataFrame(
            {"ratio": ratios} | self.averages.after(shift.factors, 1 / ratios)
        ).assign(
            parcels_paying_more=(shift.directions > 0).sum(axis=1) * unless_unreachable,
            parcels_paying_less=(shift.directions < 0).sum(axis=1) * unless_unreachable,
            median_change=np.median(shift.changes, axis=1).round(2),
        )

    def _uncertainty(self, posterior: ShiftPosterior) -> dict[str, Any]:
        rates, spread, equalised = posterior.rates, posterior.spread, posterior.equalised
        return {
            "level": LEVEL,
            "draws": len(rates.factors),
            "passes": rates.passes + 1,
            **interval_ends("land_rate", self.drawn_rates["land_rate"]),
            **interval_ends("building_rate", self.drawn_rates["building_rate"]),
            **interval_ends("land_value", spread.land.sum(axis=0)),
            **interval_ends("parcels_paying_more", spread.paying_more),
            "parcels_paying_more_mean": spread.paying_more.mean(),
            "parcels_in_doubt": ((spread.pays_more > 0.1) & (spread.pays_more < 0.9)).sum(),
            "footing": {
                "assessment_level": equalised.level,
                "level_estimated_from": equalised.level_from,
                "year": equalised.year,
                "parcels_valued": self.ledger.drawn.sum(),
                "parcels_capped_per_draw": rates.capped.sum(),
                "totals_used": posterior.totals.used,
                "totals_rise_with_land": posterior.totals.rise,
                "notes": posterior.notes,
            },
        }

    def _phase_in(self) -> list[Float[np.ndarray, " parcels"]]:
        """Each year's bills: equation 4. A blend of two neutral sets of bills is neutral."""
        roll, years = self.ledger.roll, self.ledger.reform.phase_in

        def blended(share: float) -> Float[np.ndarray, " parcels"]:
            return roll.added_up(
                apportion(levy.before + share * (after - levy.before), levy.revenue)
                for levy, after in zip(roll.levies, self.shift.lines, strict=True)
            )

        return [*(blended(year / years) for year in range(1, years)), self.shift.after]

    def _parcels(self, years: list[Float[np.ndarray, " parcels"]]) -> pd.DataFrame:
        roll, after, table = self.ledger.roll, self.shift.after, self.ledger.roll.table
        columns = {
            "land_value": np.where(self.ledger.held, np.nan, self.ledger.land),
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
        notes = np.full(len(self.ledger.land), "", object)
        if self.posterior:
            notes[:] = self.posterior.equalised.draws.reasons
        for each in self.treatments:
            marked = notes[each.parcels]
            notes[each.parcels] = joined(marked, np.full(len(marked), each.finding))
        return notes

    @cached_property
    def _group_tables(self) -> dict[str, pd.DataFrame]:
        bills, tables = (self.ledger.roll.before, self.shift.after, self.shift.directions[0]), {}
        for by, grouping in self.groupings.items():
            tables[by] = group_table(by, grouping, *bills)
            if self.posterior:
                ends = interval_ends("change", self.posterior.spread.change[by])
                tables[by] = tables[by].assign(**ends).round(2)
        return tables

    def _years(self, years: list[Float[np.ndarray, " parcels"]]) -> pd.DataFrame:
        year, columns = np.arange(1, len(years) + 1), {}
        share = year / len(years)
        for name, today in self.averages.after(np.ones(1), 1.0).items():
            old = (1 - share) * today
            columns[name] = old + share * self.rates[name]
            if self.posterior:
                columns |= interval_ends(
                    name, old[:, None] + np.outer(share, self.drawn_rates[name])
                )
        return pd.DataFrame({"year": year, **columns, "revenue": np.sum(years, axis=1).round(2)})


def _headline(summary: dict[str, Any]) -> str:
    land, building = summary["land_rate"], summary["building_rate"]
    revenue, span = rounded(summary["revenue"]), ""
    if "level" in summary:
        ends = f"{summary['land_rate_lower']:.2%} to {summary['land_rate_upper']:.2%}"
        span = f" ({LEVEL:.0%} interval: {ends})"
    rest = f"buildings at {building:.2%}" if building else "buildings not at all"
    rates = f"Taxing land at {land:.2%}{span} and {rest} brings in {revenue}, as today."
    if levies := summary.get("levies"):
        moved = [name for name, each in levies.items() if each["reformed"]]
        named = some([repr(name) for name in moved], 3)
        which = named if len(moved) < len(levies) else "every levy"
        rates = (
            f"With {which} shifted, land is taxed at {land:.2%}{span} and {rest}, on average over "
            f"all levies. Each raises what it does today, and together {revenue}."
        )
    return f"{rates} {_who_pays(summary)}"


def _who_pays(summary: dict[str, Any]) -> str:
    """The count at the mean land values need not lie among the counts of the draws."""
    text = (
        f"Of {summary['rows']['used']:,} taxable parcels, {summary['parcels_paying_more']:,} pay "
        f"more and {summary['parcels_paying_less']:,} pay less"
    )
    if "level" in summary:
        lower, upper = (summary[f"parcels_paying_more_{end}"] for end in ("lower", "upper"))
        text += (
            f" on the estimated land values. On the true ones, {lower:,.0f} to {upper:,.0f} would "
            "probably pay more"
        )
    if held := summary["treatments"]["no_land_value"]["parcels"]:
        text += f". Today's bill is kept for {held:,} with no land value"
    return f"{text}."
