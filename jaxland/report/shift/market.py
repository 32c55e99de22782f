"""The market's part of the `shift` report: the reform over time, and the cost of being wrong."""

from typing import Any

import pandas as pd

from jaxland.report.common import charts, formats
from jaxland.report.common.blocks import Column, Figure, Notes, Paragraph, Section, Table
from jaxland.report.common.formats import count, large_money, percent
from jaxland.report.shift.formats import end_columns, interval, rate, signed
from jaxland.runs.run import Run

_YEARS_SHOWN = 50
_PATHS = {
    "construction": ("Construction", "Buildings put up each year, at today's values."),
    "buildings": ("The stock of buildings", "It grows by building more and by clearing less."),
    "rent": ("Rents", "The mean rent of today's mix of buildings."),
    "land_price": ("Land prices", "The price of a site moves as soon as the reform is known."),
    "welfare": (
        "Welfare",
        "Households, owners and the treasury together. Building costs come first.",
    ),
}
_MEANINGS = {
    "interest_rate": "The real rate at which the future is discounted",
    "rent_yield": "A year's rent over a built parcel's value",
    "vacancy": "The share of buildings that stand empty",
    "turnover": "The share of buildings replaced in a year",
    "outside_share": "The share of possible residents who live elsewhere",
    "demand_elasticity": "How strongly households respond to rents",
    "letting_elasticity": "How strongly letting responds to rents",
    "conversion_elasticity": "How strongly building and clearing respond to values",
}


def _points(share: float) -> str:
    return percent(share, 2)


_FIGURES = {
    "land_rate": ("Neutral land rate", rate),
    "construction_first_decade": ("Construction, first decade", _points),
    "rent_year_30": ("Rents, year 30", _points),
    "land_price_year_0": ("Land prices, at once", _points),
    "welfare_gain": ("Welfare", large_money),
}


def sections(run: Run) -> list[Section]:
    """If no equilibrium was found, only the notes say so."""
    market = run.summary["market"]
    notes = Notes(market["notes"]) if market["notes"] else None
    if market["welfare_gain"] is None:
        return [Section("Over time", [notes])]
    paths = [_path(run, name) for name in _PATHS]
    assumed = [_sensitivity(run), _assets(run)]
    return [
        Section("Over time", [_outlook(market), notes, *paths, _effects(run)]),
        Section("What the market assumes", assumed),
        Section("The cost of being wrong", [_warning(run), _loss_curves(run), _losses(run)]),
    ]


def _moves(share: float, up: str, down: str) -> str:
    return f"{up if share >= 0 else down} by {percent(abs(share), 1)}"


def _outlook(market: dict[str, Any]) -> Paragraph:
    gain = market["welfare_gain"]
    text = (
        f"Land prices {_moves(market['land_price_year_0'], 'rise', 'fall')} at once, construction "
        f"{_moves(market['construction_first_decade'], 'rises', 'falls')} over the first decade, "
        f"and in 30 years rents {_moves(market['rent_year_30'], 'rise', 'fall')}. In present value "
        f"the town {'gains' if gain >= 0 else 'loses'} {large_money(abs(gain))}."
    )
    if market["neutral"]:
        text += (
            f" As prices respond, keeping today's revenue takes {rate(market['land_rate'])} on the "
            f"market value of land and {rate(market['building_rate'])} on that of buildings."
        )
    text += " These figures come from a model, and rest on the assumptions in the next section."
    if market["draws"]:
        text += f" Bands cover only the doubt about land values, from {market['draws']} draws."
    return Paragraph(text)


def _path(run: Run, name: str) -> Figure:
    paths, is_money = run.tables["market_paths"].head(_YEARS_SHOWN + 1), name == "welfare"
    label = "Yearly gain over today's tax" if is_money else "Change from today's tax"
    axes = charts.chart("Years after the reform", label)
    axes.set_position((0.16, 0.12, 0.81, 0.85))
    axes.axhline(0, color=charts.GREY, lw=0.8)
    if f"{name}_lower" in paths:
        ends = paths[f"{name}_lower"], paths[f"{name}_upper"]
        axes.fill_between(paths["year"], *ends, color=charts.BLUE, alpha=0.2, lw=0)
    axes.plot(paths["year"], paths[name], color=charts.BLUE)
    charts.label_ticks(axes.yaxis, formats.tick if is_money else signed)
    return Figure(*_PATHS[name], charts.image(axes))


def _effects(run: Run) -> Table:
    market, parties = (
        run.summary["market"],
        {"household_gain": "households", "owner_gain": "today's owners"},
    )
    figures = _FIGURES | {key: (f"Of which, {who}", large_money) for key, who in parties.items()}
    ends = ("", "_lower", "_upper") if market["draws"] else ("",)
    frame = pd.DataFrame(
        {"name": label, **{f"value{end}": show(market[key + end]) for end in ends}}
        for key, (label, show) in figures.items()
    )
    columns = [Column("name", "Figure"), Column("value", "Estimate", str)]
    caption = "Money is in present value. Exemptions, credits and caps are not in the market."
    return Table.of("The effects", frame, columns + end_columns(frame, "value", str), caption)


def _sensitivity(run: Run) -> Table:
    slopes = run.tables["sensitivity"]
    frame = slopes.assign(meaning=slopes["assumption"].map(_MEANINGS))
    frame[list(_FIGURES)] /= 10
    columns = [Column("assumption", "Assumption"), Column("meaning", "Meaning")]
    columns.append(Column("value", "Assumed", formats.tick))
    columns += [Column(key, label, show) for key, (label, show) in _FIGURES.items()]
    caption = (
        "What each figure gains if the assumption is a tenth higher, by its gradient. A roll "
        "cannot tell these, and the defaults are round numbers. Set one with --assume NAME=X."
    )
    return Table.of("Sensitivity to each assumption", frame, columns, caption)


def _assets(run: Run) -> Table:
    columns = [Column("asset", "Asset"), Column("parcels", "Parcels", count)]
    columns += [Column("land_value", "Land", count), Column("total_value", "Total", count)]
    caption = (
        "At market value. Built parcels are sorted by land's share of their value. The market is "
        "in market.toml, and what it was calibrated to in targets.toml."
    )
    return Table.of("What the roll shows", run.tables["market_assets"], columns, caption)


def _warning(run: Run) -> Paragraph:
    market = run.summary["market"]
    text = (
        "A tax on land wastes nothing only if assessments ignore what is built. Any part of a "
        "building that is assessed as site pays the land rate. Today's tax wastes "
        f"{large_money(market['conventional_loss'])} in present value, and the reform, with right "
        f"assessments, {large_money(round(market['deadweight_loss']))}."
    )
    if market["break_even_share"] is None:
        return Paragraph(
            f"{text} It does not lighten the tax on buildings, so it has no lead to lose."
        )
    span = interval(market, "break_even_share", percent, run)
    text += (
        f" If its rates stay as set, it stops beating today's tax once site values absorb "
        f"{percent(market['break_even_share'])} of building value{span and f' ({span})'}, though "
        "it then raises more. If rates are cut to keep the revenue, it keeps some lead until they "
        f"absorb {percent(market['break_even_share_at_same_revenue'])}."
    )
    return Paragraph(text)


def _loss_curves(run: Run) -> Figure:
    losses = run.tables["misassessment"]
    axes = charts.chart("Share of building value assessed as site", "Deadweight loss")
    for name, label, colour, dashes in [
        ("conventional_loss", "Today's tax", charts.INK, ":"),
        ("loss_at_same_rates", "Same rates", charts.ORANGE, "-"),
        ("loss_at_same_revenue", "Same revenue", charts.BLUE, "-"),
    ]:
        axes.plot(losses["absorbed_share"], losses[name], dashes, color=colour, label=label)
    axes.set_ylim(0, 2 * losses[["conventional_loss", "loss_at_same_revenue"]].to_numpy().max())
    charts.label_ticks(axes.xaxis, percent)
    charts.legend(axes)
    caption = "The reform beats today's tax while its line is below the dotted one."
    return Figure("Waste as assessments go wrong", caption, charts.image(axes))


def _losses(run: Run) -> Table:
    columns = [
        Column("absorbed_share", "Share absorbed", percent),
        Column("loss_at_same_rates", "Loss at the same rates", count),
        Column("revenue_share_at_same_rates", "Revenue then, of today's", percent),
        Column("loss_at_same_revenue", "Loss at the same revenue", count),
        Column("land_rate_at_same_revenue", "Land rate then", rate),
    ]
    return Table.of("Deadweight loss, in present value", run.tables["misassessment"], columns)
