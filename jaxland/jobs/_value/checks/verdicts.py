"""A check's verdict, and the table and summary that hold them all."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxland.assessment.limits import FEWEST, Measure

PASSED, FAILED, NOT_APPLICABLE = "passed", "failed", "not applicable"


class Check(NamedTuple):
    """A row of checks.csv."""

    check: str
    figure: float
    lower_limit: float
    upper_limit: float
    verdict: str
    cases: int
    finding: str


def judged(name: str, found: Measure, finding: str, if_failed: str = "") -> Check:
    verdict = PASSED if found.passes else FAILED
    finding = finding if found.passes else f"{finding} {if_failed}".strip()
    return Check(name, found.figure, found.lower, found.upper, verdict, found.cases, finding)


def not_made(name: str, why: str, cases: int = 0) -> Check:
    return Check(name, np.nan, np.nan, np.nan, NOT_APPLICABLE, cases, why)


def of_cases(
    name: str,
    cases: pd.Series,
    what: str,
    measure: Callable[[np.ndarray], Measure],
    finding: str,
    if_failed: str = "",
) -> Check:
    """Judge the `cases` that are not blank, which are `what`, or say that they are too few.

    `finding` is a template of the `figure` and the `cases`.
    """
    known = cases.dropna().to_numpy(float)
    if len(known) < FEWEST:
        return too_few(name, len(known), what)
    found = measure(known)
    text = finding.format(figure=found.figure, cases=f"{found.cases:,} {what}")
    return judged(name, found, text, if_failed)


def too_few(name: str, count: int, what: str) -> Check:
    found = f"the run has only {count}" if count else "the run has none"
    return not_made(name, f"This needs at least {FEWEST} {what}, and {found}.", count)


def as_table(checks: Iterable[Check]) -> pd.DataFrame:
    return pd.DataFrame(list(checks), columns=list(Check._fields))
