"""The tables of a run with tax scenarios."""

from functools import partial

import pandas as pd

from jaxland.report.common import formats
from jaxland.report.common.blocks import Column, Table
from jaxland.report.tax import charts
from jaxland.runs.run import Run


def amount(run: Run) -> formats.Format:
    """A format for present values, which shows the solver's rounding error as zero."""
    welfare = [abs(each["welfare"] or 0) for each in run.summary["scenarios"].values()]
    noise = 1e-10 * max(welfare)
    return lambda value: formats.money(0 if pd.notna(value) and abs(value) < noise else value)


def scenarios(run: Run) -> Table:
    """Revenue, loss, and the burden on households and on owners."""
    frame = pd.DataFrame(run.summary["scenarios"].values(), index=list(run.summary["scenarios"]))
    frame = frame.astype({"revenue": float, "deadweight_loss": float})
    burden = run.tables["incidence"].groupby(["scenario", "party"])["burden"].sum(skipna=False)
    frame = frame.join(burden.unstack()).assign(
        name=frame.index,
        share=frame["deadweight_loss"] / frame["revenue"].where(frame["revenue"] > 0),
        solved=frame["converged"].map({True: "yes", False: "no"}),
    )
    columns = [
        Column("name", "Scenario"),
        Column("revenue", "Revenue", amount(run)),
        Column("deadweight_loss", "Deadweight loss", amount(run)),
        Column("share", "Loss over revenue", partial(formats.percent, places=2)),
        Column("households", "Burden on households", amount(run)),
        Column("owners", "Burden on owners", amount(run)),
        *([] if frame["converged"].all() else [Column("solved", "Solved")]),
    ]
    caption = f"Present values. Burdens are measured from {run.summary['baseline']!r}."
    return Table.of("The scenarios", frame, columns, caption, "summary.json")


def incidence(run: Run) -> Table | None:
    """Each party's burden, with a column for each scenario."""
    table, left_out = run.tables["incidence"], (run.summary["baseline"], "untaxed")
    names = [name for name in charts.shown_scenarios(run) if name not in left_out]
    if not names:
        return None
    parts = [table[table["scenario"] == name] for name in names]
    frame = pd.DataFrame({str(at): part["burden"].to_numpy() for at, part in enumerate(parts)})
    frame["party"] = list(map(charts.party, parts[0]["party"], parts[0]["name"]))
    columns = [Column(str(at), name, amount(run)) for at, name in enumerate(names)]
    columns.insert(0, Column("party", "Who"))
    return Table.of("Burdens", frame, columns, "Present values.", "incidence.csv")


def long_run(run: Run) -> Table:
    """Each scenario's stationary state, asset by asset."""
    states = {name: each["stationary"] for name, each in run.summary["scenarios"].items()}
    rows = [
        {"asset": asset, "scenario": name, **{key: each.get(asset) for key, each in state.items()}}
        for asset in next(iter(states.values()))["value"]
        for name, state in states.items()
    ]
    columns = [
        Column("asset", "Asset"),
        Column("scenario", "Scenario"),
        Column("rent", "Rent", formats.money),
        Column("value", "Value", formats.money),
        Column("stock", "Stock", formats.money),
        Column("vacancy", "Vacancy", partial(formats.percent, places=1)),
        Column("construction", "Built a year", formats.money),
        Column("mean_age", "Mean age", formats.money),
    ]
    return Table.of("Where the market settles", pd.DataFrame(rows), columns, "", "summary.json")
