"""The checks of a `value` run, in the report. A run from before there were any has none."""

import pandas as pd

from jaxland.report.common.blocks import Column, Paragraph, Section, Table
from jaxland.report.common.formats import count, percent
from jaxland.runs.run import Run

_SHARE, _LOGS = (lambda share: percent(share, 1)), "{:z.2f}".format
_CHECKS = {
    "positive": ("Land is worth something", _SHARE),
    "below_expected_price": ("Land is not worth more than the whole property", _SHARE),
    "adds_up": ("Land and building add up to the price", _SHARE),
    "below_price_paid": ("Land is not above the price just paid", _SHARE),
    "land_share": ("Land is a plausible share of that price", percent),
    "vacant_is_land": ("A vacant lot is all land", _SHARE),
    "building_ignored": ("What stands on a lot does not change its land", _SHARE),
    "rises_with_size": ("A larger lot is never worth less", _SHARE),
    "unit_value_falls": ("Value per area falls with lot size", _LOGS),
    "like_neighbours": ("Like neighbours get like values", _SHARE),
    "boundaries": ("Values do not jump at a boundary", _SHARE),
    "land_sales": ("The level rests on enough land sales", count),
    "vacant_error": ("Vacant sales: no worse than a rule of thumb", _LOGS),
    "vacant_level": ("Vacant sales: the level is right", _LOGS),
    "vacant_spread": ("Vacant sales: dear and cheap lots are told apart", _LOGS),
    "teardown_error": ("Teardowns: no worse than a rule of thumb", _LOGS),
    "teardown_level": ("Teardowns: the level is right", _LOGS),
    "teardown_spread": ("Teardowns: dear and cheap lots are told apart", _LOGS),
    "clustering": ("Errors do not cluster on the map", _LOGS),
}


def failures(run: Run) -> list[str]:
    """A sentence or two for each check that failed."""
    checks = run.summary.get("checks", {}).values()
    return [each["finding"] for each in checks if each["verdict"] == "failed"]


def section(run: Run) -> Section:
    if not (checks := run.summary.get("checks")):
        return Section("Checks", [])
    frame = pd.DataFrame(_row(name, each) for name, each in checks.items())
    frame = frame.sort_values("verdict", key=lambda verdict: verdict != "FAILED", kind="stable")
    passed, failed = ((frame["verdict"] == each).sum() for each in ("passed", "FAILED"))
    text = (
        f"The land values passed {passed} of the {passed + failed} checks that could be made. A "
        "held-out sale is compared with the value that its lot would have had without that sale. "
        "Passing shows that the values are coherent, and does not prove any one of them right."
    )
    headers = {"check": "Check", "verdict": "Verdict", "finding": "Finding", "limit": "Passes at"}
    caption = (
        "Limits allow for sampling error, so they are wider where cases are few. In logs, 0.1 is "
        "about 10% and 0.7 is a factor of two. The figures are in checks.csv."
    )
    columns = [Column(name, header) for name, header in headers.items()]
    return Section("Checks", [Paragraph(text), Table.of("All checks", frame, columns, caption)])


def _row(name: str, check: dict) -> dict[str, str]:
    title, shown = _CHECKS.get(name, (name, _LOGS))
    ends = (check["lower_limit"], check["upper_limit"])
    lower, upper = ("" if x is None else shown(x).replace("-", "\N{MINUS SIGN}") for x in ends)
    if lower:
        limit = f"{lower} to {upper}" if upper else f"{lower} or more"
    else:
        limit = f"{upper} or less" if ends[1] else upper
    verdict = "FAILED" if check["verdict"] == "failed" else check["verdict"]
    limit = limit.replace(" ", "\N{NO-BREAK SPACE}")
    return {"check": title, "verdict": verdict, "finding": check["finding"], "limit": limit}
