"""Joins, derived columns and filters, and which of a job's tables each applies to.

One set of options serves all of a job's tables. On its main table every step must work. On any
other, such as a roll, filters are left out, and joins and derived columns apply where they can. A
step that names a file applies to that file alone, and must work there.
"""

import ast
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from jaxland.errors import InputError, named_in_errors
from jaxland.tables.columns.joins import join
from jaxland.tables.columns.roles import STANDARD, header_key, plain_name
from jaxland.tables.columns.steps import Step, split_join
from jaxland.tables.columns.typed import ParsedFile
from jaxland.tables.formulas.calculation import Calculator
from jaxland.tables.formulas.syntax import parse_calculation


def derived_name(step: Step) -> str:
    """The column that a --derive step makes."""
    name = step.body.partition("=")[0]
    return next(
        (ours for ours in STANDARD if header_key(ours) == header_key(name)), plain_name(name)
    )


def add_columns(
    parsed: ParsedFile, others: Sequence[tuple[Step, ParsedFile]], *, main: bool
) -> None:
    """Join the `others`, then derive. A key, and what is derived before it, comes before joins."""
    derived = parsed.reading.steps("derive")
    keys = {
        header_key(ours)
        for step, _ in others
        for ours, _ in split_join(step.body)[1] or [("parcel_id", "")]
    }
    is_key = [header_key(derived_name(step)) in keys for step in derived]
    early = max((at + 1 for at in range(len(derived)) if is_key[at]), default=0)
    deriving = [(step, partial(_derive, parsed, step)) for step in derived]
    joining = [(s, partial(join, parsed, other, split_join(s.body)[1])) for s, other in others]
    for step, action in deriving[:early] + joining + deriving[early:]:
        _attempt(parsed, step, action, main)


def filtered_out(parsed: ParsedFile, *, main: bool) -> pd.Series:
    """The reason for each row that fails a filter, indexed by its position."""
    reasons = [pd.Series([], dtype="str")]

    def apply(step: Step) -> None:
        passes = Calculator(parsed).condition(parse_calculation(step.body)).to_numpy()
        failing = np.flatnonzero(passes != 1)
        why = [f"the row fails {step}", f"a blank or invalid cell leaves {step} undecided"]
        reasons.append(
            pd.Series(pd.array(why, "str").take(np.isnan(passes[failing]).astype(int)), failing)
        )
        parsed.note(f"{len(passes) - len(failing):,} of {len(passes):,} rows pass {step}.")

    for step in parsed.reading.steps("filter"):
        if main or step.scope:
            _attempt(parsed, step, partial(apply, step), main)
        else:
            parsed.note(
                f'{step} is for the sales. To filter this table, begin it "{parsed.file}: ".'
            )
    found = pd.concat(reasons)
    return found.loc[~found.index.duplicated()]


def joined_files(joins: Sequence[str]) -> list[Path]:
    """The files that these uses of --join name."""
    return [Path(split_join(Step.of("join", text).body)[0]) for text in joins]


def _attempt(parsed: ParsedFile, step: Step, action: Callable[[], None], main: bool) -> None:
    if not step.reaches(parsed.file):
        parsed.note(f"{step} is for another file.")
        return
    try:
        with named_in_errors(step):
            action()
    except InputError as error:
        if main or step.scope:
            raise InputError(f"{parsed.file}: {error}") from None
        parsed.note(f"taking it to be for another file, did not apply {error}")


def _derive(parsed: ParsedFile, step: Step) -> None:
    name, source = derived_name(step), step.body.partition("=")[2].strip()
    tree, calculator = parse_calculation(source), Calculator(parsed)
    is_identifier = name in STANDARD and STANDARD[name].kind == "identifier"
    cells = calculator.text(tree) if is_identifier else calculator.value(tree)
    if name == "lot_size" and isinstance(tree, ast.Name):
        cells = parsed.values[parsed.name_of(tree.id)]  # Acres must not undo their own conversion.
    if cells.dtype == float:
        cells = cells.mask(np.isinf(cells))
    parsed.note(f"{'replaced' if name in parsed.values else 'derived'} {name} = {source}.")
    parsed.add(name, cells)
    reason = f"{name} = {source[:80]} is blank or undefined"
    parsed.blank_reasons[name] = pd.Series(reason, parsed.rows, "str")
