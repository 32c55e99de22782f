"""Each column's role, unit and range."""

import pandas as pd

from jaxland.errors import some
from jaxland.tables import Table
from jaxland.tables.columns.covariates import is_code, other_columns, why_unusable
from jaxland.tables.columns.roles import STANDARD
from jaxland.tables.columns.sides import pick_roles
from jaxland.tables.columns.units import System, unit_of

_SAMPLE = 20_000
_RELIEF = ("exemption", "abatement", "credit")


def describe_columns(table: Table, sales: Table, units: System) -> pd.DataFrame:
    """Covariates have the roles that `value` would give them in the `sales`."""
    roles, rows = _roles(sales.frame), []
    for name, column in ((str(name), column) for name, column in table.frame.items()):
        read = table.conventions[name]
        converted = f", from {read.unit}" if read.unit else ""
        role = "standard" if name in (*STANDARD, *_RELIEF) else "not used"
        rows.append(
            {
                "file": table.name,
                "header": " ".join(read.header.split()),
                "column": name,
                "role": roles.get(name, role)
                if role != "standard" or "term" in roles.get(name, "")
                else role,
                "unit": unit_of(name, units) + converted if unit_of(name, units) else converted[2:],
                "range": _range(name, column, read.kind),
                "blank": int(column.isna().sum()),
            }
        )
    return pd.DataFrame(rows)


def _roles(sales: pd.DataFrame) -> dict[str, str]:
    if "price" not in sales or sales.empty:
        return {}
    sales = sales.iloc[:: len(sales) // _SAMPLE + 1]
    known = sales.reindex(columns=["vacant", "teardown"])
    sales = sales.assign(vacant=known["vacant"].fillna(0))[known["teardown"] != 1]
    terms = {name: f"{role} term" for name, role in pick_roles(sales, ()).items()}
    unused = {
        name: why_unusable(name, sales) or "too many terms" for name in other_columns(sales, terms)
    }
    return terms | {name: f"not used: {why}" for name, why in unused.items()}


def _range(name: str, column: pd.Series, kind: str) -> str:
    if not column.count():
        return "all blank"
    if kind in ("flag", "mark"):
        return f"{int(column.sum()):,} yes, {(column == 0).sum():,} no"
    if kind == "date":
        return f"{column.min().date()} to {column.max().date()}"
    if kind == "number" and not is_code(name, column):
        digits = ".6g" if column.abs().max() < 2200 else ",.0f"
        return f"{column.min():{digits}} to {column.max():{digits}}"
    levels = column.dropna().unique()
    examples = [str(level).removesuffix(".0")[:16] for level in levels[:2]]
    return (
        f"{len(levels):,} values, such as {some(examples)}"
        if len(levels) > 1
        else f"only {examples[0]}"
    )
