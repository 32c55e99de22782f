"""The page itself: a layer's columns, Leaflet and our scripts, in one file of limited size."""

import base64
import hashlib
import json
import re
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from jaxland.report.common.blocks import templates
from jaxland.report.common.formats import percent
from jaxland.report.map import packing
from jaxland.report.map.colours import classify
from jaxland.report.map.contents import layer_of
from jaxland.report.map.geometry import Plane, Points, Polygons, dots, located
from jaxland.report.map.layer import Bills, Fact, Layer
from jaxland.report.map.squares import as_squares
from jaxland.runs.base_maps import base_map_named
from jaxland.runs.run import Run

MOST_PARCELS = 300_000
MOST_BYTES = 29_500_000
"""Of the columns, which leaves a page under 30 MB."""

_TOLERANCES = 0.15, 0.6, 2.4  # In metres: how far an outline may move, to save room.
_SCRIPTS = "columns.js", "drawing.js", "search.js", "card.js", "page.js"
_PLACES = {"cents": 2, "count": 0, "share": 3, "chance": 4}

Data = dict[str, Any]


def map_page(run: Run) -> str | None:
    """None if the run has nothing to draw, and nothing or too much to look up."""
    if (layer := layer_of(run)) is None:
        return None
    degrees, count = located(layer), len(layer.points)
    data = _data(layer, degrees) if count <= MOST_PARCELS else None
    if data is None and np.isfinite(degrees).any():
        reason = f"The details of these {count:,} parcels would take over 30 MB."
        if count > MOST_PARCELS:
            reason = f"There are {count:,} parcels, and a map holds up to {MOST_PARCELS:,}."
        layer = as_squares(layer, degrees, reason)
        data = _data(layer, layer.points)
    if data is None or not (data["dots"] or data["texts"].keys() - {"note"} or data["searched"]):
        return None
    return _html(run, data)


def _data(layer: Layer, degrees: Points) -> Data | None:
    """All that the scripts are told, or None if it is too much."""
    labels = {name: each for name, each in layer.labels.items() if _has_text(each)}
    data: Data = {
        "noun": layer.noun,
        "count": len(degrees),
        "notices": list(layer.notices),
        "texts": {name: packing.texts(x) for name, x in layer.texts.items() if _has_text(x)},
        "labels": [{"name": name, "cells": packing.texts(each)} for name, each in labels.items()],
        "searched": [name for name in layer.searched if name in labels],
        "facts": [_fact(each) for each in layer.facts if np.isfinite(each.values).any()],
        "bills": layer.bills and _bills(layer.bills),
        "measures": [],
        "dots": None,
        "rings": None,
    }
    unplaced = int(np.isnan(degrees[:, 0]).sum())
    if unplaced == len(degrees):
        data["notices"].append("The roll has no coordinates, so there is nothing to draw.")
        return data if _fits(data) else None
    if unplaced:
        data["notices"].append(f"Parcels with no coordinates to draw: {unplaced:,}.")
    for each in (each for each in layer.measures if np.isfinite(each.values).any()):
        classes, colours, ticks = classify(each)
        key = {"name": each.name, "about": each.about, "colours": colours, "ticks": ticks}
        data["measures"].append(key | {"classes": packing.numbers(classes)})
    plane = Plane.around(degrees)
    data["dots"] = dots(plane.project(degrees), plane)
    if not _fits(data):
        return None
    return data if layer.shapes is None else _with_rings(data, Polygons.of(layer, plane), plane)


def _with_rings(data: Data, polygons: Polygons, plane: Plane) -> Data:
    """The finest outlines that there is room for."""
    for metres in _TOLERANCES:
        notices = [f"To keep the page small, outlines may be off by {metres:g} m."]
        outlined = data | {"rings": polygons.packed(metres * plane.metre)}
        outlined["notices"] = data["notices"] + notices * (metres > _TOLERANCES[0])
        if _fits(outlined):
            return outlined
    notice = "Parcels are drawn as dots, since their shapes would take the page over 30 MB."
    return data | {"notices": [*data["notices"], notice]}


def _has_text(column: Any) -> bool:
    return bool((column.astype("str").fillna("") != "").any())


def _fits(data: Data) -> bool:
    return len(json.dumps(data)) <= MOST_BYTES


def _fact(fact: Fact) -> Data:
    known = np.abs(fact.values[np.isfinite(fact.values)])
    places = _PLACES.get(fact.kind, 0 if np.median(known) >= 10_000 else 4)
    values, *ends = (packing.numbers(each, places) for each in (fact.values, *(fact.ends or ())))
    return {"name": fact.name, "kind": fact.kind, "values": values, "ends": ends}


def _bills(bills: Bills) -> Data:
    def in_cents(before: np.ndarray, after: np.ndarray) -> Data:
        """The change is the shorter number, and is nothing for a levy that is left alone."""
        change = np.round(after, 2) - np.round(before, 2)
        return {"before": packing.numbers(before, 2), "change": packing.numbers(change, 2)}

    data = in_cents(bills.before, bills.after) | {"levies": None}
    data["chance"] = packing.numbers(bills.chance, _PLACES["chance"])
    data["unknown"] = packing.numbers(bills.unknown)
    if levies := bills.levies:
        data["levies"] = in_cents(levies.before, levies.after) | {
            "names": levies.names,
            "counts": packing.numbers(np.bincount(levies.place, minlength=len(bills.before))),
            "levy": packing.numbers(levies.levy),
        }
    return data


def _html(run: Run, data: Data) -> str:
    from xstatic.pkg import leaflet  # pyright: ignore[reportMissingImports]

    summary, own = run.summary, resources.files("jaxland.report.map") / "templates"
    library = Path(leaflet.BASE_DIR, "leaflet.js").read_text("utf-8")
    scripts = [
        re.sub(r"//# sourceMappingURL=\S*", "", library),
        '"use strict";\n' + "\n".join((own / name).read_text("utf-8") for name in _SCRIPTS),
    ]
    styles = [
        Path(leaflet.BASE_DIR, "leaflet.css").read_text("utf-8"),
        (own / "map.css").read_text("utf-8"),
    ]
    base_map = base_map_named(name) if (name := run.options.get("base_map")) else None
    policy = (
        f"default-src 'none'; script-src {_hashes(scripts)}; style-src {_hashes(styles)}; "
        f"img-src data: {base_map.origin if base_map else ''}; base-uri 'none'; form-action 'none'"
    )
    data |= {"baseMap": base_map and base_map._asdict(), "level": percent(summary.get("level"))}
    data["isMetric"] = summary.get("units") == "metric"
    return (
        templates("jaxland.report.map")
        .get_template("map.html")
        .render(
            title=_title(run),
            headline=summary["headline"],
            warnings=_warnings(run),
            search=_search_prompt(data),
            data=data,
            policy=policy,
            scripts=scripts,
            styles=styles,
        )
    )


def _hashes(sources: list[str]) -> str:
    """By which a browser runs these and nothing else, whatever the users' text holds."""
    digests = (base64.b64encode(hashlib.sha256(each.encode()).digest()) for each in sources)
    return " ".join(f"'sha256-{digest.decode()}'" for digest in digests)


def _title(run: Run) -> str:
    if run.job == "shift":
        return "Shifting the tax toward land"
    return f"Land values in {year}" if (year := run.summary.get("value_year")) else "Land values"


def _warnings(run: Run) -> list[str]:
    """The page may be handed on without its report."""
    warnings = [] if run.converged else ["This run did not converge, so its figures could change."]
    checks = run.summary.get("checks", {}).values() if run.job == "value" else ()
    if failed := sum(check["verdict"] == "failed" for check in checks):
        warnings.append(f"These values failed {failed} of their checks. The report says which.")
    return warnings


def _search_prompt(data: Data) -> str | None:
    if data["noun"] != "parcel":
        return "Find a neighborhood" if data["texts"] or data["searched"] else None
    keys = {"address": "address", "id": "parcel number"}
    ways = [way for key, way in keys.items() if key in data["texts"]]
    ways = ways or [name.lower() for name in data["searched"]]
    return f"Search by {' or '.join(ways)}" if ways else None
