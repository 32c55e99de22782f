"""The tables of who pays after a shift: by levy, by group, and at other ratios."""

import math

from jaxland.report.common.blocks import Column, Table
from jaxland.report.common.formats import count, percent
from jaxland.report.shift.formats import cents, end_columns, rate
from jaxland.runs.run import Run

USUAL_GROUPS = {
    "development": "How built up",
    "tax_district": "Tax district",
    "tax_class": "Tax class",
    "use": "Use",
    "neighborhood": "Neighborhood",
    "value_decile": "Decile of value",
}
_IN_ORDER = {
    "value_decile": "From the lowest values.",
    "development": "An underused parcel has a building worth less than half of its land.",
}


def asked_groups(run: Run) -> list[str]:
    """Those of `--group-by`."""
    return [by for by in run.tables["groups"]["by"].unique() if by not in USUAL_GROUPS]


def groups(run: Run, by: str) -> Table | None:
    rows = run.tables["groups"][run.tables["groups"]["by"] == by]
    if rows.empty:
        return None
    caption = _IN_ORDER.get(by, "")
    if by in USUAL_GROUPS and not caption:
        rows = rows.sort_values("bill_before", ascending=False, kind="stable")
        caption = "The largest payers first."
    shares = rows.filter(regex="^change").div(rows["bill_before"], axis=0)
    rows = rows.assign(more=rows["paying_more"] / rows["parcels"])
    rows[shares.columns] = shares
    columns = [
        Column("group", USUAL_GROUPS.get(by, by)),
        Column("parcels", "Parcels", count),
        Column("more", "Pay more", percent),
        Column("median_change", "Median change in bill", count),
        Column("bill_before", "Tax before", count),
        Column("bill_after", "Tax after", count),
        Column("change", "Change", _tenths),
        *end_columns(rows, "change", _tenths),
    ]
    title = f"By {USUAL_GROUPS[by].lower() if by in USUAL_GROUPS else by}"
    title = "Vacant and underused land" if by == "development" else title
    return Table.of(title, rows, columns, caption, "groups.csv")


def levies(run: Run) -> Table | None:
    """Districts in which a levy has the same rates share a row."""
    if (rows := run.tables.get("levies")) is None:
        return None
    rates = ["levy", "tax_class", "reformed", *rows.filter(regex="rate").columns]
    sums = ["parcels", "revenue", "revenue_after"]
    rows = rows.groupby(rates, sort=False, dropna=False)[sums].sum().reset_index()
    rows = rows.sort_values("reformed", ascending=False, kind="stable")
    columns = [
        Column("levy", "Levy"),
        *([Column("tax_class", "Class")] if (rows["tax_class"].fillna("") != "").any() else []),
        Column("parcels", "Parcels", count),
        Column("rate_before", "Rate today", rate),
        Column("land_rate", "On land", rate),
        *end_columns(rows, "land_rate", rate),
        Column("building_rate", "On buildings", rate),
        Column("revenue", "Revenue before", cents),
        Column("revenue_after", "After", cents),
    ]
    caption = "Each reformed levy keeps its own revenue, and its classes keep their proportions."
    if not rows["reformed"].all():
        caption += " The others stay as they are."
    caption += " levy_bills.csv has each parcel's bill by levy."
    return Table.of("Each levy's rates", rows, columns, caption, "levies.csv")


def comparison(run: Run) -> Table | None:
    if (rows := run.tables.get("comparison")) is None:
        return None
    kinds = run.tables["comparison_groups"].query("by == 'development'")
    change = kinds.assign(share=kinds["change"] / kinds["bill_before"])
    change = change.pivot_table("share", "ratio", "group").filter(["vacant", "underused"])
    columns = [
        Column("ratio", "Ratio", lambda ratio: "land only" if math.isinf(ratio) else f"{ratio:g}"),
        Column("land_rate", "Rate on land", rate),
        Column("building_rate", "Rate on buildings", rate),
        Column("parcels_paying_more", "Pay more", count),
        Column("parcels_paying_less", "Pay less", count),
        Column("median_change", "Median change in bill", count),
        *(Column(str(kind), f"Change for {kind} land", _tenths) for kind in change),
    ]
    caption = (
        "The first is the reform of this report. comparison_groups.csv has every group at each."
    )
    return Table.of("Other ratios", rows.join(change, on="ratio"), columns, caption)


def _tenths(share: float) -> str:
    return percent(share, 1)
