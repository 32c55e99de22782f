"""The charts of a sorting run. A policy has one colour in all of them."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxland.report.common import charts, formats
from jaxland.report.common.blocks import Figure
from jaxland.runs.run import Run
from jaxland.sorting.region import curve_terms

_COLOURS = (charts.ORANGE, charts.BLUE, charts.GREEN, charts.PINK, charts.GREY, charts.INK)
_MARKERS = "osD^vP"


def shown_policies(run: Run) -> pd.DataFrame:
    """The first few that were solved: more could not be told apart."""
    return run.tables["policies"].head(len(_COLOURS))


def partial_to_general(run: Run) -> Figure:
    axes = charts.chart("", "Yearly gain for each household")
    steps = {
        "cv_partial": "Access\nalone",
        "cv_fixed_amenity": "After moves\nand new rents",
        "cv": "With the change\nin amenity",
        "benefit_low": "With owners'\ngains and tax",
    }
    policies = shown_policies(run)
    for at, (_, row) in enumerate(policies.iterrows()):
        place = np.arange(len(steps)) + 0.06 * (at - (len(policies) - 1) / 2)
        _line(axes, at, row["scenario"], place, row[list(steps)].to_numpy(float))
        axes.vlines(place[-1], row["benefit_low"], row["benefit_high"], _COLOURS[at], lw=4)
    axes.set_xticks(range(len(steps)), list(steps.values()))
    caption = "Each step allows one more adjustment. The last is a range, between two bounds."
    return Figure("From partial to general equilibrium", caption, _finish(axes))


def by_income(run: Run) -> Figure:
    axes, rows = charts.chart("Fifths of households, poorest first", "Yearly gain"), run.tables
    for at, name in enumerate(shown_policies(run)["scenario"]):
        own = rows["income_effects"][rows["income_effects"]["scenario"] == name]
        _line(axes, at, name, own["quintile"].to_numpy(), own["cv"].to_numpy())
    axes.set_xticks(range(1, 6))
    caption = "Compensating variation in the new equilibrium, for households as renters."
    return Figure("Gains by income", caption, _finish(axes))


def against_observed(run: Run) -> Figure:
    zones = run.tables["baseline"]
    axes = charts.chart("Observed open space, %", "Open space in the baseline, %")
    axes.plot([0, 100], [0, 100], color=charts.GREY, lw=1)
    seen, solved = 100 * zones["observed_open_space"], 100 * zones["open_space"]
    axes.scatter(seen, solved, charts.dot_size(len(zones)), charts.BLUE, alpha=0.7, lw=0)
    caption = "Each dot is a zone. If the model were exactly right, all would lie on the line."
    return Figure("The baseline beside the observed", caption, charts.image(axes))


def amenity_curve(run: Run) -> Figure:
    amenity, seen = run.summary["amenity"], run.tables["baseline"]["observed_open_space"]
    coefficients, knots = amenity["open_space"], tuple(amenity["knots"])
    shares = np.linspace(0, 1, 201)
    curve = coefficients @ np.array(curve_terms(shares, len(coefficients) - len(knots), knots))
    axes = charts.chart("Open space, %", "Its part in ln G")
    axes.axvspan(100 * seen.min(), 100 * seen.max(), color=charts.FAINT, alpha=0.6, lw=0)
    axes.plot(100 * shares, curve, color=charts.BLUE)
    caption = (
        f"Households like a zone best when {formats.percent(amenity['peak'], 1)} of it is open. "
        "The zones lie in the shaded range."
    )
    return Figure("What open space adds", caption, charts.image(axes))


def _line(axes: Axes, at: int, name: str, x: np.ndarray, y: np.ndarray) -> None:
    # A leading space, since Matplotlib hides a label that starts with an underscore.
    label = " " + (textwrap.wrap(name, 22) or [""])[0].replace("$", r"\$")
    axes.plot(x, y, marker=_MARKERS[at], ms=4, lw=1.3, color=_COLOURS[at], label=label)


def _finish(axes: Axes) -> str:
    axes.axhline(0, color=charts.GREY, lw=0.8, zorder=1)
    axes.set_position((0.14, 0.12, 0.81, 0.76))  # Room for two rows of names.
    charts.legend(axes)
    return charts.image(axes)
