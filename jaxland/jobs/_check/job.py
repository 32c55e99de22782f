"""`jaxland check`: how the files would be read, with no fit."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, Unpack

import pandas as pd

from jaxland.errors import AmbiguityError, InputError
from jaxland.jobs._check.columns import describe_columns
from jaxland.jobs._check.commands import lacking_by_command, lacking_on_roll
from jaxland.jobs._check.study_file import study_file
from jaxland.jobs._shared.options import reading_from
from jaxland.runs.run import Run
from jaxland.tables import Reading, Source, Table
from jaxland.tables.columns.conventions import NONE, Conventions
from jaxland.tables.columns.covariates import is_usable, other_columns
from jaxland.tables.columns.typed import ParsedFile
from jaxland.tables.reader import Request
from jaxland.tables.reading import ReadingOptions
from jaxland.tables.rows.repeats import one_row_a_parcel
from jaxland.tables.rows.screening import screen_sales

_OF_A_SALE = ("price", "lot_size", "longitude", "latitude")


def check(
    table: Source, *, parcels: Source | None = None, **reading: Unpack[ReadingOptions]
) -> Run:
    """Read a table, and a roll if one is given, as the other jobs would. Nothing is fitted.

    Args:
        table: The sales, or a roll, as a path or a frame.
        parcels: The roll that goes with the sales.
        **reading: How to read the tables: the fields of `tables.Reading`.

    Returns:
        A run whose table `columns` has each column's role, unit and range. Its summary has the rows
        dropped by each rule, the commands that the files can serve, and what each of the others
        lacks. Its text `study.toml` is a study file to start from.
    """
    how, open_questions = reading_from(reading), {}
    while True:
        try:
            tables = _read(table, parcels, how)
            break
        except AmbiguityError as error:  # Go on under one reading, to find what else is wrong.
            open_questions[error.option] = error
            how = replace(how, **{error.option: error.choices[0]})
    main, roll = tables["table"], tables.get("parcels")
    problems = [f"{error} This check took {error.choices[0]}." for error in open_questions.values()]
    problems += _problems_of_roll(main, roll) if roll else []
    lacking = lacking_by_command(main, roll)
    served = [command for command, names in lacking.items() if not names]
    summary = {
        "headline": f"Ready for: {', '.join(served)}."
        if served
        else "No command can use this yet.",
        "converged": True,
        "notes": [note for each in tables.values() for note in each.notes],
        "rows": main.counts,
        "files": {role: _of_file(each) for role, each in tables.items()},
        "commands": served,
        "missing": {command: names for command, names in lacking.items() if names},
        "problems": problems,
    }
    columns = [describe_columns(each, main, how.units) for each in tables.values()]
    found = {
        "columns": pd.concat(columns),
        "excluded": pd.concat(x.excluded for x in tables.values()),
    }
    sources = {"table": table, "parcels": parcels}
    study = study_file(sources, tables, lacking, reading_from(reading), open_questions.values())
    return Run(
        "check",
        summary,
        {name: each.reset_index(drop=True) for name, each in found.items()},
        options=asdict(how),
        inputs={role: each.record for role, each in tables.items()},
        texts={"study.toml": study},
    )


class _Survey(Request):
    def needed(self, parsed: ParsedFile) -> Sequence[str]:
        """No column is missed, but the rows of sales are held to those that are there."""
        is_sales = self.main and "price" in parsed.values
        return [name for name in _OF_A_SALE if name in parsed.values] if is_sales else []


def _read(source: Source, parcels: Source | None, how: Reading) -> dict[str, Table]:
    table = _Survey([], how, main=True, amounts=("price",)).read(source)
    if "price" not in table.frame:
        table = _as_roll(source, how, NONE, main=True)
    elif how.screen == "default":
        table = screen_sales(table, how.skip_rules)
    if parcels is None:
        return {"table": table}
    like = table.as_fitted(other_columns(table.frame, ()))
    return {"table": table, "parcels": _as_roll(parcels, how, like, main=False)}


def _as_roll(source: Source, how: Reading, like: Conventions, main: bool) -> Table:
    relief = ["exemption", "abatement", "credit"]
    roll = _Survey([], how, optional=relief, main=main, like=like).read(source)
    return one_row_a_parcel(roll, ("lot_size", "neighborhood"))


def _problems_of_roll(sales: Table, roll: Table) -> list[str]:
    problems = []
    if lacking := lacking_on_roll(roll):
        problems.append(f"{roll.name} lacks {', '.join(lacking)}, so value cannot value it.")
    if "price" in sales.frame and len(sales.frame):
        terms = [name for name in other_columns(sales.frame, ()) if is_usable(name, sales.frame)]
        try:
            roll.check_like(sales.as_fitted(terms))
        except InputError as error:
            problems.append(str(error))
    return problems


def _of_file(table: Table) -> dict[str, Any]:
    dates = table.frame.reindex(columns=["date"])["date"].dropna()
    return {
        "name": table.name,
        "account": table.account,
        "rows": table.counts,
        "dropped": table.excluded["rule"].value_counts().to_dict(),
        "dates": [str(end.date()) for end in (dates.min(), dates.max())] if len(dates) else None,
    }
