"""The maps of the `value` report."""

import pandas as pd

from jaxland.report.common import formats
from jaxland.report.common.blocks import Figure
from jaxland.report.common.maps import Scale, point_map, surface_map
from jaxland.runs.run import Run


def parcel_values(run: Run) -> Figure | None:
    """Each parcel's land value for a unit of its area."""
    parcels = run.tables["parcels"]
    return point_map(
        "Land value of each parcel",
        "Each lot's worth as if vacant, divided by its size. Larger lots are usually worth "
        "less for each unit of area.",
        parcels,
        parcels["land_value"] / parcels["lot_size"],
        _value_scale(run),
        run.summary["units"],
    )


def parcel_uncertainty(run: Run) -> Figure | None:
    """The relative width of each parcel's interval."""
    return _uncertainty(run, "Uncertainty of each parcel", run.tables["parcels"], "land_value")


def area_values(run: Run) -> Figure | None:
    """The index in each area."""
    areas = run.tables["areas"]
    return point_map(
        "Land value by neighborhood",
        "One dot for each neighborhood. The same typical lot is valued in all of them, so the "
        "differences are due to location alone.",
        areas,
        areas["index"],
        _value_scale(run),
        run.summary["units"],
    )


def area_uncertainty(run: Run) -> Figure | None:
    """The relative width of each area's interval."""
    return _uncertainty(run, "Uncertainty by neighborhood", run.tables["areas"], "index")


def value_surface(run: Run) -> Figure | None:
    """Figure 6 of Albouy and Shin, seen from above."""
    areas = run.tables["areas"]
    return surface_map(
        "The land value surface",
        "The neighborhoods' values joined into contours, to show the peaks and troughs. Shading "
        "between the dots is a guide for the eye and values no parcel.",
        areas,
        areas["index"],
        _value_scale(run),
        run.summary["units"],
    )


def vacant_sales(run: Run) -> Figure | None:
    """Figure 1 of Albouy and Shin."""
    areas = run.tables["areas"]
    return point_map(
        "Where vacant land sells",
        "Vacant sales for every 100 improved sales. Grey rings are neighborhoods that lack "
        "one kind of sale or both.",
        areas,
        100 * areas["vacant_sales"] / areas["improved_sales"],
        Scale("Vacant sales per 100 improved", "cividis"),
        run.summary["units"],
    )


def _value_scale(run: Run) -> Scale:
    return Scale(f"Land value per {formats.UNITS[run.summary['units']].area}")


def _uncertainty(run: Run, title: str, places: pd.DataFrame, estimate: str) -> Figure | None:
    level = formats.percent(run.summary["level"])
    width = places[f"{estimate}_upper"] - places[f"{estimate}_lower"]
    return point_map(
        title,
        f"Half the width of the {level} interval, as a share of the value. Darker is less "
        "certain. Intervals reach further up than down.",
        places,
        width / 2 / places[estimate],
        Scale("Margin of error", "plasma_r", lambda share: f"±{formats.percent(share)}"),
        run.summary["units"],
    )
