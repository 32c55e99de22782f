"""The parts that close every report: the rows left out, and how the run was made."""

import pandas as pd

from jaxland.report.common import formats
from jaxland.report.common.blocks import Block, Column, Paragraph, Table
from jaxland.runs.run import Run


def excluded_rows(run: Run) -> Block:
    """The rows that were left out, counted by the rule that excluded them."""
    excluded = run.tables["excluded"]
    if excluded.empty:
        return Paragraph("No row was left out.")
    counts = (
        excluded.groupby(["file", "rule"], dropna=False, observed=True)["reason"]
        .agg(rows="size", example="first")
        .reset_index()
        .sort_values("rows", ascending=False, kind="stable")
    )
    columns = [
        Column("file", "File"),
        Column("rule", "Rule"),
        Column("rows", "Rows", formats.count),
        Column("example", "For example"),
    ]
    return Table.of("Rows left out", counts, columns, "Each is in excluded.csv, with its reason.")


def provenance(run: Run) -> Table:
    """What is needed to repeat the run."""
    given = {name: value for name, value in run.options.items() if value not in (None, {}, [], "")}
    facts = {
        f"Input: {role}": f"{source['name']} (SHA-256 {source['sha256']})"
        for role, source in run.inputs.items()
    }
    facts["Options"] = "; ".join(f"{name} = {_option(value)}" for name, value in given.items())
    facts["Seed"] = formats.text(run.seed)
    facts["Software"] = ", ".join(f"{name} {version}" for name, version in run.versions.items())
    frame = pd.DataFrame([fact for fact in facts.items() if fact[1]], columns=["item", "value"])
    columns = [Column("item", "Item"), Column("value", "Value")]
    return Table.of("How this run was made", frame, columns)


def _option(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}: {item}" for name, item in value.items())
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)
