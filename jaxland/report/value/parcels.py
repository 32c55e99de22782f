"""The sections of the `value` report that only the parcel model has."""

import pandas as pd

from jaxland.report.common import formats
from jaxland.report.common.blocks import Column, Figure, Notes, Paragraph, Section, Table
from jaxland.report.common.formats import count, decimal, money, percent
from jaxland.report.common.maps import Scale, point_map
from jaxland.report.value import charts, maps, tables
from jaxland.report.value.shares import is_land_plus_building
from jaxland.runs.run import Run

_LISTED = 8
_EXTENSIONS = {
    "gradients": "Each area has its own gradient with distance",
    "trends": "Clusters of areas have their own trends",
    "share-place": "Land departs from what house prices imply, by place",
    "share-age": "Land departs from what house prices imply, with the age of the buildings around",
    "share-value": "Land departs from what house prices imply, with the price level",
    "share-time": "Land departs from what house prices imply, over time",
}
_EARLIER_EXTENSIONS = _EXTENSIONS | {
    "share-place": "The land share varies by place",
    "share-age": "The land share varies with the building's age",
    "share-value": "The land share varies with the land's value",
    "share-time": "The land share varies over time",
}
_MODEL = (
    "A price is land plus a building. Improved sales give the price of a typical house at each "
    "place and date, and taking away its building leaves the land value that they imply. Sales of "
    "vacant lots and teardowns then set the level of those values and correct their shape. Land "
    "is held below the price of a house in that place, and rises with lot size. A building's "
    "value is what the property is worth beyond its land. A price far from the rest counts for "
    "little."
)
_LAND_ONLY_MODEL = (
    "With no improved sales, the log price of a lot is a sum of terms for its place, at several "
    "ranges, its size, its date and its other features, plus chance. Land rises with lot size, "
    "and a price far from the rest counts for little."
)
_EARLIER_MODEL = (
    "The log price of a sale is a sum of terms for its place, at several ranges, its size, its "
    "date and its other features, plus chance. Sales with buildings carry a share of what "
    "location adds to land. The size of every term is learned from the sales, and a price far "
    "from the rest counts for little."
)
_PARCEL = [Column("parcel_id", "Parcel"), Column("land_value", "Land value", money)]
_LISTS = {
    "suspect_sales": (
        "Sales that look wrong",
        "Each is at least twice or at most half the price that all other sales imply, and far "
        "outside the usual scatter. They already count for little.",
        [
            Column("row", "Row", count),
            Column("parcel_id", "Parcel"),
            Column("price", "Price", money),
            Column("expected_price", "Expected", money),
        ],
    ),
    "above_total": (
        "Land worth more than the roll's total value",
        "The building may be a liability, the roll may be out of date or below market, or the lot "
        "may have a drawback that no column records.",
        [
            *_PARCEL,
            Column("total_value", "Roll's total", money),
            Column("probability", "Chance", percent),
        ],
    ),
    "unlike_sales": (
        "Parcels unlike any that sold",
        "Their values are extrapolated.",
        [*_PARCEL, Column("lot_size", "Lot size", count), Column("reason", "Why")],
    ),
    "roll_differences": (
        "Where the roll's land values differ most from these",
        "The ratio is the roll's value to this one, divided by the usual such ratio.",
        [*_PARCEL, Column("roll_land_value", "Roll's", money), Column("ratio", "Ratio", decimal)],
    ),
    "wanted_sales": (
        "Where one more vacant sale or appraisal would help most",
        "The fall is in the standard deviation of the value of the area's land.",
        [
            Column("neighborhood", "Neighborhood"),
            Column("vacant_sales", "Vacant sales", count),
            Column("log_index_sd", "Uncertainty now", percent),
            Column("sd_after", "After", percent),
            Column("reduction", "Fall, in money", formats.large_money),
        ],
    ),
}


def sections(run: Run) -> list[Section]:
    patterns = [
        charts.land_index(run),
        None if is_land_plus_building(run) else _earlier_land_share(run),
        maps.vacant_sales(run),
        charts.predictive_distributions(run),
    ]
    lists = [_listed(run, name) for name in _LISTS if name in run.tables]
    return [Section("Patterns", patterns), Section("To look into", lists), _model(run)]


def search(run: Run) -> list[Paragraph]:
    found, test = run.summary["search"], run.summary["leave_one_out"]
    advice = "" if run.converged else " Try --vary none, or fewer terms."
    return [
        Paragraph(
            f"With each of the {count(test['sales'])} vacant sales predicted from other parcels, "
            f"the {percent(run.summary['level'])} intervals held {percent(test['coverage'])} of "
            "the prices paid. The root mean squared error of log prices was "
            f"{decimal(test['rmse'])}."
            if test["sales"]
            else "There were no vacant sales on which to test the predicted prices."
        ),
        Paragraph(
            f"The fit {'converged' if run.converged else 'did not converge'} in "
            f"{count(found['steps'])} steps, with {count(found['hyperparameters'])} "
            f"hyperparameters and {count(found['coefficients'])} coefficients. The posterior is "
            f"approximate: a normal around the mode, with each sale reweighted for heavy "
            f"tails.{advice}"
        ),
    ]


def _earlier_land_share(run: Run) -> Figure | None:
    areas = run.tables["areas"]
    if not any(each["kept"] for name, each in run.summary["extensions"].items() if "share" in name):
        return None
    caption = (
        "Where land is worth 10% more, a share of 40% means that a like house sells for 4% more. "
        "Grey rings are at zero or below."
    )
    scale, title = Scale("Land share", "cividis", percent), "How far house prices follow land"
    return point_map(title, caption, areas, areas["land_share"], scale, run.summary["units"])


def _listed(run: Run, name: str) -> Table | Paragraph:
    (title, caption, columns), frame = _LISTS[name], run.tables[name]
    if frame.empty:
        return Paragraph(f"{title}: none.")
    caption += f" All {len(frame):,} are in {name}.csv."
    return Table.of(title, frame.head(_LISTED), columns, caption)


def _model(run: Run) -> Section:
    text = _EARLIER_MODEL
    if is_land_plus_building(run):
        text = _MODEL if run.summary["rows"]["improved"] else _LAND_ONLY_MODEL
    blocks = [Paragraph(text), Notes(run.summary["notes"]), _extensions(run)]
    blocks += [tables.parameters(run), tables.coefficients(run, "vacant")]
    return Section("Model", blocks)


def _extensions(run: Run) -> Table | None:
    is_current = is_land_plus_building(run)
    rows = [
        {
            "name": (_EXTENSIONS if is_current else _EARLIER_EXTENSIONS)[name],
            "used": "yes" if each["kept"] else "no",
            "helped": _helped(each),
        }
        | each
        for name, each in run.summary["extensions"].items()
    ]
    if not rows:
        return None
    figures = {
        "mae_vacant": "Error on vacant sales",
        "mae_vacant_without": "Without it",
        "mae_improved": "Error on improved sales",
        "mae_improved_without": "Without it",
    }
    columns = [
        Column("name", "Extension"),
        Column("used", "Supported by the sales" if is_current else "Used"),
        Column("helped", "Better on held-out sales"),
    ]
    columns += [Column(name, header, decimal) for name, header in figures.items()]
    caption = (
        "Each sale is predicted from all the others. Better means a higher log score over all "
        "sales; errors are mean absolute errors of log prices. An extension that the sales do not "
        "identify "
    )
    caption += "stays in, held small by its prior." if is_current else "shrinks to the plain model."
    frame = pd.DataFrame(rows).reindex(columns=[column.name for column in columns])
    return Table.of("Extensions", frame, columns, caption)


def _helped(verdict: dict[str, object]) -> str:
    if "log_score_gain" not in verdict:
        return "no sign of an effect"
    return "yes" if verdict["improved_error"] else "no"
